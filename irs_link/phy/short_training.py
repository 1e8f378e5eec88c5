"""Patterns for training with fewer patterns than elements.

Such training cannot see every channel, but it can tell directions apart. The patterns must light
all directions about evenly, and must not answer two distant directions alike.
"""

import numpy as np

from irs_link.arrays import Complex
from irs_link.phy.prbs import prbs
from irs_link.surface.phase_set import PhaseSet

_SEARCH_VALUES = 1 << 19
_MOST_CANDIDATES = 128
_FIRST_BIT = 1 << 21
_VALUES_AT_ONCE = 1 << 18


def short_patterns(rows: int, cols: int, count: int, phase_set: PhaseSet) -> Complex:
    """(count, N) pseudo-random patterns: of a fixed list of candidates, the best by `_flaws`.

    They come from the PRBS, so every process and every release arrives at the same ones.
    """
    size = count * rows * cols
    candidates = int(
        np.clip(_SEARCH_VALUES // (size * max(count, rows * cols)), 1, _MOST_CANDIDATES)
    )
    sets = _random_states(candidates * size, phase_set).reshape(candidates, count, rows, cols)
    best = min(sets, key=_flaws) if candidates > 1 else sets[0]
    return best.reshape(count, -1)


def _random_states(count: int, phase_set: PhaseSet) -> Complex:
    """Each takes a byte of the PRBS, whose last three bits give the eighths of a turn."""
    # The small turn keeps coarse phase sets clear of rounding ties.
    choices = phase_set.nearest(np.exp(1j * np.pi / 4 * (np.arange(8) + 0.01)))
    states = np.empty(count, complex)
    for first in range(0, count, _VALUES_AT_ONCE):
        part = states[first : first + _VALUES_AT_ONCE]
        part[:] = choices[np.packbits(prbs(_FIRST_BIT + 8 * first, 8 * len(part))) % 8]
    return states


def _flaws(patterns: Complex) -> float:
    """High likeness between directions, times the noise that unevenly lit directions cost.

    It compares all pairs of directions. Only surfaces of up to 512 groups have a choice to make.
    """
    count, rows, cols = patterns.shape
    responses = np.fft.fft2(patterns, (2 * rows, 2 * cols)).reshape(count, -1)
    energy = np.sum(np.abs(responses) ** 2, axis=0) + 1e-9
    likeness = np.abs(responses.conj().T @ responses) ** 2 / np.outer(energy, energy)
    np.fill_diagonal(likeness, 0)
    return float(np.mean(likeness**4) ** 0.25 * np.mean(1 / energy))
