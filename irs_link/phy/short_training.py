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


def short_patterns(rows: int, cols: int, count: int, phase_set: PhaseSet) -> Complex:
    """(N, count) pseudo-random patterns: of a fixed list of candidates, the best by `_flaws`.

    They come from the PRBS, so every process and every release arrives at the same ones.
    """
    size = count * rows * cols
    candidates = int(
        np.clip(_SEARCH_VALUES // (size * max(count, rows * cols)), 1, _MOST_CANDIDATES)
    )
    eighths = np.packbits(prbs(1 << 21, 8 * candidates * size)) % 8
    # The small turn keeps coarse phase sets clear of rounding ties.
    phases = phase_set.nearest(np.exp(1j * np.pi / 4 * (eighths + 0.01)))
    sets = phases.reshape(candidates, count, rows, cols)
    best = min(sets, key=_flaws) if candidates > 1 else sets[0]
    return np.ascontiguousarray(best.reshape(count, -1).T)


def _flaws(patterns: Complex) -> float:
    """High likeness between directions, times the noise that unevenly lit directions cost."""
    count, rows, cols = patterns.shape
    responses = np.fft.fft2(patterns, (2 * rows, 2 * cols)).reshape(count, -1)
    energy = np.sum(np.abs(responses) ** 2, axis=0) + 1e-9
    likeness = np.abs(responses.conj().T @ responses) ** 2 / np.outer(energy, energy)
    np.fill_diagonal(likeness, 0)
    return float(np.mean(likeness**4) ** 0.25 * np.mean(1 / energy))
