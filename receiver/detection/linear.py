"""Soft detection by linear MMSE, for streams that the precoder has kept apart.

Its cost grows with the levels of one axis, and in proportion to the streams. Each axis gets exact
LLRs for Gaussian interference.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Flags, Integers, Real
from irs_link.compiling.lanes import LANES, lesser, load, scratch, singles, store
from irs_link.jit import inlined, kernel
from irs_link.phy.constellation import MOST_AXIS_BITS
from receiver.detection.single import limited, logarithm, power_of_half
from receiver.detection.soft_detect import LLR_LIMIT
from receiver.linalg import power

# W is taken as constant over so few symbols that the error is a tenth of the noise.
_SHORTEST_STRETCH, _LONGEST_STRETCH, _STRETCH_ERROR = 4, 32, 0.1
_SIDES, _BITS_A_NAT = 2 * MOST_AXIS_BITS, 1 / math.log(2)


@kernel
def mmse_filter(channel: Complex, weights: Complex, errors: Real) -> float:
    """For an (M, Q) channel over the noise's deviation: weights = (I + WᴴW)⁻¹·Wᴴ, and that
    inverse's diagonal. Returns det(I + WᴴW)."""
    (antennas, streams), determinant = channel.shape, 1.0
    work = np.zeros((streams, 2 * streams), np.complex128)
    for q in range(streams):
        work[q, q] = work[q, streams + q] = 1.0
        for other in range(streams):
            for m in range(antennas):
                work[q, other] += channel[m, q].conjugate() * channel[m, other]
    for q in range(streams):
        scale, determinant = 1.0 / work[q, q].real, determinant * work[q, q].real
        for column in range(2 * streams):
            work[q, column] *= scale
        for other in range(streams):
            factor = work[other, q] if other != q else 0j
            for column in range(2 * streams):
                work[other, column] -= factor * work[q, column]
    for q in range(streams):
        errors[q] = min(max(work[q, streams + q].real, 1e-9), 1.0 - 1e-9)
        for m in range(antennas):
            weights[q, m] = 0.0
            for other in range(streams):
                weights[q, m] += work[q, streams + other] * channel[m, other].conjugate()
    return determinant


@kernel
def demap(values: Real, sharpness: Real, levels: Real, llrs: Real, evidence: Real) -> None:
    """(bits, T) `llrs` of one axis, whose log-likelihood is −sharpness·(value − level)².

    Adds to `evidence` the log of how much better a Gaussian of the same power explains each value.
    """
    bits, length = llrs.shape
    signal, sums = 0.0, scratch(_SIDES, singles(0))
    for level in levels:
        signal += level * level / len(levels)
    for t in range(0, length, LANES):
        value, sharp = singles(load(values, (t,))), singles(load(sharpness, (t,)))
        least = singles(math.inf)
        for level in levels:
            least = lesser(least, (value - level) * (value - level))
        for side in range(2 * bits):
            sums[side] = singles(0)
        for label in range(len(levels)):
            miss = value - levels[label]
            weight = power_of_half(abs(miss * miss - least) * (sharp * _BITS_A_NAT))
            for bit in range(bits):
                sums[2 * bit + (label >> (bits - 1 - bit) & 1)] += weight
        for bit in range(bits):
            llr = logarithm(sums[2 * bit] / sums[2 * bit + 1])
            store(llrs, (bit, t), limited(llr, -LLR_LIMIT, LLR_LIMIT))
        widening = 1 + 2 * signal * sharp
        gain = (least - value * value / widening) * sharp - 0.5 * logarithm(widening)
        gain -= logarithm((sums[0] + sums[1]) / len(levels))
        store(evidence, (t,), singles(load(evidence, (t,))) + gain)


@inlined
def _stretch(channel: Complex, rotation: float, noise: float, length: int) -> int:
    """Over a share s of a block, a steady change d leaves a mean square error of |d·s|²/12."""
    change = 1e-300
    for m in range(channel.shape[1]):
        for q in range(channel.shape[2]):
            change += power(channel[1, m, q] + 1j * rotation * channel[0, m, q]) / channel.shape[1]
    symbols = length * math.sqrt(12 * _STRETCH_ERROR * noise / change)
    return int(max(symbols, _SHORTEST_STRETCH)) if symbols < _LONGEST_STRETCH else _LONGEST_STRETCH


