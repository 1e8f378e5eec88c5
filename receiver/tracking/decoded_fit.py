"""What a frame shows once all its symbols are known: a better W, its motion and the distortion.

It changes nothing, so it can run beside the next frame's tracking.
"""

import cmath
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Flags, Integers, Real
from irs_link.compiling.lanes import LANES, doubles, load, store, total
from irs_link.jit import inlined, long_kernel
from receiver.csi import Csi
from receiver.linalg import solve_rows
from receiver.quantile import quantile
from receiver.tracking.motion import KnownSymbols, motion_sums, motion_terms
from receiver.tracking.noise_colour import a_few_of, coloured_share

# Of each block that speaks for the frame.
_SAMPLED_SYMBOLS = 32


class Lesson(NamedTuple):
    """For the smoother."""

    motion_sums: Real
    distortions: tuple[float, float]
    """White, and by layer, as in `Csi`."""


def fit_decoded(
    csi: Csi, blocks: Complex, times: Real, sent: Complex, amplitudes: Real, quiet: Flags
) -> tuple[Complex, Lesson | None]:
    """From the (B, Q, Tp + Td) symbols `sent`, where they are `quiet` (B, Tp + Td).

    Returns (B, M, Q): W in the middle of each block, refitted with all of them as pilots.
    """
    left, refit = np.empty_like(blocks), np.zeros_like(csi.estimate)
    weights = quiet * csi.valid[:, None] * 1.0
    powers = _refit(
        blocks, sent, weights, csi.estimate, csi.slope, csi.rotation, times, left, refit
    )
    if not len(used := np.flatnonzero((powers >= 0) & (csi.signal_power(amplitudes) > 0))):
        return refit, None
    step = -(-len(times) // _SAMPLED_SYMBOLS)
    sampled = np.arange(step // 2, len(times), step)
    block, symbol = np.broadcast_arrays(a_few_of(used)[:, None], sampled)
    known = KnownSymbols(
        block.flatten(), symbol.flatten(), sent[block, :, symbol].reshape(block.size, -1)
    )
    sums = motion_sums(motion_terms(csi, blocks, times, known), csi.noise_variance)
    by_symbol = left[..., step // 2 :: step].swapaxes(1, 2)
    return refit, Lesson(sums, distortions_in(csi, amplitudes, used, powers[used], by_symbol, used))


def distortions_in(
    csi: Csi, amplitudes: Real, block: Integers, powers: Real, left: Complex, rows: Integers
) -> tuple[float, float]:
    """White, and by layer, from known symbols of these blocks.

    Each block's residuals have one of the mean `powers`, and are one of the `rows` of (·, T, M).
    """
    signal, noise = csi.signal_power(amplitudes)[block], csi.noise_variance
    shares = (powers - noise - csi.error_variance[block] @ amplitudes**2) / signal
    # A burst or a slow surface's switch spoils some blocks, which must not speak for all.
    most, mean_signal = quantile(shares.copy(), 0.7), float(signal.sum()) / len(block)
    if (whole := float(np.minimum(shares, most).sum()) / len(block)) * mean_signal < 0.1 * noise:
        return whole, 0.0
    some = a_few_of(np.flatnonzero(shares <= most + 3 * abs(most)))
    residuals = np.ascontiguousarray(left[rows[some]])
    share = coloured_share(csi.estimate[block[some]] * amplitudes, residuals, left.shape[1])
    by_layer = min(share * (whole + noise / mean_signal), whole)
    return whole - by_layer, by_layer


@inlined
def _correlate(left: Complex, row: int, right: Complex, other: int) -> complex:
    """Σ left[row]·conj(right[other])."""
    real = imag = doubles(0)
    for t in range(0, left.shape[1], LANES):
        a, b = load(left, (row, t)), load(right, (other, t))
        real, imag = real + a[0] * b[0] + a[1] * b[1], imag + a[1] * b[0] - a[0] * b[1]
    return complex(total(real), total(imag))


@long_kernel
def _refit(
    blocks: Complex,
    sent: Complex,
    weights: Real,
    estimate: Complex,
    slope: Complex,
    rotation: float,
    times: Real,
    left: Complex,
    refit: Complex,
) -> Real:
    """Fill the residuals `left`, and `refit`. Returns each block's mean power of those, or −1.

    `weights` are 0 or 1.
    """
    (count, antennas, length), streams = blocks.shape, sent.shape[1]
    phasors, turned = np.empty(length, np.complex128), np.empty((streams, length), np.complex128)
    gram, powers = np.empty((streams, streams), np.complex128), np.full(count, -1.0)
    for t in range(length):
        phasors[t] = cmath.rect(1.0, rotation * times[t])
    for b in range(count):
        used, energy, rest = 0.0, 0.0, left[b]
        for t in range(length):
            used += weights[b, t]
        if not used:
            continue
        for t in range(0, length, LANES):
            weight, time, (cosine, sine) = (
                load(weights, (b, t)),
                load(times, (t,)),
                load(phasors, (t,)),
            )
            for q in range(streams):
                x, y = load(sent, (b, q, t))
                real, imag = x * cosine - y * sine, x * sine + y * cosine
                store(turned, (q, t), (real * weight, imag * weight))
            for m in range(antennas):
                real, imag = load(blocks, (b, m, t))
                for q in range(streams):
                    x, y = load(turned, (q, t))
                    u = estimate[b, m, q].real + time * slope[b, m, q].real
                    v = estimate[b, m, q].imag + time * slope[b, m, q].imag
                    real, imag = real - u * x + v * y, imag - u * y - v * x
                store(rest, (m, t), (real * weight, imag * weight))
        for q in range(streams):
            for other in range(streams):
                gram[q, other] = _correlate(turned, other, turned, q) + 1e-6 * (q == other)
            for m in range(antennas):
                refit[b, m, q] = _correlate(rest, m, turned, q)
        solve_rows(gram, refit[b], 0.0)
        for m in range(antennas):
            energy += _correlate(rest, m, rest, m).real
            for q in range(streams):
                moved = estimate[b, m, q] + refit[b, m, q] + times[length // 2] * slope[b, m, q]
                refit[b, m, q] = moved * phasors[length // 2]
        powers[b] = energy / (used * antennas)
    return powers
