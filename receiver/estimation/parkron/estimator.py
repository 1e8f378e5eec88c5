"""Stage 1 of the paper: PARKRON on a sliding window of frames."""

import math
from dataclasses import dataclass

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, complex_array
from irs_link.surface.steering import line_steering
from receiver.estimation.dominant import dominant_feedback
from receiver.estimation.interface import Estimator
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.parkron.als import alternate, compress, fit_gains, slide
from receiver.estimation.parkron.factorise import conclude
from receiver.estimation.parkron.pencil import pencil_start
from receiver.linalg import peak
from receiver.results import Estimate, Factors

TOLERANCE = 1e-3
MAX_ITERATIONS = 2000
# A warm start that ends this far above the recent errors has lost the geometry.
_LOST_RATIO = 2.0
_FLOOR_GROWTH = 1.1


@dataclass(slots=True)
class _Fit:
    bs: Complex
    ue: Complex
    gains: Complex
    error: float = math.inf


class Parkron(Estimator):
    """Fits the constrained PARAFAC model to the last I least-squares estimates, warm-started."""

    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        self._least_squares = LeastSquares(config)
        self._length = config.receiver.window
        self._fit_bs = config.receiver.bs_angles_deg is None
        self.reset()

    def reset(self) -> None:
        arrays, settings = self._config.arrays, self._config.receiver
        bs_frequencies = _spread(settings.bs_paths)
        if settings.bs_angles_deg is not None:
            bs_frequencies = np.pi * np.cos(np.radians(settings.bs_angles_deg))
        self._fit = _Fit(
            line_steering(arrays.bs_antennas, bs_frequencies),
            line_steering(arrays.ue_antennas, _spread(settings.ue_paths)),
            np.ones((1, settings.bs_paths * settings.ue_paths), complex),
        )
        self._frames: Complex = np.zeros((0, 0, 0, 0), complex)
        self._irs: Complex | None = None
        self._error_floor = self._last_size = 0.0

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        """Add a frame's finite (M, T0) training samples, and refit the window."""
        least_squares, groups = self._least_squares, self._least_squares.design.groups
        shape = self._config.arrays.bs_antennas, least_squares.design.symbols
        samples = complex_array(samples, shape, "the training block")
        newest, direct = least_squares.solve(least_squares.sound(samples, windows).channels)
        size = peak(newest) or 1.0
        if not 1e-4 < size / (self._last_size or size) < 1e4:  # a spike, or the end of one
            self.reset()
        self._last_size = size
        self._frames, window, scale = slide(self._frames, newest, self._length)
        iterations = self._refit(window, scale)
        cascaded, fields = conclude(window, self._fit.bs, self._fit.ue, self._fit.gains, scale)
        factors = Factors(*fields)
        self._irs = factors.irs_steering.copy()
        feedback = dominant_feedback(groups, cascaded, None if direct is None else direct / scale)
        cascaded = groups.share_among_elements(cascaded * scale)
        return Estimate(cascaded, feedback, True, iterations, factors, direct=direct)

    def _refit(self, window: Complex, scale: float) -> int:
        """Warm-start ALS. A closed-form start takes over on the second frame, or if that fails."""
        fit, small = self._fit, compress(window)
        if self._irs is None:
            return self._alternate(small, fit)
        fit.gains, fit.error = fit_gains(window, fit.bs, fit.ue, self._irs), math.inf
        if len(window) == 1:
            return self._alternate(small, fit)
        iterations = self._alternate(small, fit) if self._error_floor else 0
        # Errors are compared as amplitudes, since their squares can overflow at the input's scale.
        if math.sqrt(fit.error / _LOST_RATIO) * scale > self._error_floor:
            start = pencil_start(small, fit.bs, fit.ue, self._fit_bs)
            fresh = fit if start is None else _Fit(*start)
            iterations += self._alternate(small, fresh)
            self._fit = fit = min(fit, fresh, key=lambda candidate: candidate.error)
        amplitude = math.sqrt(fit.error) * scale
        self._error_floor = min(amplitude, _FLOOR_GROWTH * self._error_floor or amplitude)
        return iterations

    def _alternate(self, tensor: Complex, fit: _Fit) -> int:
        fit.error, iterations = alternate(
            tensor, fit.bs, fit.ue, fit.gains, self._fit_bs, TOLERANCE, MAX_ITERATIONS
        )
        return iterations


def _spread(paths: int) -> np.ndarray:
    """Distinct spatial frequencies to start from, clear of those that symmetric scenes have."""
    return 0.7 + 2 * np.pi * np.arange(paths) / paths
