"""Steers by whichever fit predicts the steps of W better: a few moving paths, or each element.

`Steerer` follows a walking user, but only along a few paths. `ChannelFit` learns any room, but only
one that changes slowly. Each sees every step, and is judged on it before it learns from it.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.surface.quantiser import Quantiser
from receiver.steering.probing.history import Hold
from receiver.steering.probing.jumps import Jump
from receiver.steering.probing.steerer import Steerer
from receiver.steering.searches.channel_fit import ChannelFit, Step
from receiver.steering.searches.interface import KnownBeam

# Motion is how far W moves between two switches, beyond its noise, over how far it moves at one.
# Under the first figure no paths are followed, and over the second no elements are fitted.
_STILL, _MOVING, _MOTION_MEMORY = 0.02, 0.1, 24
# The elements' fit ends a search once it predicts this share of the steps.
_EXPLAINED = 0.3
# A fit takes over once its error is less by this share of both errors, over about so many steps.
_LEAD, _LEAD_MEMORY = 0.08, 16
# A beam is lost after so many holds under this share of the power that its fit expects.
_WEAK_HOLDS, _WEAK_SHARE = 3, 0.25
# A lost beam is tried again once in so many patterns, since a blockage may have ended. Beside
# another beam, that goes on only so many times.
_PATTERNS_A_RETRY, _MOST_RETRIES, _RETURNED_SHARE = 8, 8, 0.5


class _Lost(NamedTuple):
    fit: ChannelFit
    state: Complex
    level: float


class ChannelSearch:
    """What it learns depends on the holds alone, as in a replay. States are (groups,)."""

    def __init__(self, config: LinkConfig, rng: np.random.Generator) -> None:
        self._quantiser, self._rng, self._events = Quantiser(config.irs), rng, Counter[str]()
        self.paths = Steerer(config, self._events)
        self.last: Hold | None = None
        self.patterns = self._asked = self._weak_holds = self._judged = 0
        """Holds since it began to search, or to track."""
        self._state: Complex | None = None
        self._motion = self._lead = 0.0
        self._elements, self._by_elements = self._new_fit(), False
        self._lost: _Lost | None = None

    @property
    def is_searching(self) -> bool:
        return not self._by_elements and self.paths.tracker is None

    @property
    def losses(self) -> int:
        return self._events["beam_lost"]

    def search_again(self) -> None:
        self._elements, self._by_elements, self._lost = self._new_fit(), False, None
        self.paths.search_again()
        self.patterns = 0

    def next_state(self, seconds: float) -> Complex:
        self._asked += 1
        if self._lost and self._asked % _PATTERNS_A_RETRY == 0:
            return self._lost.state
        if self._by_elements:
            self._state = self._elements.next_state(self._state)
        else:
            self._state = self.paths.next_state(seconds, self._state)
        return self._state

    def best(self) -> Complex | None:
        if self._by_elements:
            return self._elements.best()
        return None if self.paths.tracker is None else self.paths.tracker.unprobed

    def beam(self) -> KnownBeam | None:
        if self._by_elements:
            return self._elements.beam()
        if (tracker := self.paths.tracker) is None or not tracker.has_settled:
            return None
        return KnownBeam(tracker.fit.coefficients(), tracker.fit.state, tracker.unprobed)

    def see(self, hold: Hold) -> None:
        last, self.last, was_searching = self.last, hold, self.is_searching
        if np.array_equal(hold.before, hold.after):
            return
        if self._lost is not None and self._sees_lost_beam(self._lost, hold):
            return
        if self._by_elements:
            self._watch(hold)
        else:
            self.paths.see(hold)
        if hold.jump is not None and not (self._by_elements and self._weak_holds):
            self._judge(hold, hold.jump)
            self._learn(self._step(hold, hold.jump, last))
        self.patterns = 0 if self.is_searching != was_searching else self.patterns + 1

    def _sees_lost_beam(self, lost: _Lost, hold: Hold) -> bool:
        """Whether the switch was to it or from it. It is forgotten for one nearly as strong."""
        is_strong = hold.jump is not None and hold.jump.level > _RETURNED_SHARE * lost.level
        is_tried = np.allclose(hold.after, lost.state)
        if is_tried and is_strong:
            self._elements, self._motion, self.patterns = lost.fit, 0.0, 0
            self._take_over(is_sudden=True)
        if is_strong or (
            not self.is_searching and self.patterns > _MOST_RETRIES * _PATTERNS_A_RETRY
        ):
            self._lost = None
        return is_tried or np.allclose(hold.before, lost.state)

    def _watch(self, hold: Hold) -> None:
        """While the elements' fit steers. Where anything moves, the paths follow in its shadow."""
        level = 0.0 if hold.jump is None else hold.jump.level
        is_weak = level < _WEAK_SHARE * self._elements.level_under(hold.after)
        self._weak_holds = (self._weak_holds + 1) * is_weak
        if self._weak_holds >= _WEAK_HOLDS:
            self._events["beam_lost"] += 1
            self.paths.search_again(self._elements.strongest)
            best = self._elements.best()
            self._lost = _Lost(self._elements, best, self._elements.level_under(best))
            self._elements, self._by_elements = self._new_fit(), False
        elif not is_weak:
            self.paths.shadow(hold, self._elements.strongest if self._motion > _STILL else None)

    def _judge(self, hold: Hold, jump: Jump) -> None:
        tracker, predicted = self.paths.tracker, self._elements.ratio(hold.before, hold.after)
        if tracker is None or not tracker.has_settled:
            return
        ours = abs(jump.ratio) ** 2 if predicted is None else abs(jump.ratio - predicted) ** 2
        theirs = abs(tracker.fit.miss) ** 2
        self._lead += ((theirs - ours) / (theirs + ours + 1e-300) - self._lead) / _LEAD_MEMORY
        if self._by_elements and (self._lead < -_LEAD or self._motion > 3 * _MOVING):
            self._by_elements = False
        elif (
            not self._by_elements
            and self._lead > _LEAD
            and self._motion < _MOVING
            and predicted is not None
            and not self._elements.is_noisy
        ):
            self._take_over(is_sudden=False)

    def _learn(self, step: Step) -> None:
        if self._elements.is_outdated_by(step):
            self.paths.search_again()
            self._elements, self._by_elements = self._new_fit(), False
        fit = self._elements
        if self._motion > _MOVING and not self._by_elements:
            self._elements = self._new_fit()
        elif (
            fit.add(step)
            and self.is_searching
            and self._motion < _STILL
            and fit.explained > _EXPLAINED
            and not fit.is_noisy
        ):
            self._take_over(is_sudden=True)

    def _step(self, hold: Hold, jump: Jump, last: Hold | None) -> Step:
        start = jump.channel - jump.change
        size = np.vdot(start, start).real + 1e-300
        noise, wander = 2 * jump.variances[0] * size * len(start), np.inf
        if last is not None and last.jump is not None and np.array_equal(last.after, hold.before):
            moved = float(np.sum(np.abs(start - last.jump.channel) ** 2))
            motion = np.clip((moved - noise) / (jump.energy + 4 * noise + 1e-300), -1, 1)
            self._judged += 1
            self._motion += (motion - self._motion) / min(self._judged + 2, _MOTION_MEMORY)
            wander = jump.variances[1] + moved / size
        variance = (noise + jump.variances[1] * size) / len(start)
        return Step(
            hold.before, hold.after, jump.channel, jump.change, variance, noise / len(start), wander
        )

    def _take_over(self, is_sudden: bool) -> None:
        self._by_elements, self._weak_holds, self._lead = True, 0, _LEAD
        self._elements.aim(None if is_sudden else self._state)
        if is_sudden:
            self._state = None

    def _new_fit(self) -> ChannelFit:
        groups = self._quantiser.groups
        return ChannelFit((groups.rows, groups.cols), self._quantiser.phase_set, self._rng)
