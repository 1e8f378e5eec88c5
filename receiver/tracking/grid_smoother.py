"""The `PilotSmoother` of an OFDM link, which smooths across the band, and then over time."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.ofdm.grid import Grid
from receiver.tracking.pilot_smoother import PilotSmoother, smoothed
from receiver.tracking.smoothing import MISSING


class GridSmoother(PilotSmoother):
    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        grid = Grid(config)
        self._places = grid.used[grid.data] - grid.used[0]
        # The centre and the pilot subcarriers leave gaps.
        self._errors = np.full(self._places[-1] + 1, MISSING)
        self._errors[self._places] = 1

    def reset(self) -> None:
        super().reset()
        self._band_scores = self._scores.copy()

    def priors(self, blocks: Complex) -> Complex | None:
        """(B, 2, M, Q): W in the middle of each block, and its variance, for a tracker to refine.

        None unless the blocks cover whole times.
        """
        if len(blocks) % len(self._places):
            return None
        fit = self.fit(blocks)
        moved = 0.5 * fit.changes.sum(axis=0)
        variances = fit.doubts[:, None] + np.abs(moved) ** 2
        return np.stack([(fit.levels + moved) * fit.unit, variances * fit.unit**2], axis=1)

    def _smoothed(
        self, seen: Complex, excesses: Real, error: float
    ) -> tuple[Complex, Complex, float, Real]:
        """The front end has taken off the common turn."""
        (count, antennas, streams), places = seen.shape, self._places
        grid = seen.reshape(-1, len(places), antennas, streams)
        slots = len(grid)
        tilt = np.angle(np.vdot(grid[:, :-1], grid[:, 1:]))
        units = np.exp(1j * tilt * places)[:, None, None] * error**0.5
        band = np.zeros((len(self._errors), slots * antennas, streams), complex)
        band[places] = grid.swapaxes(0, 1).reshape(len(places), -1, streams) / units
        levels, _, across = smoothed(band, self._errors, self._band_scores)

        deviations = np.sqrt(np.median(across[places], axis=0))
        in_time = (levels[places] * units / deviations / error**0.5).reshape(len(places), slots, -1)
        in_time = in_time.swapaxes(0, 1).reshape(slots, -1, streams)
        lost = np.median(excesses.reshape(slots, -1), axis=1)
        levels, changes, along = smoothed(in_time, lost, self._scores)
        scale = deviations * error**0.5
        doubts = (along[:, None] * across[places] * error).reshape(count, streams)
        return (
            (levels * scale).reshape(seen.shape),
            (changes * scale).reshape(2, *seen.shape),
            0.0,
            doubts,
        )
