"""What the three symbols of an OFDM preamble show: the header, the noise and the delays."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from irs_link.phy.preamble import CODED_SYMBOLS
from receiver.linalg import power
from receiver.quantile import quantile

# Of the channel's power: a prefix's place is as good as the best while it loses no more.
_SAME_COVER = 0.002
# Over the upper quartile. A tone must not outweigh the other subcarriers.
_TALLEST = 4.0


class Delays(NamedTuple):
    """In samples."""

    mean: float
    first: int
    """The earliest that the prefix covers."""
    from_first: Real
    """Of each power in `profile`."""
    profile: Real
    beyond_prefix: float
    """The share of the power that the prefix misses."""


@kernel
def compare_symbols(
    seen: Complex, covers: Complex, used: Integers
) -> tuple[Complex, Complex, float, float, float, float]:
    """From (used, M, 3) symbols, which it overwrites.

    Returns the (M, used) channel, a row of 1 and the header's soft symbols, and σ²; then how alike
    the first two symbols are, the turn between them, and the odds against noise in nats.
    """
    count, antennas, _ = seen.shape
    sizes = np.empty(2 * count * antennas)
    for u in range(count):
        for m in range(antennas):
            for j in range(2):
                sizes[2 * (u * antennas + m) + j] = math.sqrt(power(seen[u, m, j + 1]))
    limit = _TALLEST * quantile(sizes, 0.75)
    channel = np.empty((antennas, count), np.complex128)
    header = np.zeros((1, 1 + CODED_SYMBOLS), np.complex128)
    product, noise, first_energy, second_energy, even = 0j, 0.0, 0.0, 0.0, 0
    spread = 0.0
    for u in range(count):
        for m in range(antennas):
            for j in range(3):
                if power(seen[u, m, j]) > limit * limit:
                    seen[u, m, j] *= limit / abs(seen[u, m, j])
            first = seen[u, m, 0] * covers[0, u].conjugate()
            channel[m, u] = second = seen[u, m, 1] * covers[1, u].conjugate()
            third = seen[u, m, 2] * covers[2, u].conjugate()
            header[0, 1 + u % CODED_SYMBOLS] += second.conjugate() * third
            if used[u] & 1:
                noise += power(seen[u, m, 0])
            else:
                product, even = product + first.conjugate() * second, even + 1
                first_energy += power(first)
                spread += power(first) * power(second)
                second_energy += power(second)
    share = abs(product) / (math.sqrt(first_energy) * math.sqrt(second_energy) + 1e-150)
    turn, largest = cmath.phase(product), 1e-300
    for soft in header[0]:
        largest = max(largest, abs(soft))
    back = cmath.rect(1.0 / largest, -turn)
    for n in range(header.shape[1]):
        header[0, n] = header[0, n] * back if n else 1.0
    # Term by term, since a tone or coloured noise puts its weight on a few subcarriers.
    nats = power(product) / (spread + 1e-300)
    return channel, header, noise / (count * antennas - even), share, turn, nats


@kernel
def place_prefix(
    responses: Complex, floor: float, lead: int, prefix: int
) -> tuple[float, int, Real, Real, float]:
    """`Delays`, from the combs' (Q, M, size) impulse responses, whose noise sums to `floor`."""
    streams, antennas, size = responses.shape
    powers = np.zeros(size)
    for q in range(streams):
        for m in range(antennas):
            for n in range(size):
                powers[n] += power(responses[q, m, n])
    strongest = -lead
    for delay in range(-lead, lead + 1):
        if powers[delay] > powers[strongest]:
            strongest = delay
    # Each comb repeats the profile, so only one repetition around the strongest delay counts.
    period = size // (2 * streams) if streams > 1 else size
    earliest, profile, top = strongest - period // 3, np.empty(period), 0
    for n in range(period):
        profile[n] = powers[earliest + n - size * (earliest + n >= size)]
        if profile[n] > profile[top]:
            top = n
    threshold = (1 + 8 / math.sqrt(antennas * streams)) * floor
    sums, moment = np.zeros(period + 1), 0.0
    for n in range(period):
        clear = profile[n] - floor if profile[n] > threshold else 0.0
        clear = profile[n] + 1e-300 if n == top else clear
        sums[n + 1], moment = sums[n] + clear, moment + clear * (earliest + n)

    covered, most = np.empty(period + prefix), 0.0
    for last in range(len(covered)):
        covered[last] = sums[min(last + 1, period)] - sums[max(last - prefix, 0)]
        most = max(most, covered[last])
    good, found = np.zeros(len(covered), np.int64), 0
    for last in range(len(covered)):
        if covered[last] >= most - _SAME_COVER * sums[-1]:
            good[found], found = last, found + 1
    first, delays = earliest - prefix + good[found // 2], np.empty(period)
    for n in range(period):
        delays[n] = earliest + n - first
    return moment / sums[-1], first, delays, profile, max(1 - most / sums[-1], 0.0)
