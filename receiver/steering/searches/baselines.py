"""Published searches from powers alone, to compare with."""

from collections.abc import Iterator
from itertools import chain, cycle, product

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.surface.phase_set import PhaseSet
from irs_link.surface.steering import grid_steering
from receiver.steering.searches.interface import Measurement, Search

_FLIPS_A_CHECK = 16
_FINE_STEPS, _COMMON_PHASES = (0, -0.25, 0.25, -0.5, 0.5), 4


def candidate_states(phase_set: PhaseSet) -> Complex:
    """Those that a search tries for each group: four phases if there are too many to try."""
    return (
        phase_set.states
        if 0 < len(phase_set.states) <= 8
        else phase_set.nearest(1j ** np.arange(4))
    )


class _Finite(Search):
    """In the link it holds its best state once it has seen `length` patterns."""

    length: int

    def pattern_at(self, seconds: float) -> Complex:
        self.is_searching = self.patterns < self.length
        return self.next_pattern() if self.is_searching else self.best()

    def observe(self, measurement: Measurement) -> None:
        if self.is_searching:
            super().observe(measurement)


class RandomSearch(_Finite):
    """The strongest of many random patterns."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self.length = self._groups.count

    def next_pattern(self) -> Complex:
        return self._quantiser.at_random(self._rng)


class ConditionalSampleMean(_Finite):
    """CSM (Ren et al. 2023): each group takes the state under which random patterns were strongest
    on average. It needs a direct path as its phase reference."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._states, self.length = candidate_states(self._phase_set), 4 * self._groups.count
        self._sums, self._counts = np.zeros((2, self._groups.count, len(self._states)))

    def next_pattern(self) -> Complex:
        return self._groups.copy_to_elements(self._rng.choice(self._states, self._groups.count))

    def observe(self, measurement: Measurement) -> None:
        super().observe(measurement)
        if self.is_searching:
            taken = np.abs(self._by_group(measurement.phases)[:, None] - self._states).argmin(1)
            self._sums[np.arange(len(taken)), taken] += 10 ** (measurement.power_db / 10)
            self._counts[np.arange(len(taken)), taken] += 1

    def best(self) -> Complex:
        means = self._sums / np.maximum(self._counts, 1)
        return self._groups.copy_to_elements(self._states[means.argmax(axis=1)])


class CodebookSearch(_Finite):
    """KnownBeam training: every beam of a DFT codebook, then finer ones around the strongest."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._size = np.array([self._groups.rows, self._groups.cols])
        cells = sorted(product(*(np.fft.fftfreq(n, 1 / n) for n in self._size)), key=np.linalg.norm)
        # With two states, a beam and its mirror image are one pattern.
        self._cells = {self._key(self._beam(np.array(cell))): np.array(cell) for cell in cells}
        self._beams = chain(map(self._beam, self._cells.values()), self._finer_beams())
        self.length = len(self._cells) + len(_FINE_STEPS) ** 2 * _COMMON_PHASES

    def next_pattern(self) -> Complex:
        return next(self._beams)

    def _finer_beams(self) -> Iterator[Complex]:
        centre = self._cells.get(self._key(self.best()), np.zeros(2))
        for phase, *step in cycle(product(range(_COMMON_PHASES), _FINE_STEPS, _FINE_STEPS)):
            yield self._beam(centre + step, phase / _COMMON_PHASES)

    def _beam(self, cell: Real, turns: float = 0) -> Complex:
        wave = grid_steering(*self._size, *(2 * np.pi * cell / self._size))[:, 0]
        # Away from the ties of a DFT's phases, the same way for a beam and its mirror image.
        wanted = wave.conj() * np.exp(2j * np.pi * turns) + 1e-6
        return self._groups.copy_to_elements(self._phase_set.furthest_along(wanted))

    @staticmethod
    def _key(phases: Complex) -> bytes:
        return (phases.round(6) + 0j).tobytes()


class GreedySearch(Search):
    """Changes each column, each row and then each group in turn, and keeps a change that helps."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._states = candidate_states(self._phase_set)
        self._patterns = self._changes()

    def next_pattern(self) -> Complex:
        return next(self._patterns)

    def observe(self, measurement: Measurement) -> None:
        if np.allclose(measurement.phases, self.best()):
            self._strongest = None  # or one lucky reading would bar every change for good
        super().observe(measurement)

    def _changes(self) -> Iterator[Complex]:
        groups, count = self._groups, len(self._states)
        numbers = np.arange(groups.count).reshape(groups.rows, groups.cols)
        changes = product([*numbers.T, *numbers, *numbers.ravel()], range(1, count))
        for tried, (chosen, shift) in enumerate(cycle(changes)):
            if tried % _FLIPS_A_CHECK == 0:
                yield self.best()
            taken = np.abs(self._by_group(self.best())[:, None] - self._states).argmin(axis=1)
            taken[chosen] = (taken[chosen] + shift) % count
            yield groups.copy_to_elements(self._states[taken])


BASELINES: dict[str, type[Search]] = {
    "greedy": GreedySearch,
    "codebook": CodebookSearch,
    "csm": ConditionalSampleMean,
    "random": RandomSearch,
}
