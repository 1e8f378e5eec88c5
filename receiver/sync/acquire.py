"""Finds a preamble at any level, time and carrier offset, and decodes its header."""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import inlined, kernel, long_kernel
from irs_link.phy.preamble import BEAM_SYMBOLS
from receiver.sync.demodulate import (
    POSITION,
    SCALE,
    STEP,
    derotate,
    filter_at,
)

SEARCH_SYMBOLS = 64
_PLACES = 2 * SEARCH_SYMBOLS


@kernel
def _level(samples: Complex, low: int, high: int, dc: Complex) -> float:
    """Write the mean of samples[low:high] to `dc`, and return the RMS about it."""
    low, high = max(low, 0), min(high, len(samples))
    held, energy = samples[low:high], 0.0
    count = max(len(held), 1)
    for m in range(samples.shape[1]):
        real = imag = 0.0
        for n in range(len(held)):
            real += held[n, m].real
            imag += held[n, m].imag
        real, imag = real / count, imag / count
        dc[m] = complex(real, imag)
        for n in range(len(held)):
            energy += (held[n, m].real - real) ** 2 + (held[n, m].imag - imag) ** 2
    return math.sqrt(energy / count)


@inlined
def _despread(seen: Real, word: Complex, sums: Real) -> None:
    """sums (runs, 2, places): each run of `word` against (2, ·) I and Q at every half symbol."""
    for j in range(len(sums)):
        t = BEAM_SYMBOLS * j
        real, imag = seen[0, 2 * t :], seen[1, 2 * t :]
        a, b, c, d = _parts(word[t]), _parts(word[t + 1]), _parts(word[t + 2]), _parts(word[t + 3])
        for p in range(_PLACES):
            x, y = real[p], imag[p]
            in_phase, quadrature = x * a[0] + y * a[1], y * a[0] - x * a[1]
            for lag, (cos, sin) in ((2, b), (4, c), (6, d)):
                x, y = real[p + lag], imag[p + lag]
                in_phase += x * cos + y * sin
                quadrature += y * cos - x * sin
            sums[j, 0, p], sums[j, 1, p] = in_phase, quadrature


@inlined
def _parts(value: complex) -> tuple[np.float32, np.float32]:
    return np.float32(value.real), np.float32(value.imag)


@inlined
def _add_matches(
    sums: Real, runs: Integers, rotations: Complex, totals: Real, matches: Real
) -> None:
    """Add the power of one beam's `runs`, under each of `rotations`, to (offsets, ·) `matches`.

    Opposite offsets share their four real products, which `totals` gathers two runs at a time.
    """
    for offset in range(len(rotations) // 2 + 1):
        totals[:] = 0
        for cycle in range(0, len(runs), 2):
            j, k = runs[cycle], runs[cycle + 1]
            (cos_j, sin_j), (cos_k, sin_k) = (
                _parts(rotations[offset, j]),
                _parts(rotations[offset, k]),
            )
            for p in range(2 * _PLACES):
                one, other = sums[j, p], sums[k, p]
                totals[0, p] += one * cos_j + other * cos_k
                totals[1, p] += one * sin_j + other * sin_k
        opposite = len(rotations) - 1 - offset
        for p in range(_PLACES):
            real, imag = (
                totals[0, p] - totals[1, _PLACES + p],
                totals[0, _PLACES + p] + totals[1, p],
            )
            matches[offset, p] += real * real + imag * imag
        if opposite != offset:
            for p in range(_PLACES):
                real = totals[0, p] + totals[1, _PLACES + p]
                imag = totals[0, _PLACES + p] - totals[1, p]
                matches[opposite, p] += real * real + imag * imag


@kernel
def search(
    samples: Complex,
    first: int,
    bank: Real,
    word: Complex,
    runs_of_beam: Integers,
    rotations: Complex,
    sync: Real,
    dc: Complex,
) -> tuple[float, int]:
    """Look for the sync `word` at each half symbol of `SEARCH_SYMBOLS` from `sync[POSITION]`.

    Each beam's runs are summed under each of `rotations` (offsets, runs), which lie evenly about
    `sync[FREQUENCY]`, and their powers added over beams and antennas. Moves `sync` and `dc` to the
    best match. Returns the share of the energy that it explains, and its row of `rotations`.
    """
    antennas, taps, step = samples.shape[1], bank.shape[1], sync[STEP]
    (offsets, runs), length = rotations.shape, SEARCH_SYMBOLS + len(word)
    origin = math.floor(sync[POSITION])
    level = _level(samples, origin - first, origin - first + int(length * step), dc)
    if not level > 0.0:
        return 0.0, 0
    sync[SCALE] = 1.0 / level
    planes = derotate(samples, first, sync, dc, origin - taps // 2, int(length * step) + taps + 3)
    filtered = np.empty((antennas, 2 * length), np.complex64)
    filter_at(planes, bank, sync[POSITION] - origin, 0.5 * step, filtered)

    # From here on every inner loop runs along the places, in float32, so that it vectorises.
    seen, sums = np.empty((2, 2 * length), np.float32), np.empty((runs, 2, _PLACES), np.float32)
    totals, matches = (
        np.empty((2, 2 * _PLACES), np.float32),
        np.zeros((offsets, _PLACES), np.float32),
    )
    powers = np.zeros(2 * length, np.float32)
    for m in range(antennas):
        for n in range(2 * length):
            seen[0, n], seen[1, n] = filtered[m, n].real, filtered[m, n].imag
            powers[n] += seen[0, n] ** 2 + seen[1, n] ** 2
        _despread(seen, word, sums)
        for q in range(len(runs_of_beam)):
            _add_matches(sums.reshape(runs, -1), runs_of_beam[q], rotations, totals, matches)
    peaks, energies = np.zeros(_PLACES, np.float32), np.full(_PLACES, 1e-3, np.float32)
    for t in range(len(word)):
        later = powers[2 * t :]
        for p in range(_PLACES):
            energies[p] += later[p]
    for offset in range(offsets):
        for p in range(_PLACES):
            peaks[p] = max(peaks[p], matches[offset, p])
    place = (peaks / energies).argmax()
    sync[POSITION] += 0.5 * place * step
    share = peaks[place] * len(runs_of_beam) / (len(word) * energies[place])
    return float(share), int(matches[:, place].argmax())


@long_kernel
def scan(
    samples: Complex,
    first: int,
    bank: Real,
    word: Complex,
    runs_of_beam: Integers,
    rotations: Complex,
    sync: Real,
    dc: Complex,
    starts: Real,
    least_share: float,
) -> tuple[int, float, int]:
    """`search` from each of `starts`, up to a match. Returns how many that took, and its result."""
    share, offset = 0.0, 0
    for stretch in range(len(starts)):
        sync[POSITION] = starts[stretch]
        share, offset = search(samples, first, bank, word, runs_of_beam, rotations, sync, dc)
        if share >= least_share:
            return stretch + 1, share, offset
    return len(starts), share, offset
