"""Least squares and KRF, each on every subcarrier alone."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, complex_array
from receiver.estimation.dominant import dominant_for
from receiver.estimation.interface import Estimator
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.paths.fallback import rank_one_fit
from receiver.results import Estimate, WideEstimate


class BandLeastSquares(Estimator):
    def __init__(self, config: LinkConfig) -> None:
        self._least_squares = LeastSquares(config)
        self._shape = *config.band_shape, config.arrays.bs_antennas, config.training_symbols

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        """From (F, M, T0) samples."""
        channels = self._sound(samples, windows)
        rows = channels.reshape(-1, *channels.shape[2:])
        cascaded = self._least_squares.solve(rows)[0].reshape(*channels.shape[:3], -1)
        cascaded = self._denoised(cascaded)
        return self._completed(cascaded, self._least_squares.direct_path(channels, cascaded))

    def _denoised(self, cascaded: Complex) -> Complex:
        return cascaded

    def _sound(self, samples: Complex, windows: Integers | None) -> Complex:
        """(F, M, Q, P)."""
        samples = complex_array(samples, self._shape, "the training block")
        rows = samples.reshape(-1, samples.shape[-1])
        channels = self._least_squares.sound(rows, windows).channels
        return channels.reshape(*samples.shape[:2], *channels.shape[1:])

    def _completed(self, cascaded: Complex, direct: Complex | None) -> Estimate:
        """From the (F, M, Q, groups) channel."""
        groups = self._least_squares.design.groups
        band = WideEstimate(groups.share_among_elements(cascaded), direct)
        estimate = band.at_centre()
        estimate.feedback = dominant_for(groups, estimate)
        return estimate


class BandKrf(BandLeastSquares):
    def _denoised(self, cascaded: Complex) -> Complex:
        return np.array([rank_one_fit(np.ascontiguousarray(each)) for each in cascaded])
