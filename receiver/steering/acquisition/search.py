"""Chooses the states that are tried until the front end locks."""

import math
from collections import deque

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.surface.quantiser import Quantiser
from irs_link.surface.steering import grid_steering
from receiver.steering.acquisition.energy import EnergyMeter
from receiver.steering.acquisition.posterior import PathPosterior
from receiver.steering.interface import SteeringStatus

# Random phases light every direction, so they find a link that is not weak sooner than beams do.
_RANDOM_FIRST = 3
# They also serve where the posterior is wrong: rich scattering, or a surface that is no even grid.
_RANDOM_EVERY = 8
# Long enough for a fade or a passer-by to end, and then again from time to time.
_LAST_GOOD_FIRST, _LAST_GOOD_EVERY = 2, 8
# Turns differ a little in length, as the clocks do.
_LEAST_DWELL_FRAMES = 0.9
# No two visits to a beam have the same common phase, so a direct path cannot always cancel it.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
# The state nearest to a far point reaches furthest its way, whatever the states' gains.
_FAR = 1e6
_REMEMBERED = 64


class EnergySearch:
    """One search, which points each beam where the path most likely is.

    A beam that brings no energy makes its direction unlikely, so the search sweeps. One that
    brings some is held, which gives the front end's carrier search the time that it needs.
    """

    def __init__(self, config: LinkConfig, step: float, last_good: Complex | None = None) -> None:
        self._quantiser, self._last_good = Quantiser(config.irs), last_good
        self._posterior, self._meter = PathPosterior(self._quantiser.groups), EnergyMeter()
        self._least_dwell = _LEAST_DWELL_FRAMES * FrameLayout(config).mean_length * step
        self._asked: deque[tuple[int, Complex]] = deque(maxlen=_REMEMBERED)
        self._chances = self._posterior.chances()
        self._coverage = np.zeros_like(self._chances)
        self._patterns = 0

    def hear(self, samples: Complex) -> None:
        self._meter.add(samples)

    def next_state(self, position: int) -> Complex:
        """The (N,) state for the samples from `position` on. Each is held for a frame at least."""
        if self._asked:
            state = self._asked[-1][1]
            if 0 < self._meter.samples < self._least_dwell:
                return state
            if reading := self._meter.reading():
                self._posterior.add(state, *reading)
                self._chances = self._posterior.chances()
        self._meter = EnergyMeter()
        self._patterns += 1
        state = self._choose()
        self._coverage += self._posterior.gains(state)
        self._asked.append((position, state))
        return state

    def state_at(self, position: int) -> Complex:
        """What had been asked for by that sample, or else the oldest that is remembered."""
        earlier = (state for since, state in reversed(self._asked) if since <= position)
        return next(earlier, self._asked[0][1])

    def status(self) -> SteeringStatus:
        return SteeringStatus(
            state="searching",
            patterns=self._patterns,
            phases=self._asked[-1][1],
            posterior=self._chances.reshape(self._posterior.shape),
        )

    def _choose(self) -> Complex:
        number = self._patterns
        if self._last_good is not None and _is_due(number, _LAST_GOOD_FIRST, _LAST_GOOD_EVERY):
            return self._last_good
        if _is_due(number, _RANDOM_FIRST, _RANDOM_EVERY):
            return self._quantiser.at_random(np.random.default_rng(number))
        # The posterior forgets, so on a large surface it alone would never get round.
        staleness = 1 + self._coverage - self._coverage.min()
        return self._beam(int((self._chances / staleness).argmax()))

    def _beam(self, cell: int) -> Complex:
        groups, shape = self._quantiser.groups, self._posterior.shape
        down, across = 2 * np.pi * np.array(np.unravel_index(cell, shape)) / shape
        path = grid_steering(groups.rows, groups.cols, down, across)[:, 0]
        turn = _FAR * np.exp(1j * _GOLDEN_ANGLE * self._patterns)
        return self._quantiser.nearest(groups.copy_to_elements(turn * path.conj()))


def _is_due(number: int, first: int, every: int) -> bool:
    return number <= first or (number - first) % every == 0
