"""The `PilotSmoother` of an OFDM link, which smooths across the band, and then over time."""

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.ofdm.grid import Grid
from receiver.tracking.grid_smoothing import fit_pilots, middles, noise_in_pilots, smooth_grid
from receiver.tracking.pilot_smoother import PilotSmoother
from receiver.tracking.smoothing import MODELS


class GridSmoother(PilotSmoother):
    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        grid = Grid(config)
        self._places = grid.used[grid.data] - grid.used[0]

    def reset(self) -> None:
        super().reset()
        self._band_scores = self._scores.copy()

    def priors(self, blocks: Complex) -> Complex | None:
        """(B, 2, M, Q): W in the middle of each block, and its variance, for a tracker to refine.

        None unless the blocks cover whole times. Unlike `fit`, it does not read their data.
        """
        if not len(blocks) or len(blocks) % len(self._places):
            return None
        length, streams = self._inverse.shape
        seen, unit, left, excesses = fit_pilots(blocks, self._inverse)
        noise = noise_in_pilots(left, blocks.shape[1] * (length - streams), excesses)
        error = (noise or self._told_noise(unit)) / length
        levels, changes, _, doubts = self._smoothed(seen, excesses, error)
        return middles(levels, changes, doubts, unit)

    def _smoothed(
        self, seen: Complex, excesses: Real, error: float
    ) -> tuple[Complex, Complex, float, Real]:
        """The front end has taken off the common turn."""
        levels, changes, doubts = smooth_grid(
            seen, excesses, error, self._places, MODELS, self._band_scores, self._scores
        )
        return levels, changes, 0.0, doubts
