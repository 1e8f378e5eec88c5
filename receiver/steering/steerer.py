"""Searches for the link, tracks it, and searches again when it is lost."""

from collections import Counter

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.surface.cadence import Cadence
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.steering.beam_tracker import BeamTracker
from receiver.steering.history import Hold
from receiver.steering.path_fit import Switch
from receiver.steering.search import BeamSearch

_SURE = 0.98
_LEAST_PATTERNS = 6
# Patterns of the search may still be on their way when it ends.
_MOST_IN_FLIGHT = 8
# The link counts as lost after this many holds at this share of its usual power, or with no blocks.
_WEAK_HOLDS, _WEAK_SHARE = 3, 0.2
_LEVEL_MEMORY = 30


class Steerer:
    """What it learns depends on the holds alone, as in a replay. States are (groups,)."""

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        self._surface = Grouping.of(config.irs), PhaseSet.of(config.irs), np.random.default_rng(0)
        self._period, self._events = Cadence.of(config).period, events
        self.tracker: BeamTracker | None = None
        self.patterns = 0
        """Holds since it began to search, or to track."""
        self._level, self._weak_holds = 0.0, 0
        self._is_on_beam = self._has_asked_for_beam = False
        self.search = BeamSearch(*self._surface, hint=None)

    def see(self, hold: Hold) -> None:
        self.patterns += 1
        if self.tracker is None:
            self._see_in_search(hold)
        elif self._is_on_beam:
            self._see_in_track(self.tracker, hold)
        else:
            arrived = np.allclose(hold.after, self.tracker.first_state)
            self._is_on_beam = arrived or self.patterns > _MOST_IN_FLIGHT

    def next_state(self, seconds: float) -> Complex:
        """For a pattern that will be in force around then."""
        if self.tracker is None:
            return self.search.next_state()
        if not self._has_asked_for_beam:
            self._has_asked_for_beam = True
            return self.tracker.first_state
        return self.tracker.next_state(seconds)

    def search_again(self) -> None:
        hint: Real | None = None if self.tracker is None else self.tracker.fit.strongest
        self.search, self.tracker, self.patterns = BeamSearch(*self._surface, hint), None, 0

    def _see_in_search(self, hold: Hold) -> None:
        if hold.jump is None:
            self.search.add(hold.after, None, hold.power)
            return
        self.search.add(hold.after - hold.before, hold.jump.energy, hold.power)
        frequency, chance = self.search.best()
        if chance > _SURE and self.patterns >= _LEAST_PATTERNS:
            self.tracker = BeamTracker(*self._surface, frequency, self._period)
            self.patterns, self._level, self._weak_holds = 0, 0.0, 0
            self._is_on_beam = self._has_asked_for_beam = False

    def _see_in_track(self, tracker: BeamTracker, hold: Hold) -> None:
        jump = hold.jump
        is_weak = jump is None or jump.level < _WEAK_SHARE * self._level
        self._weak_holds = (self._weak_holds + 1) * is_weak
        if jump is not None and not is_weak:
            self._level += (jump.level - self._level) / (_LEVEL_MEMORY if self._level else 1)
            tracker.add(Switch(hold.seconds, hold.before, hold.after, jump.ratio, jump.variances))
        if self._weak_holds >= _WEAK_HOLDS or tracker.is_lost:
            self._events["beam_lost"] += 1
            self.search_again()
