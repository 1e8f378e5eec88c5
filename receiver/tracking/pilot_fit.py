"""Least squares on each block's own pilots, and the noise that it leaves."""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.linalg import power
from receiver.quantile import quantile
from receiver.tracking.model_scores import MISSING

# Over the signal. Single-precision samples are no cleaner than this.
LEAST_NOISE = 1e-9
# Under a converter's step, most blocks' pilots can round alike and show no noise at all.
_FAINTEST_BURST = 1e-4


@kernel
def fit_pilots(blocks: Complex, inverse: Complex) -> tuple[Complex, float, float, Real]:
    """From (B, M, ·) blocks, and the (Tp, Q) pseudo-inverse of their pilots.

    Returns (B, M, Q) estimates in a unit that makes a usual sample 1; that unit; σ² in it, or 0
    without spare pilots; and each block's noise over σ². That is more than 1 where a burst has
    hit the pilots, and MISSING for a block that is of no use.
    """
    (count, antennas, symbols), (length, streams) = blocks.shape, inverse.shape
    powers, spare, used = np.zeros(count), np.empty(count), 0
    for b in range(count):
        for m in range(antennas):
            for t in range(symbols):
                powers[b] += power(blocks[b, m, t])
        powers[b] /= antennas * symbols
        if 1e-280 < powers[b] < 1e280:
            spare[used], used = powers[b], used + 1
    usual = quantile(spare[:used], 0.5) if used else 1.0
    seen, scale = np.zeros((count, antennas, streams), np.complex128), 1.0 / math.sqrt(usual)
    noises, excesses = np.zeros(count), np.full(count, MISSING)
    freedom, used = antennas * (length - streams), 0
    for b in range(count):
        if 1e-280 < powers[b] < min(1e280, 1e12 * usual):
            left = 0.0
            for m in range(antennas):
                for t in range(length):
                    left += power(blocks[b, m, t]) / usual
                for q in range(streams):
                    total = 0j
                    for t in range(length):
                        total += blocks[b, m, t] * inverse[t, q]
                    seen[b, m, q] = total * scale
                    left -= power(total * scale) * length
            noises[b] = spare[used] = max(left, 0.0) / max(freedom, 1) + LEAST_NOISE
            excesses[b], used = 1.0, used + 1
    if not (freedom and used):
        return seen, math.sqrt(usual), 0.0, excesses
    limit = quantile(spare[:used], 0.5) * (1 + 5 / math.sqrt(freedom) + 20 / freedom)
    limit = max(limit, _FAINTEST_BURST)
    noise = quiet = 0.0
    for b in range(used):
        if spare[b] <= limit:
            noise, quiet = noise + spare[b], quiet + 1
    for b in range(count):
        if noises[b] > limit:
            # Few samples show a burst's strength, so it is allowed to be greater.
            excesses[b] = min(2 * noises[b] * quiet / noise, 0.5 * MISSING)
    return seen, math.sqrt(usual), noise / quiet, excesses


@kernel
def pilot_residuals(
    blocks: Complex, seen: Complex, unit: float, pilots: Complex, chosen: Integers
) -> Complex:
    """(chosen, Tp, M): what `fit_pilots` has left of the (Q, Tp) `pilots`."""
    left = np.empty((len(chosen), pilots.shape[1], blocks.shape[1]), np.complex128)
    for n in range(len(chosen)):
        for t in range(pilots.shape[1]):
            for m in range(blocks.shape[1]):
                left[n, t, m] = blocks[chosen[n], m, t] * (1.0 / unit)
                for q in range(len(pilots)):
                    left[n, t, m] -= seen[chosen[n], m, q] * pilots[q, t]
    return left
