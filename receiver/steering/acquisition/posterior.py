"""Where the strongest path lies, judged by nothing but the energy that each state has brought."""

from collections import deque

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.surface.grouping import Grouping

_REMEMBERED = 48
# Beyond this many groups a grid finer than the beams costs more than a frame's search.
_MOST_OVERSAMPLED = 256
# What a beam on the path may add to the floor, as a share of it.
_PEAKS = np.array([0.3, 1.0, 3.0], np.float32)[:, None, None]
# Fading, other paths and a direct path make the energy stray by this share of what is expected.
_STRAY = 0.5
# Student's t, so that one burst or one fade cannot settle the matter.
_FREEDOM = 4


class PathPosterior:
    """A grid of spatial frequencies, laid out as `SteeringStatus.posterior`."""

    def __init__(self, groups: Grouping) -> None:
        self._groups = groups
        fine = 2 if groups.count <= _MOST_OVERSAMPLED else 1
        rows, cols = (size * fine if size > 1 else 1 for size in (groups.rows, groups.cols))
        self.shape = rows, cols
        self._gains: deque[Real] = deque(maxlen=_REMEMBERED)
        self._powers: deque[float] = deque(maxlen=_REMEMBERED)
        self._error = 0.0

    def gains(self, state: Complex) -> Real:
        """The power that an (N,) state passes along each path of the flat grid; 1 at most."""
        groups = self._groups
        grid = groups.sum_over_groups(state).reshape(groups.rows, groups.cols)
        return np.array(np.abs(np.fft.fft2(grid, self.shape).ravel() / len(state)) ** 2, np.float32)

    def add(self, state: Complex, power: float, error: float) -> None:
        """`power` was received under `state`, with this relative standard `error`."""
        self._gains.append(self.gains(state))
        self._powers.append(power)
        self._error = error

    def chances(self) -> Real:
        """Flat, and summing to 1."""
        if not self._powers:
            return np.full(self.shape[0] * self.shape[1], 1 / (self.shape[0] * self.shape[1]))
        powers = np.array(self._powers)
        # The weakest readings show the noise. While a beam is held, they are only a few.
        low = np.sort(powers)[min(len(powers) // 4, 2)]
        floor = np.median(powers[powers <= low * (1 + 3 * self._error)])
        excess = (powers / floor - 1).clip(max=1e3).astype(np.float32)[:, None]
        expected = _PEAKS * np.array(self._gains)
        variance = 2 * self._error**2 + _STRAY**2 * (expected + _PEAKS / self._groups.count) ** 2
        misfit = (_FREEDOM + 1) * np.log1p((excess - expected) ** 2 / (_FREEDOM * variance))
        logs = -0.5 * (misfit + np.log(variance)).sum(axis=1, dtype=float)
        chances: Real = np.exp(logs - logs.max()).sum(axis=0)
        return chances / float(chances.sum())