@kernel
def harmless_noises(channels: Complex, noises: Real, needed_sinrs: Real) -> Real:
    """The (K,) `noises`, each raised until some layer of (K, M, Q) has no more than it needs."""
    count, antennas, streams = channels.shape
    channel, weights = np.empty_like(channels[0]), np.empty((streams, antennas), np.complex128)
    raised, errors = np.empty(count), np.empty(streams)
    for k in range(count):
        unit, spare = 1.0 / math.sqrt(noises[k]), math.inf
        for m in range(antennas):
            for q in range(streams):
                channel[m, q] = channels[k, m, q] * unit
        mmse_filter(channel, weights, errors)
        for q in range(streams):
            spare = (
                min(spare, (1.0 / errors[q] - 1.0) / needed_sinrs[q]) if needed_sinrs[q] else spare
            )
        raised[k] = noises[k] * spare if spare > 1 else noises[k]
    return raised


@kernel
def detect_linearly(
    blocks: Complex,
    channels: Complex,
    rotation: float,
    noises: Real,
    widening: float,
    distortion: float,
    bits_per_layer: Integers,
    levels: Real,
    is_data: Flags,
    llrs: Real,
    symbols: Complex,
    likelihoods: Real,
) -> Real:
    """Fill `llrs` (K, Td, bits), `symbols` (K, Q, Td) and each instant's log-likelihood (K, Td).

    Returns (K,): how far the least likely instant lies below what is usual, in nats.

    `channels` (K, 2, M, Q) holds W at the pilots' middle and its change in a block's length, and
    W also turns by `rotation` in that time. A block whose noise is infinite is left out. Each
    layer's error is the filter's plus `distortion`, times `widening`. Row d of `levels` holds an
    axis for symbols of d bits. Instants that are not `is_data` (K, Td) give no evidence.
    """
    count, antennas, length = blocks.shape
    streams, data_symbols = symbols.shape[1:]
    channel, weights = np.empty_like(channels[0, 0]), np.empty((streams, antennas), np.complex128)
    errors, axes = np.empty(streams), np.empty((streams, 2, data_symbols), np.float32)
    sharpness = np.empty((streams, data_symbols), np.float32)
    soft = np.empty((llrs.shape[2], data_symbols), np.float32)
    misfits, surprises = np.empty(data_symbols, np.float32), np.zeros(count)
    pilot_symbols = length - data_symbols
    for k in range(count):
        if not noises[k] < np.inf:
            continue
        unit = 1.0 / math.sqrt(noises[k])
        stretch = _stretch(channels[k], rotation, noises[k], length)
        for first in range(0, data_symbols, stretch):
            stop = min(first + stretch, data_symbols)
            time = (pilot_symbols + first + stop) / (2.0 * length)
            scale = unit * complex(math.cos(rotation * time), math.sin(rotation * time))
            for m in range(antennas):
                for q in range(streams):
                    channel[m, q] = (channels[k, 0, m, q] + time * channels[k, 1, m, q]) * scale
            volume = math.log(mmse_filter(channel, weights, errors)) + antennas * math.log(
                noises[k]
            )
            for t in range(first, stop):
                # yᴴ·C⁻¹·y, for the covariance C of Gaussian symbols and noise.
                distance = 0.0
                for m in range(antennas):
                    distance += power(blocks[k, m, pilot_symbols + t] * unit)
                for q in range(streams):
                    estimate = matched = 0j
                    for m in range(antennas):
                        seen = blocks[k, m, pilot_symbols + t] * unit
                        estimate += weights[q, m] * seen
                        matched += channel[m, q].conjugate() * seen
                    distance -= (matched.conjugate() * estimate).real
                    estimate /= 1.0 - errors[q]
                    axes[q, 0, t], axes[q, 1, t] = estimate.real, estimate.imag
                    symbols[k, q, t] = estimate
                    sharpness[q, t] = 1.0 / (errors[q] / (1.0 - errors[q]) + distortion) / widening
                misfits[t], likelihoods[k, t] = min(max(distance, 0.0), 1e6) - antennas, -volume
        bit = 0
        for q in range(streams):
            for axis in range(min(bits_per_layer[q], 2)):
                bits = max(bits_per_layer[q] // 2, 1)
                alphabet = levels[bits_per_layer[q], : 1 << bits]
                demap(axes[q, axis], sharpness[q], alphabet, soft[bit : bit + bits], misfits)
                bit += bits
        for t in range(data_symbols):
            likelihoods[k, t] = (likelihoods[k, t] - misfits[t]) * is_data[k, t]
            surprises[k] = max(surprises[k], misfits[t] * is_data[k, t])
            for bit in range(len(soft)):
                llrs[k, t, bit] = soft[bit, t]
    return surprises
