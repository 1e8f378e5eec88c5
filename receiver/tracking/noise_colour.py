"""Tells white noise from distortion that has passed through the channel with the signal.

The pulses' own interference, a transmitter's compression and phase noise give y = W·(x + e) + n.
Their covariance is σ²·I + ε·W·Wᴴ, so they spare a weak layer, which white noise would drown.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.jit import kernel
from receiver.linalg import column_gram, eigenvectors, peak, power

# Of ε·P/σ², for the signal's power P on an antenna, in steps of 2 dB.
_RATIOS = np.append(0, 10 ** np.arange(-1, 7, 0.2))
# In nats. White noise gains this much less than once in a thousand frames.
_SIGNIFICANT = 6.0
_MOST_BLOCKS = 24


def a_few_of(blocks: Integers) -> Integers:
    """Enough for a statistic of the frame, and spread over it."""
    return blocks[:: -(-len(blocks) // _MOST_BLOCKS) or 1].copy()


@kernel
def coloured_share(channels: Complex, residuals: Complex, freedom: int) -> float:
    """The share of ε·W·Wᴴ in the power of (B, T, M) residuals, by maximum likelihood.

    `channels` is (B, M, Q), and each antenna's residuals in a block have `freedom` independent
    values.
    """
    (count, antennas, streams), unit, size = channels.shape, peak(residuals), peak(channels)
    if not (unit and size):
        return 0.0
    gram, direction = np.empty((streams, streams), np.complex128), np.empty(antennas, np.complex128)
    gains, energies = np.zeros((count, streams)), np.zeros((count, streams))
    beside = signal = 0.0
    for value in residuals.flat:
        beside += power(value * (1.0 / unit))
    for b in range(count):
        column_gram(channels[b], gram)
        strengths, modes = eigenvectors(gram)
        for q in range(streams):
            if strengths[q] > 1e-12 * strengths[-1] > 0:
                scale = 1.0 / (math.sqrt(strengths[q]) * unit)
                for m in range(antennas):
                    direction[m] = 0.0
                    for other in range(streams):
                        direction[m] += (channels[b, m, other] * modes[other, q]).conjugate()
                for t in range(residuals.shape[1]):
                    along = 0j
                    for m in range(antennas):
                        along += direction[m] * residuals[b, t, m]
                    energies[b, q] += power(along * scale)
                gains[b, q] = strengths[q] / size / size
                beside, signal = beside - energies[b, q], signal + gains[b, q] / (count * antennas)
    best = least = if_white = 0.0
    for ratio in _RATIOS:
        white, cost = max(beside, 0.0), 0.0
        for b in range(count):
            volume = 1.0
            for q in range(streams):
                width = 1.0 + ratio * gains[b, q] / signal
                white, volume = white + energies[b, q] / width, volume * width
            cost += math.log(volume)
        cost = freedom * (cost + count * antennas * math.log(white))
        if not ratio:
            least = if_white = cost
        if cost < least:
            best, least = ratio, cost
    return best / (1 + best) if if_white - least > _SIGNIFICANT else 0.0
