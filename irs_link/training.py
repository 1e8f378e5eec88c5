"""The training design that transmitter, controller and receiver agree on.

The surface plays P = ⌊T0/Q⌋ patterns. It holds each for Q symbols, in which the user sends Q
orthogonal pilots, so S ⋄ Z has full rank exactly when the patterns have. The patterns are the
first N rows of an invertible P × P matrix with a fast inverse. Short training, with P < N, has
patterns of its own.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from irs_link.arrays import Complex, Integers, frozen
from irs_link.config import LinkConfig
from irs_link.phase_set import nearest_phases
from irs_link.pilots import hadamard_entries, pilot_matrix
from irs_link.prbs import prbs
from irs_link.short_training import short_patterns

_CIRCULANT_CANDIDATES = 256
# Up to here a plain product is quicker than a transform.
_DENSE_PATTERNS = 64


@dataclass(frozen=True)
class TrainingDesign:
    """Patterns and pilots for one surface, one user array and one training length."""

    rows: int
    cols: int
    streams: int
    symbols: int
    phase_bits: int | None

    @property
    def elements(self) -> int:
        """N."""
        return self.rows * self.cols

    @property
    def pattern_count(self) -> int:
        """P."""
        return self.symbols // self.streams

    @property
    def family(self) -> Literal["dft", "hadamard", "circulant", "short"]:
        """The DFT where the surface can play it. Rounding a DFT can lose rank, so others follow."""
        count = self.pattern_count
        if count < self.elements:
            return "short"
        if self.phase_bits is None or (1 << self.phase_bits) % count == 0:
            return "dft"
        return "hadamard" if count.bit_count() == 1 else "circulant"

    @cached_property
    def pattern_of_symbol(self) -> Integers:
        """(T0,) the pattern in force. Symbols past the last whole pattern start the list again."""
        return frozen(np.arange(self.symbols) // self.streams % self.pattern_count)

    @cached_property
    def pilots(self) -> Complex:
        """(Q, T0) the matrix Z."""
        square = pilot_matrix(self.streams, self.streams)
        return frozen(square[:, np.arange(self.symbols) % self.streams])

    @cached_property
    def patterns(self) -> Complex:
        """(N, P) the distinct states of the surface, in the order played."""
        rows, cols = np.arange(self.elements), np.arange(self.pattern_count)
        if self.family == "short":
            return frozen(short_patterns(self.rows, self.cols, self.pattern_count, self.phase_bits))
        if self.family == "dft":
            roots = np.exp(-2j * np.pi * cols / self.pattern_count)
            return frozen(roots[np.outer(rows, cols) % self.pattern_count])
        if self.family == "hadamard":
            return frozen(hadamard_entries(rows, cols).astype(complex))
        return frozen(self.sequence[(cols - rows[:, None]) % self.pattern_count])

    @cached_property
    def pseudo_inverse(self) -> Complex:
        """(P, N), for short training."""
        return frozen(np.linalg.pinv(self.patterns))

    def play(self, cascaded: Complex) -> Complex:
        """cascaded · patterns: the (..., P) channel under each pattern, in O(P·log P)."""
        count = self.pattern_count
        if count <= _DENSE_PATTERNS or self.family == "short":
            return cascaded @ self.patterns
        if self.family == "dft":
            return np.fft.fft(cascaded, count)
        if self.family == "circulant":
            return np.fft.ifft(np.fft.fft(cascaded, count) * np.fft.fft(self.sequence))
        # Sylvester's matrix is the DFT over axes of length two.
        padded = np.zeros((*cascaded.shape[:-1], count), complex)
        padded[..., : self.elements] = cascaded
        depth = count.bit_length() - 1
        cube = np.fft.fftn(padded.reshape(-1, *[2] * depth), axes=range(1, depth + 1))
        return cube.reshape(padded.shape)

    @cached_property
    def sequence(self) -> Complex:
        """(P,) the circulant's first row: of fixed candidates, the least noisy to invert."""
        count = self.pattern_count
        steps = np.arange(count)
        chirps = np.pi * np.outer(np.arange(1, 17), steps * (steps + count % 2)) / count
        signs = prbs(1 << 20, _CIRCULANT_CANDIDATES * count).reshape(-1, count)
        candidates = nearest_phases(
            np.exp(1j * np.vstack([chirps, np.pi * signs])), self.phase_bits
        )
        power = np.abs(np.fft.fft(candidates)) ** 2
        return frozen(candidates[np.argmin(np.sum(1 / (power + 1e-12), axis=1))])


_design = lru_cache(maxsize=16)(TrainingDesign)


def training_design(config: LinkConfig) -> TrainingDesign:
    """The design for `config`, shared between callers."""
    streams, bits = config.arrays.ue_antennas, config.irs.phase_bits
    return _design(config.irs.rows, config.irs.cols, streams, config.training_symbols, bits)
