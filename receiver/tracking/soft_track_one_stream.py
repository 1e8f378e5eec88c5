"""`soft_track.track_softly` for one stream of BPSK or QPSK, with spare pilots and given priors.

The two axes then decouple: an LLR is the matched filter's output, and a soft symbol its tanh. So
each pass over a block's data is one loop of float32 that vectorises. On OFDM's many short blocks
that takes about half the time.
"""

import math

import numpy as np

from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import inlined, kernel
from receiver.detection.soft_detect import LLR_LIMIT
from receiver.linalg import power
from receiver.results import EVM, ITERATIONS, NOISE_VARIANCE, VALID
from receiver.tracking.kalman import blend
from receiver.tracking.learning import NOISE, learn_noise, learn_pair

single = np.float32


@inlined
def _tanh(value: single) -> single:
    """To 1e-4, by Lambert's continued fraction."""
    x = min(max(value, single(-4.97)), single(4.97))
    y = x * x
    above = single(135135) + y * (single(17325) + y * (single(378) + y))
    return x * above / (single(135135) + y * (single(62370) + y * (single(3150) + y * single(28))))


@inlined
def _match(planes: Real, channel: Complex, gain: float, matched: Real) -> None:
    """matched (2, Td) = gain·wᴴ·y, from (M, 2, Td)."""
    for m in range(len(channel)):
        real, imag = single(gain * channel[m].real), single(gain * channel[m].imag)
        for t in range(matched.shape[1]):
            first = real * planes[m, 0, t] + imag * planes[m, 1, t]
            second = real * planes[m, 1, t] - imag * planes[m, 0, t]
            matched[0, t] = first + matched[0, t] if m else first
            matched[1, t] = second + matched[1, t] if m else second


@inlined
def _soften(matched: Real, has_quadrature: bool) -> float:
    """From half the LLRs to the signs' means. Returns their energy."""
    energy, weight = single(0), single(has_quadrature)
    for t in range(matched.shape[1]):
        first, second = _tanh(matched[0, t]), _tanh(matched[1, t]) * weight
        matched[0, t], matched[1, t] = first, second
        energy += first * first + second * second
    return float(energy)


@inlined
def _correlate(planes: Real, m: int, soft: Real) -> complex:
    real = imag = single(0)
    for t in range(soft.shape[1]):
        real += planes[m, 0, t] * soft[0, t] + planes[m, 1, t] * soft[1, t]
        imag += planes[m, 1, t] * soft[0, t] - planes[m, 0, t] * soft[1, t]
    return complex(real, imag)


@inlined
def _axis(llr: single, level: single, gain: single, kept: single) -> tuple[single, single, single]:
    """The limited LLR, the equalised amplitude, and its distance from the decision."""
    decided = -level if llr < 0 else level
    miss = llr * gain - decided * kept
    return min(max(llr, single(-LLR_LIMIT)), single(LLR_LIMIT)), decided + miss, miss


@inlined
def _report(matched: Real, gram: float, level: float, k: int, llrs: Real, symbols: Real) -> float:
    """Write row `k` from the LLRs in `matched`. Returns the EVM."""
    length, error = matched.shape[1], single(0)
    scales = single(level), single(0.25 / (level * (gram + 1e-3))), single(gram / (gram + 1e-3))
    # Unsigned indices, since the test for a negative one would stop the loops vectorising.
    if llrs.shape[1] == length:
        for t in range(length):
            llrs[k, t], symbols[k, np.uint64(2 * t)], miss = _axis(matched[0, t], *scales)
            error += miss * miss
    else:
        for t in range(length):
            even, odd = np.uint64(2 * t), np.uint64(2 * t + 1)
            first, second = _axis(matched[0, t], *scales), _axis(matched[1, t], *scales)
            llrs[k, even], llrs[k, odd] = first[0], second[0]
            symbols[k, even], symbols[k, odd] = first[1], second[1]
            error += first[2] * first[2] + second[2] * second[2]
    return math.sqrt(error / length)


@kernel
def track_one_stream(
    blocks: Real,
    pilots: Complex,
    refits: int,
    priors: Complex,
    learnt: Real,
    bits: Bits,
    llrs: Real,
    symbols: Real,
    channels: Complex,
    quality: Real,
) -> None:
    """`blocks` (B, M, ·) and `symbols` (B, ·) are real views, and `pilots` is (Tp,)."""
    count, antennas, width = blocks.shape
    known, length = len(pilots), width // 2 - len(pilots)
    has_quadrature = llrs.shape[1] > length
    level = 0.5**0.5 if has_quadrature else 1.0
    planes, matched = np.empty((antennas, 2, length), single), np.empty((2, length), single)
    pilot_match, channel = np.empty(antennas, np.complex128), np.empty(antennas, np.complex128)
    for k in range(count):
        energy = left = 0.0
        for m in range(antennas):
            for n in range(width):
                energy += blocks[k, m, n] * blocks[k, m, n]
        if not 1e-290 < energy < 1e290:
            continue
        unit = math.sqrt(energy)
        for m in range(antennas):
            total = 0j
            for t in range(known):
                value = complex(blocks[k, m, 2 * t], blocks[k, m, 2 * t + 1])
                total, left = total + value * pilots[t].conjugate(), left + power(value)
            pilot_match[m], left = total, left - power(total) / known
            for t in range(length):
                planes[m, 0, t] = blocks[k, m, np.uint64(2 * (known + t))] * (1.0 / unit)
                planes[m, 1, t] = blocks[k, m, np.uint64(2 * (known + t) + 1)] * (1.0 / unit)
        learn_noise(learnt, left, antennas * (known - 1), energy / (antennas * (known + length)))

        noise, fitted, informative = learnt[NOISE], float(known), float(known)
        for iteration in range(refits + 1):
            if iteration:
                fitted = known + length
                informative = known + level * level * _soften(matched, has_quadrature)
            product, earlier, later, strength, doubt = 0j, 0.0, 0.0, 0.0, 0.0
            for m in range(antennas):
                # The pilots are in the prior already, so they count again only if they defy it.
                prior, spread, fit = priors[k, 0, m, 0], 0.0, pilot_match[m]
                if iteration:
                    spread = priors[k, 1, m, 0].real
                    fit += _correlate(planes, m, matched) * (level * unit)
                fit *= 1.0 / fitted
                channel[m], variance = blend(
                    fit, noise / fitted, noise / informative, prior, spread
                )
                strength, doubt = strength + power(channel[m]), doubt + variance
                product += prior.conjugate() * fit
                earlier, later = earlier + power(prior), later + power(fit)
            # What is still unknown of W acts on the data as more noise.
            disturbance = noise + doubt / antennas
            gain = (4 if iteration == refits else 2) * level * unit / disturbance
            _match(planes, channel, gain, matched)

        quality[k, EVM] = _report(matched, strength / disturbance, level, k, llrs, symbols)
        quality[k, VALID], quality[k, NOISE_VARIANCE], quality[k, ITERATIONS] = 1.0, noise, refits
        learn_pair(learnt, product, earlier, later)
        for m in range(antennas):
            channels[k, m, 0] = channel[m]
    every_bit, every_llr = bits.reshape(-1), llrs.reshape(-1)
    for n in range(len(every_bit)):
        every_bit[n] = every_llr[n] < 0
