"""The training design that transmitter, controller and receiver agree on.

Training is a row of slots. In each the surface holds one pattern, and once it has settled the user
cycles through Q orthogonal pilots. So S ⋄ Z has full rank exactly when the patterns have.

The P patterns are rows of an invertible P × P matrix with a fast inverse. Its row 0 is constant.
That row goes to the first group of elements, unless there is an offset to learn: a direct path, or
the part of an uneven surface that does not switch. Short training has patterns of its own.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Literal

import numpy as np

from irs_link.arrays import Complex, Integers, frozen
from irs_link.config import LinkConfig
from irs_link.phy.pilots import hadamard_entries, pilot_matrix
from irs_link.phy.prbs import prbs
from irs_link.phy.short_training import short_patterns
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet

NO_TRAINING = (
    "with irs.switch_seconds there is no training; use StreamReceiver, or "
    "irs_lab.simulation.Link for the whole link"
)
_CIRCULANT_CANDIDATES = 256
# Up to here a plain product is quicker than a transform.
_DENSE_PATTERNS = 64


@dataclass(frozen=True)
class TrainingDesign:
    """Patterns, slots and pilots. Patterns are given for groups of elements."""

    groups: Grouping
    phase_set: PhaseSet
    has_offset: bool
    streams: int
    symbols: int
    pattern_count: int
    hold: int
    settle: int
    reference_every: int | None

    @cached_property
    def family(self) -> Literal["dft", "hadamard", "circulant", "short"]:
        """The DFT where the surface can play it. Rounding a DFT can lose rank, so others follow."""
        count, bits = self.pattern_count, self._code_set.bits
        if count < self.groups.count + self.has_offset:
            return "short"
        if bits is None or (1 << bits) % count == 0:
            return "dft"
        return "hadamard" if count.bit_count() == 1 else "circulant"

    @cached_property
    def slot_patterns(self) -> Integers:
        """The pattern of each slot.

        As a phase reference, pattern 0 also frames each run of them.
        """
        patterns, every = np.arange(self.pattern_count), self.reference_every
        if every is not None:
            patterns = np.insert(patterns, [*range(0, len(patterns), every), len(patterns)], 0)
        return frozen(patterns)

    @cached_property
    def first_slots(self) -> Integers:
        """The slot in which each pattern is first played."""
        return frozen(np.unique(self.slot_patterns, return_index=True)[1])

    @cached_property
    def slot_edges(self) -> Integers:
        """The first symbol of each slot, then T0. The last pattern stays for any symbols left."""
        return frozen(np.append(np.arange(len(self.slot_patterns)) * self.hold, self.symbols))

    @cached_property
    def pilots(self) -> Complex:
        """(Q, T0) the matrix Z."""
        square = pilot_matrix(self.streams, self.streams)
        return frozen(square[:, np.arange(self.symbols) % self.streams])

    @cached_property
    def code(self) -> Complex:
        """(groups, P) the patterns for an even phase set; ±1 for measured states."""
        groups, count = self.groups, self.pattern_count
        if self.family == "short":
            return frozen(short_patterns(groups.rows, groups.cols, count, self._code_set).T)
        return frozen(self._code_columns(np.arange(count)))

    @cached_property
    def code_to_state(self) -> tuple[complex, complex]:
        """a and b, for which a pattern's state is a + b·code."""
        return self.phase_set.training_pair if self.phase_set.measured else (0, 1)

    @property
    def patterns(self) -> Complex:
        """(groups, P) the states that the surface takes: 4 GiB for the largest, so ask for few."""
        return self.code_to_state[0] + self.code_to_state[1] * self.code

    def element_states(self, patterns: Integers) -> Complex:
        """(len(patterns), N) the state of each element in these patterns alone."""
        fixed, swing = self.code_to_state
        return self.groups.copy_to_elements(fixed + swing * self._code_columns(patterns).T)

    @cached_property
    def informative_patterns(self) -> Complex:
        """(P, groups) short training's patterns, less what an unknown offset could account for."""
        if not self.has_offset:
            return self.code.T
        varying = self.code.T - self.code.mean(-1)
        varying *= self.code_to_state[1]
        return frozen(varying)

    @cached_property
    def sequence(self) -> Complex:
        """(P,) the circulant's first row: of fixed candidates, the least noisy to invert."""
        count = self.pattern_count
        steps = np.arange(count)
        chirps = (np.pi * (rate * steps * (steps + count % 2)) / count for rate in range(1, 17))
        signs = (
            prbs((1 << 20) + candidate * count, count) for candidate in range(_CIRCULANT_CANDIDATES)
        )
        # The small turn, like the rounded score, keeps every machine clear of ties.
        two_states = self._code_set.nearest(np.exp(1j * (np.pi * np.arange(2) + 1e-6)))
        candidates = chain(
            (self._code_set.nearest(np.exp(1j * (chirp + 1e-6))) for chirp in chirps),
            (two_states[bits] for bits in signs),
        )
        return frozen(min(candidates, key=_inversion_noise))

    def play(self, cascaded: Complex) -> Complex:
        """The (..., P) channel under each pattern, from (..., N) elements, in O(P·log P)."""
        grouped, (fixed, swing) = self.groups.sum_over_groups(cascaded), self.code_to_state
        if self.pattern_count <= _DENSE_PATTERNS or self.family == "short":
            rows: Complex = grouped.reshape(-1, grouped.shape[-1]).dot(self.code)
            coded = rows.reshape(*grouped.shape[:-1], -1)
        else:
            coded = self._transform(grouped)
        return (
            swing * coded + fixed * grouped.sum(-1, keepdims=True) if fixed or swing != 1 else coded
        )

    @property
    def _code_set(self) -> PhaseSet:
        return PhaseSet(1) if self.phase_set.measured else self.phase_set

    def _code_columns(self, cols: Integers) -> Complex:
        count, rows = self.pattern_count, np.arange(self.groups.count) + self.has_offset
        if self.family == "short":
            return self.code[:, cols]
        if self.family == "dft":
            return self._roots_of_unity.take(np.outer(rows, cols) % count)
        if self.family == "hadamard":
            return hadamard_entries(rows, cols).astype(complex)
        shifted: Complex = self.sequence[(cols - rows[:, None]) % count]
        return shifted * self.sequence[cols].conj()

    @cached_property
    def _roots_of_unity(self) -> Complex:
        return frozen(np.exp(-2j * np.pi * np.arange(self.pattern_count) / self.pattern_count))

    def _transform(self, grouped: Complex) -> Complex:
        padded = np.zeros((*grouped.shape[:-1], self.pattern_count), complex)
        padded[..., int(self.has_offset) : self.groups.count + self.has_offset] = grouped
        if self.family == "dft":
            return np.fft.fft(padded)
        if self.family == "circulant":
            shifted = np.fft.ifft(np.fft.fft(padded) * np.fft.fft(self.sequence))
            return shifted * self.sequence.conj()
        # Sylvester's matrix is the DFT over axes of length two.
        depth = self.pattern_count.bit_length() - 1
        cube = np.fft.fftn(padded.reshape(-1, *[2] * depth), axes=range(1, depth + 1))
        return cube.reshape(padded.shape)


def _inversion_noise(sequence: Complex) -> float:
    power = np.abs(np.fft.fft(sequence)) ** 2
    return float(np.mean(len(sequence) / (power + 1e-9)).round(6))


_design = lru_cache(maxsize=16)(TrainingDesign)


def training_design(config: LinkConfig) -> TrainingDesign:
    """The design for `config`, shared between callers."""
    return _design(
        Grouping.of(config.irs),
        PhaseSet.of(config.irs),
        config.trains_offset,
        config.arrays.ue_antennas,
        config.training_symbols,
        config.training_patterns,
        config.hold_symbols,
        config.settle_symbols,
        config.irs.reference_every,
    )
