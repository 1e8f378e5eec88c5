"""Searches for the link, tracks it, and searches again when it is lost."""

import math
from collections import Counter

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.cadence import Cadence
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.steering.probing.beam_tracker import BeamTracker
from receiver.steering.probing.history import Hold
from receiver.steering.probing.path_fit import Switch
from receiver.steering.probing.search import BeamSearch

# The search ends once its doubt is under this, which doubles every so many patterns. A walking
# user, or two paths of a kind, would keep it in some doubt for good.
_FIRST_DOUBT, _PATTERNS_A_DOUBLING, _MOST_DOUBT, _LEAST_PATTERNS = 0.001, 6.5, 0.2, 6
# Patterns of the search may still be on their way when it ends.
_MOST_IN_FLIGHT, _NEARLY_ALL = 8, 0.9
# The link counts as lost after this many holds at this share of its usual power, or with no blocks.
_WEAK_HOLDS, _WEAK_SHARE = 3, 0.15
_LEVEL_MEMORY = 30
_YOUNG_HOLDS, _LASTING_HOLDS, _LIKE_SHARE = 25, 80, 0.4


class Steerer:
    """What it learns depends on the holds alone, as in a replay. States are (groups,)."""

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        self._surface = Grouping.of(config.irs), PhaseSet.of(config.irs), np.random.default_rng(0)
        self._period, self._events = Cadence.of(config).period, events
        self.tracker: BeamTracker | None = None
        self.patterns = 0
        """Holds since it began to search, or to track."""
        self._level, self._weak_holds = 0.0, 0
        self._is_on_beam = self._has_asked_for_beam = self._may_start_again = False
        self._hint: Real | None = None
        self._hint_level = 0.0
        self.search_again()

    def see(self, hold: Hold) -> None:
        self.patterns += 1
        if self.tracker is None:
            self._see_in_search(hold)
        elif self._is_on_beam:
            self._see_in_track(self.tracker, hold)
        else:
            near = np.isclose(hold.after, self.tracker.first_state).mean() > _NEARLY_ALL
            self._is_on_beam = near or self.patterns > _MOST_IN_FLIGHT
            if hold.jump is not None:
                self.tracker.expect_direct(min(self._lowest_level / hold.jump.level, 1.0))

    def shadow(self, hold: Hold, frequency: Real | None) -> None:
        """Follow a beam that something else holds on this path. None stops that."""
        jump, self.patterns = hold.jump, self.patterns + 1
        if frequency is None or jump is None or (self.tracker and self.tracker.is_lost):
            self.tracker = None
        elif self.tracker is None:
            self.tracker = BeamTracker(*self._surface, frequency, self._period, hold.after)
            self._is_on_beam = self._has_asked_for_beam = True
            self._may_start_again, self._weak_holds, self._level = False, 0, jump.level
        else:
            self._level += (jump.level - self._level) / _LEVEL_MEMORY
            self.tracker.add(Switch(*hold[:3], jump.ratio, jump.variances))

    def next_state(self, seconds: float, last: Complex | None = None) -> Complex:
        """For a pattern that will be in force around then, after `last` or its own."""
        if self.tracker is None:
            return self.search.next_state()
        if not self._has_asked_for_beam:
            self._has_asked_for_beam = True
            return self.tracker.first_state
        return self.tracker.next_state(seconds, last)

    def search_again(self, hint: Real | None = None) -> None:
        """`hint` is the frequency of a path that may return, if not that of the last beam."""
        # A brief, weak beam was probably a false find, as while the path is blocked.
        is_real = self.patterns > _LASTING_HOLDS or self._level > _LIKE_SHARE * self._hint_level
        if hint is not None:
            self._hint = hint
        elif self.tracker is not None and is_real:
            self._hint, self._hint_level = self.tracker.fit.strongest, self._level
        self.search, self.tracker, self.patterns = BeamSearch(*self._surface, self._hint), None, 0
        self._lowest_level = math.inf

    def _see_in_search(self, hold: Hold) -> None:
        self._lowest_level = min(self._lowest_level, hold.jump.level if hold.jump else 0.0)
        if hold.jump is None:
            self.search.add(hold.after, None, hold.power)
            return
        self.search.add_switch(hold.before, hold.after, hold.jump, hold.power)
        frequency, chance = self.search.best()
        doubt = min(_FIRST_DOUBT * 2 ** min(self.patterns / _PATTERNS_A_DOUBLING, 30), _MOST_DOUBT)
        if 1 - chance < doubt and self.patterns >= _LEAST_PATTERNS:
            self._may_start_again = True
            self.track(frequency)

    def track(self, frequency: Real) -> None:
        self.tracker = BeamTracker(*self._surface, frequency, self._period)
        self.patterns, self._weak_holds, self._level = 0, 0, 0.0
        self._is_on_beam = self._has_asked_for_beam = False

    def _see_in_track(self, tracker: BeamTracker, hold: Hold) -> None:
        jump = hold.jump
        is_weak = jump is None or jump.level < _WEAK_SHARE * self._level
        self._weak_holds = (self._weak_holds + 1) * is_weak
        if jump is not None and not is_weak:
            self._level += (jump.level - self._level) / (_LEVEL_MEMORY if self._level else 1)
            tracker.add(Switch(*hold[:3], jump.ratio, jump.variances))
        is_gone = self._weak_holds >= _WEAK_HOLDS
        if is_gone and self._may_start_again and self.patterns < _YOUNG_HOLDS and jump is not None:
            # A young fit can lead away from a good beam, above all where path and mirror meet.
            self._may_start_again = False
            self.track(self.search.best()[0])
        elif is_gone or tracker.is_lost:
            self._events["beam_lost"] += 1
            self.tracker = tracker if is_gone else None  # an echo is not worth a hint
            self.search_again()
