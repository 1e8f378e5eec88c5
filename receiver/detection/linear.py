"""Soft detection by linear MMSE, for streams that the precoder has kept apart.

Its cost grows with the levels of one axis, and in proportion to the streams. Each axis gets exact
LLRs for Gaussian interference.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Flags, Integers, Real
from irs_link.compiling.lanes import (
    LANES,
    doubles,
    load,
    nearest,
    scratch,
    singles,
    store,
    store_down,
)
from irs_link.jit import inlined, kernel
from irs_link.phy.coded.mcs import axis_table
from irs_link.phy.constellation import MOST_AXIS_BITS
from receiver.detection.single import limited, logarithm, power_of_half
from receiver.detection.soft_detect import LLR_LIMIT
from receiver.linalg import power

# W is taken as constant over so few symbols that the error is a tenth of the noise.
_SHORTEST_STRETCH, _LONGEST_STRETCH, _STRETCH_ERROR = 4, 32, 0.1
_MOST_LEVELS, _BITS_A_NAT = 1 << MOST_AXIS_BITS, 1 / math.log(2)
LEVELS = axis_table().astype(np.float32)


class Layers(NamedTuple):
    """What all blocks of a frame share."""

    bits: Integers
    """(Q,) of a symbol."""
    rotation: float
    distortion: float
    """These two are `Csi.rotation` and `Csi.layer_distortion`."""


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


@inlined
def demap(
    values: Real, sharpness: Real, levels: Real, llrs: Real, column: int, evidence: Real
) -> None:
    """One axis, whose log-likelihood is −sharpness·(value − level)², from `column` of (T, ·) on.

    Adds to `evidence` the log of how much better a Gaussian of the same power explains each value.
    """
    width, weights = len(levels), scratch(_MOST_LEVELS, singles(0))
    bits, signal, step = 1, 0.0, np.float32(math.inf)
    for level in levels:
        signal, step = signal + level * level / width, min(step, abs(level))
    while 1 << bits < width:
        bits += 1
    # In steps the levels are odd numbers, so the nearest gets a weight of exactly 1.
    odd = scratch(_MOST_LEVELS, np.float32(0))
    for label in range(width):
        odd[label] = np.rint(levels[label] / step)
    for t in range(0, len(values), LANES):
        value, sharp = load(values, (t,)), load(sharpness, (t,))
        closest = 2 * limited(nearest(value * (0.5 / step) - 0.5), -width / 2, width / 2 - 1) + 1
        mirrored, steep = value * (2 / step) - closest, sharp * (_BITS_A_NAT * step * step)
        for label in range(width):
            excess = (closest - odd[label]) * (mirrored - odd[label])
            weights[label] = power_of_half(abs(excess) * steep)
        # Summing neighbours takes out the last bit, and leaves the same problem with one less.
        for bit in range(bits - 1, -1, -1):
            zero = one = singles(0)
            for label in range(1 << bit):
                zero, one = zero + weights[2 * label], one + weights[2 * label + 1]
                weights[label] = weights[2 * label] + weights[2 * label + 1]
            llr = limited(logarithm(zero / one), -LLR_LIMIT, LLR_LIMIT)
            store_down(llrs, (t, column + bit), llr)
        widening, miss = 1 + 2 * signal * sharp, value - closest * step
        gain = (miss * miss - value * value / widening) * sharp
        gain -= 0.5 * logarithm(widening * weights[0] * weights[0] / (width * width))
        store(evidence, (t,), load(evidence, (t,)) + gain)


@kernel
def demap_symbols(
    axes: Real, sharpness: Real, bits: int, llrs: Real, column: int, evidence: Real
) -> None:
    """Both (2, T) `axes` of symbols that carry `bits`."""
    depth = max(bits // 2, 1)
    for axis in range(min(bits, 2)):
        demap(
            axes[axis], sharpness, LEVELS[bits, : 1 << depth], llrs, column + axis * depth, evidence
        )


@inlined
def _stretch(channel: Complex, rotation: float, noise: float, length: int) -> int:
    """Over a share s of a block, a steady change d leaves a mean square error of |d·s|²/12."""
    change = 1e-300
    for m in range(channel.shape[1]):
        for q in range(channel.shape[2]):
            change += power(channel[1, m, q] + 1j * rotation * channel[0, m, q]) / channel.shape[1]
    symbols = length * math.sqrt(12 * _STRETCH_ERROR * noise / change)
    if not symbols < _LONGEST_STRETCH:
        return _LONGEST_STRETCH
    return int(min(max(symbols, _SHORTEST_STRETCH), LANES))


@kernel
def harmless_noise(channel: Complex, noise: float, bits: Integers, needed_sinrs: Real) -> float:
    """`noise`, raised until some layer of the (M, Q) channel has no more than its `bits` need."""
    (antennas, streams), unit, spare = channel.shape, 1.0 / math.sqrt(noise), math.inf
    scaled, weights = np.empty_like(channel), np.empty((streams, antennas), np.complex128)
    errors = np.empty(streams)
    for m in range(antennas):
        for q in range(streams):
            scaled[m, q] = channel[m, q] * unit
    mmse_filter(scaled, weights, errors)
    for q in range(streams):
        if bits[q]:
            spare = min(spare, (1.0 / errors[q] - 1.0) / needed_sinrs[bits[q]])
    return noise * spare if spare > 1 else noise


@kernel
def detect_block(
    block: Complex,
    moving: Complex,
    layers: Layers,
    is_data: Flags,
    noise: float,
    widening: float,
    llrs: Real,
    symbols: Complex,
    likelihoods: Real,
) -> float:
    """Fill `llrs` (Td, bits), `symbols` (Q, Td) and each instant's log-likelihood (Td,).

    Returns how far the least likely instant lies below what is usual, in nats.

    `moving` (2, M, Q) holds W at the pilots' middle and its change in a block's length. Each
    layer's error counts `widening` times. Instants that are not `is_data` give no evidence.
    """
    (antennas, length), (streams, data_symbols) = block.shape, symbols.shape
    channel, weights = np.empty_like(moving[0]), np.empty((streams, antennas), np.complex128)
    errors, axes = np.empty(streams), np.empty((streams, 2, data_symbols), np.float32)
    sharpness = np.empty((streams, data_symbols), np.float32)
    misfits, pilot_symbols = np.empty(data_symbols, np.float32), length - data_symbols
    unit, stretch = 1.0 / math.sqrt(noise), _stretch(moving, layers.rotation, noise, length)
    for first in range(0, data_symbols, stretch):
        stop = min(first + stretch, data_symbols)
        time = (pilot_symbols + first + stop) / (2.0 * length)
        scale = cmath.rect(unit, layers.rotation * time)
        for m in range(antennas):
            for q in range(streams):
                channel[m, q] = (moving[0, m, q] + time * moving[1, m, q]) * scale
        volume = math.log(mmse_filter(channel, weights, errors)) + antennas * math.log(noise)
        # Lanes beyond `stop` are written again by the next stretch.
        for t in range(first, stop, LANES):
            # yᴴ·C⁻¹·y, for the covariance C of Gaussian symbols and noise.
            distance = doubles(0)
            for q in range(streams):
                real = imag = matched_real = matched_imag = doubles(0)
                for m in range(antennas):
                    x, y = load(block, (m, pilot_symbols + t))
                    w, h = weights[q, m] * unit, channel[m, q] * unit
                    real, imag = real + w.real * x - w.imag * y, imag + w.real * y + w.imag * x
                    matched_real += h.real * x + h.imag * y
                    matched_imag += h.real * y - h.imag * x
                    distance += (x * x + y * y) * (unit * unit * (q == 0))
                distance -= matched_real * real + matched_imag * imag
                real, imag = real / (1.0 - errors[q]), imag / (1.0 - errors[q])
                store(axes, (q, 0, t), real)
                store(axes, (q, 1, t), imag)
                store(symbols, (q, t), (real, imag))
                error = errors[q] / (1.0 - errors[q]) + layers.distortion
                store(sharpness, (q, t), 1.0 / (error * widening))
            store(misfits, (t,), limited(distance, 0.0, 1e6) - antennas)
            store(likelihoods, (t,), -volume)
    column, surprise = 0 * streams, 0.0
    for q in range(streams):
        demap_symbols(axes[q], sharpness[q], layers.bits[q], llrs, column, misfits)
        column += layers.bits[q]
    for t in range(data_symbols):
        likelihoods[t] = (likelihoods[t] - misfits[t]) * is_data[t]
        surprise = max(surprise, misfits[t] * is_data[t])
    return surprise
