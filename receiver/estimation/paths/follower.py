"""Carries fitted paths from frame to frame, at the cost of one frame rather than a window."""

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from receiver.estimation.paths.atoms import NO_PATTERNS
from receiver.estimation.paths.fit import Fit
from receiver.estimation.paths.follow import follow
from receiver.estimation.paths.harmonics import newton_system

# Tying needs this many values at most. Arrays so large gain little from it.
_MOST_BREACH_VALUES = 1 << 18


class PathFollower:
    """Starts from the `fit` to a window, knowing what the `earlier` frames of that window show.

    Args:
        powers: each path's mean power.
        sizes: M, Q, rows and cols.
        rank_one: whether each element's M × Q slice has rank one.
        memory: it forgets at the pace of a sliding window of this many frames.
        kept: how many frames stay in `residuals`.
    """

    def __init__(
        self,
        fit: Fit,
        earlier: Complex,
        powers: Real,
        sizes: Integers,
        rank_one: bool,
        memory: int,
        kept: int,
    ) -> None:
        self.frequencies, self.powers, self.noise = fit.frequencies.copy(), powers, fit.noise
        self.residuals = np.zeros((kept, earlier.shape[1]), complex)
        recent = fit.residual[: len(earlier)][-kept:]
        self.residuals[kept - len(recent) :] = recent
        known = newton_system(
            earlier, self.frequencies, sizes, NO_PATTERNS, fit.gains[: len(earlier)], fit.ridge
        )
        antennas, streams, rows, cols = sizes.tolist()
        breach_values = 5 * len(powers) * (antennas - 1) * (streams - 1) * rows * cols
        tied = rank_one and len(powers) > 1 and 0 < breach_values <= _MOST_BREACH_VALUES
        self._settings = sizes, tied, self.noise, 1 - 2 / (memory + 1)
        self._state = self.frequencies, *known, self.powers, self.residuals

    def add(self, frame: Complex) -> tuple[Complex, Complex, Real, float]:
        """A (1, M·Q·N) frame's model, its gains and their frequencies, and the energy left."""
        return follow(frame, *self._settings, *self._state)
