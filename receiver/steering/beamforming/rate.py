"""The rate log₂ det(I + Wᴴ·W/σ²) of a channel, and the powers that make it greatest."""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel


@inlined
def eliminate(channels: Complex, k: int, snr: float, gram: Complex) -> None:
    """Leave the pivots of I + snr·Wᴴ·W, for W = channels[k], on `gram`'s diagonal.

    Their product is its determinant.
    """
    for a in range(channels.shape[2]):
        for b in range(a + 1):
            total = 0j
            for m in range(channels.shape[1]):
                total += channels[k, m, a].conjugate() * channels[k, m, b]
            total *= snr
            for c in range(b):
                total -= gram[a, c] * gram[b, c].conjugate() * (1.0 / gram[c, c].real)
            # No pivot is under 1, whatever the rounding.
            gram[a, b] = total if b < a else 1.0 + max(total.real, 0.0)


@kernel
def rate_and_outage(channels: Complex, noise: float, threshold: float) -> tuple[float, float]:
    """The mean rate of (K, M, Q) channels, and the share of them with one under `threshold`."""
    count, _, streams = channels.shape
    gram = np.empty((streams, streams), np.complex128)
    total = outages = 0.0
    for block in range(count):
        eliminate(channels, block, 1.0 / noise, gram)
        rate = 0.0
        for q in range(streams):
            rate += math.log2(gram[q, q].real)
        total += rate
        outages += rate < threshold
    return total / count, outages / count


def water_filling(gains: Real, noise: float, total: float) -> Real:
    """The powers, of this `total`, for modes whose power `gains` fall along the last axis."""
    rows = np.array(gains, float, order="C", ndmin=2)
    _fill(rows, float(noise), float(total))
    return rows.reshape(gains.shape)


@kernel
def _fill(gains: Real, noise: float, total: float) -> None:
    """Replace each row of gains with its powers."""
    for row in gains:
        strongest, level, sum_of_floors = max(row[0], 1e-300), math.inf, 0.0
        scale, first = noise / max(strongest, 1e-200 * noise), 1 / max(row[0] / strongest, 1e-30)
        for n in range(len(row)):
            # Counted from the first floor, or a weak channel's would swallow the power in rounding.
            row[n] = (1 / max(row[n] / strongest, 1e-30) - first) * scale if n else 0.0
            sum_of_floors += row[n]
            level = min(level, (total + sum_of_floors) / (n + 1))
        for n in range(len(row)):
            row[n] = max(level - row[n], 0.0)
