"""The estimator and the beamformer of an OFDM link, for each name or class."""

from typing import Any

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.phy.ofdm.grid import Grid
from irs_link.surface.quantiser import Quantiser
from receiver.beamforming.interface import Beamformer
from receiver.estimation.interface import Estimator
from receiver.estimation.least_squares import LeastSquares
from receiver.results import Estimate, WideEstimate


class WideLeastSquares(Estimator):
    """On each subcarrier alone."""

    def __init__(self, config: LinkConfig) -> None:
        self._inner = LeastSquares(config)

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        inner, (count, antennas, length) = self._inner, samples.shape
        cascaded, direct = inner.solve(inner.sound(samples.reshape(-1, length)).channels)
        cascaded = inner.design.groups.share_among_elements(cascaded)
        return WideEstimate(
            cascaded.reshape(count, antennas, *cascaded.shape[1:]),
            None if direct is None else direct.reshape(count, antennas, -1),
        ).at_centre()


class WideBeamformer(Beamformer):
    def __init__(self, config: LinkConfig) -> None:
        self._grid, self._quantiser = Grid(config), Quantiser(config.irs)

    def choose(self, estimate: Estimate) -> Feedback:
        parts = estimate.wide or estimate
        rows = parts.cascaded.reshape(-1, parts.cascaded.shape[-1])
        phases = np.linalg.eigh(rows.conj().T @ rows)[1][:, -1]
        for _ in range(10):
            phases = self._quantiser.nearest(rows.conj().T @ estimate.under(phases).ravel())
        return Feedback(phases)


def wide_stage(kind: str, config: LinkConfig, choice: Any) -> Any:
    return WideLeastSquares(config) if kind == "estimator" else WideBeamformer(config)
