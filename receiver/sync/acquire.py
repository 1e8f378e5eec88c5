"""Finds a preamble at any level, time and carrier offset, and decodes its header."""

import math

import numpy as np

from irs_link.arrays import Bits, Complex, Integers, Real
from irs_link.jit import kernel
from receiver.linalg import power
from receiver.sync.demodulate import (
    FREQUENCY,
    POSITION,
    SCALE,
    STEP,
    derotate,
    filter_at,
)

SEARCH_SYMBOLS = 64


@kernel
def _level(samples: Complex, low: int, high: int, dc: Complex) -> float:
    """Write the mean of samples[low:high] to `dc`, and return the RMS about it."""
    low, high = max(low, 0), min(high, len(samples))
    energy, count = 0.0, max(high - low, 1)
    for m in range(samples.shape[1]):
        dc[m] = 0.0
        for n in range(low, high):
            dc[m] += np.complex128(samples[n, m]) * (1.0 / count)
        for n in range(low, high):
            energy += power(samples[n, m] - dc[m])
    return math.sqrt(energy / count)


@kernel
def search(
    samples: Complex,
    first: int,
    bank: Real,
    word: Complex,
    runs_of_beam: Integers,
    spins: Complex,
    sync: Real,
    dc: Complex,
) -> tuple[float, int]:
    """Look for the sync `word` at each half symbol of `SEARCH_SYMBOLS` from `sync[POSITION]`.

    Each beam's runs are summed under every row of `spins` (offsets, runs), and their powers added
    over beams and antennas. Moves `sync` and `dc` to the best match. Returns the share of the
    energy that it explains, and its row of `spins`.
    """
    antennas, taps, step = samples.shape[1], bank.shape[1], sync[STEP]
    (offsets, runs), (streams, cycles) = spins.shape, runs_of_beam.shape
    run, length = len(word) // runs, SEARCH_SYMBOLS + len(word)
    origin = math.floor(sync[POSITION])
    level = _level(samples, origin - first, origin - first + int(length * step), dc)
    if not level > 0.0:
        return 0.0, 0
    sync[SCALE], sync[FREQUENCY] = 1.0 / level, 0.0
    planes = derotate(samples, first, sync, dc, origin - taps // 2, int(length * step) + taps + 3)
    seen, sums = np.empty((antennas, length), np.complex128), np.empty(runs, np.complex128)
    matches, start = np.empty(offsets), sync[POSITION]
    best, best_offset = 0.0, 0
    for half in range(2):
        filter_at(planes, bank, start - origin + 0.5 * half * step, step, seen)
        for shift in range(SEARCH_SYMBOLS):
            matches.fill(0)
            energy = 1e-3
            for m in range(antennas):
                for j in range(runs):
                    sums[j] = 0.0
                    for t in range(j * run, (j + 1) * run):
                        sums[j] += seen[m, shift + t] * word[t].conjugate()
                        energy += power(seen[m, shift + t])
                for offset in range(offsets):
                    for q in range(streams):
                        total = 0j
                        for cycle in range(cycles):
                            j = runs_of_beam[q, cycle]
                            total += sums[j] * spins[offset, j]
                        matches[offset] += power(total)
            for offset in range(offsets):
                share = matches[offset] * streams / (len(word) * energy)
                if share > best:
                    best, best_offset = share, offset
                    sync[POSITION] = start + (shift + 0.5 * half) * step
    return best, best_offset


@kernel
def decode_header(
    symbols: Complex, beams: Complex, known: int, outputs: Integers, steps: int
) -> Bits:
    """Combine the antennas by the first `known` of (M, ·) uncovered symbols, then Viterbi-decode.

    `outputs` gives the two coded bits for each 7-bit register, newest bit highest.
    """
    soft = np.zeros(steps, np.complex128)
    for m in range(len(symbols)):
        for q in range(len(beams)):
            gain = 0j
            for t in range(known):
                gain += symbols[m, t] * beams[q, t].conjugate()
            for t in range(steps):
                soft[t] += symbols[m, known + t] * (gain * beams[q, known + t]).conjugate()
    scores, grown = np.full(64, -np.inf), np.empty(64)
    scores[0] = 0.0
    oldest = np.empty((steps, 64), np.uint8)
    for t in range(steps):
        real, imag = soft[t].real, soft[t].imag
        branches = (real + imag, real - imag, imag - real, -real - imag)
        for state in range(64):
            zero = scores[(2 * state) & 63] + branches[outputs[2 * state]]
            one = scores[(2 * state + 1) & 63] + branches[outputs[2 * state + 1]]
            grown[state], oldest[t, state] = max(zero, one), one > zero
        scores, grown = grown, scores
    bits, state = np.empty(steps, np.uint8), 0
    for t in range(steps - 1, -1, -1):
        bits[t] = state >> 5
        state = (2 * state + oldest[t, state]) & 63
    return bits
