"""The rate log₂ det(I + Wᴴ·W/σ²) of a channel, and the precoder that makes it greatest."""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel


@inlined
def eliminate(channel: Complex, snr: float, gram: Complex) -> None:
    """Leave the pivots of I + snr·Wᴴ·W, whose product is its determinant, on `gram`'s diagonal."""
    for a in range(channel.shape[1]):
        for b in range(a + 1):
            total = 0j
            for m in range(channel.shape[0]):
                total += channel[m, a].conjugate() * channel[m, b]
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
        eliminate(channels[block], 1.0 / noise, gram)
        rate = 0.0
        for q in range(streams):
            rate += math.log2(gram[q, q].real)
        total += rate
        outages += rate < threshold
    return total / count, outages / count


def water_filling(channel: Complex, noise: float) -> Complex:
    """V·√p, (Q, Q): the modes of an (M, Q) channel, strongest first, sharing a power of Q."""
    gains, modes = np.linalg.eigh(channel.conj().T @ channel)
    streams = len(gains)
    if gains[-1] <= 0:
        return np.eye(streams, dtype=complex)
    floors: Real = noise / np.maximum(gains[::-1], 1e-30 * gains[-1])
    floors -= floors[0]  # or a very weak channel's would swallow the power in rounding
    level = np.min((streams + np.cumsum(floors)) / np.arange(1, streams + 1))
    return np.array(modes[:, ::-1] * np.sqrt(np.maximum(level - floors, 0)), complex)
