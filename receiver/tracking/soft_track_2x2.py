"""`soft_track.track_softly` specialised for the paper's link: 2 × 2, BPSK, fresh data, real pilots.

Matrices are tuples, which stay in registers. The four hypotheses are written out, in terms of the
sum and the difference of W's columns, so each pass over the data is one loop of float32 that
vectorises. Near-equal columns then lose no precision, because their difference is formed first.
"""

import math

import numpy as np

from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import inlined, kernel
from receiver.detection.soft_detect import LLR_LIMIT
from receiver.linalg import power
from receiver.results import EVM, ITERATIONS, NOISE_VARIANCE, VALID
from receiver.tracking.kalman import blend
from receiver.tracking.learning import (
    NOISE,
    NOISE_SAMPLES,
    learn_noise,
    learn_pair,
    learnt_correlation,
)
from receiver.tracking.misfit import endangers, misfits, noise_jumped

Matrix = tuple[complex, complex, complex, complex]
Quad = tuple[float, float, float, float]
single = np.float32


@inlined
def _load(array: Complex) -> Matrix:
    return array[0, 0], array[0, 1], array[1, 0], array[1, 1]


@inlined
def _store(matrix: Matrix | Quad, array: Complex) -> None:
    array[0, 0], array[0, 1], array[1, 0], array[1, 1] = matrix


@inlined
def _times(a: Matrix, b: Matrix) -> Matrix:
    top = a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3]
    return top[0], top[1], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@inlined
def _adjoint(a: Matrix) -> Matrix:
    return a[0].conjugate(), a[2].conjugate(), a[1].conjugate(), a[3].conjugate()


@inlined
def _decay(gap: single) -> single:
    """exp(−gap), to a part in a thousand."""
    u = min(gap, single(LLR_LIMIT)) * single(-1 / 32)
    value = single(1) + u * (
        single(1) + u * (single(0.5) + u * (single(1 / 6) + u * single(1 / 24)))
    )
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@inlined
def _log_sum(a: single, b: single) -> single:
    """ln(exp(a) + exp(b)), by a cubic fit to ln(1 + t)/t."""
    t = _decay(abs(a - b))
    return max(a, b) + t * (
        single(0.99620) + t * (single(-0.46640) + t * (single(0.21840) - t * single(0.05510)))
    )


@inlined
def _filters(channel: Matrix, gain: float) -> tuple[Matrix, float]:
    """The sum and the difference of the columns at each antenna, and the columns' inner product."""
    a, b, c, d = channel
    inner = (a.conjugate() * b + c.conjugate() * d).real
    return ((a + b) * gain, (c + d) * gain, (a - b) * gain, (c - d) * gain), inner * gain


@inlined
def _match(first: complex, second: complex, planes: Real, t: int) -> single:
    """Re(wᴴ·y) at instant `t`."""
    top = single(first.real) * planes[0, t] + single(first.imag) * planes[1, t]
    match: single = top + single(second.real) * planes[2, t] + single(second.imag) * planes[3, t]
    return match


@inlined
def _slot(t: int, field: int) -> np.uint64:
    """Unsigned, since the test for a negative index would stop a loop vectorising."""
    return np.uint64(4 * t + field)


@kernel
def _expect(planes: Real, channel: Matrix, noise: float) -> tuple[Matrix, float, Quad]:
    """Σ y·E[x]ᵀ, Σ E[x₁·x₂], and the three distinct entries of Σ E[x]·E[x]ᵀ."""
    weights, inner = _filters(channel, 2.0 / noise)
    coupling = single(2 * inner)
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = agreement = squares = products = others = single(0)
    for t in range(planes.shape[1]):
        same, other = (
            _match(weights[0], weights[1], planes, t),
            _match(weights[2], weights[3], planes, t),
        )
        lead = abs(same) - abs(other) - coupling
        behind = _decay(abs(lead))
        alike, unlike = (single(1), behind) if lead > 0 else (behind, single(1))
        same_flip, other_flip = _decay(abs(same + same)), _decay(abs(other + other))
        share = single(1) / (alike + alike * same_flip + unlike + unlike * other_flip)
        plus = np.copysign(alike - alike * same_flip, same) * share
        minus = np.copysign(unlike - unlike * other_flip, other) * share
        first, second = plus + minus, plus - minus
        agreement += (alike + alike * same_flip - unlike - unlike * other_flip) * share
        squares += first * first
        products += first * second
        others += second * second
        a0, a1 = a0 + planes[0, t] * first, a1 + planes[1, t] * first
        a2, a3 = a2 + planes[2, t] * first, a3 + planes[3, t] * first
        b0, b1 = b0 + planes[0, t] * second, b1 + planes[1, t] * second
        b2, b3 = b2 + planes[2, t] * second, b3 + planes[3, t] * second
    sums = complex(a0, a1), complex(b0, b1), complex(a2, a3), complex(b2, b3)
    return sums, float(agreement), (float(squares), float(products), float(others), 0.0)


@kernel
def _decide(planes: Real, channel: Matrix, noise: float, soft: Real) -> float:
    """Write both streams' LLRs, then their equalised symbols, to `soft`, instant by instant.

    Returns the EVM.
    """
    weights, inner = _filters(channel, 2.0 / noise)
    coupling, limit, error = single(inner), single(LLR_LIMIT), single(0)
    first_gain = single(2 * ((power(channel[0]) + power(channel[2])) / noise))
    second_gain = single(2 * ((power(channel[1]) + power(channel[3])) / noise))
    first_scale, second_scale = single(1 / (first_gain + 2e-3)), single(1 / (second_gain + 2e-3))
    for t in range(planes.shape[1]):
        same, other = (
            _match(weights[0], weights[1], planes, t),
            _match(weights[2], weights[3], planes, t),
        )
        # Relative to the likeliest vector, small differences survive beside large scores.
        lead = abs(same) - abs(other) - coupling - coupling
        alike, unlike = min(lead, single(0)) - abs(same), min(-lead, single(0)) - abs(other)
        first = _log_sum(alike + same, unlike + other) - _log_sum(alike - same, unlike - other)
        second = _log_sum(alike + same, unlike - other) - _log_sum(alike - same, unlike + other)
        soft[_slot(t, 0)] = min(max(first, -limit), limit)
        soft[_slot(t, 1)] = min(max(second, -limit), limit)
        x1, x2 = single(-1) if first < 0 else single(1), single(-1) if second < 0 else single(1)
        miss1 = ((same + other) * single(0.5) - first_gain * x1 - coupling * x2) * first_scale
        miss2 = ((same - other) * single(0.5) - second_gain * x2 - coupling * x1) * second_scale
        soft[_slot(t, 2)], soft[_slot(t, 3)] = x1 + miss1, x2 + miss2
        error += miss1 * miss1 + miss2 * miss2
    return math.sqrt(error / (2 * planes.shape[1]))


@inlined
def _along(basis: Matrix, top: float, cross: float, bottom: float) -> tuple[float, float]:
    """The diagonal of basisᴴ·[[top, cross], [cross, bottom]]·basis."""
    first = (
        top * power(basis[0])
        + bottom * power(basis[2])
        + 2 * cross * (basis[0].conjugate() * basis[2]).real
    )
    return first, top + bottom - first


@inlined
def _update(measured: Matrix, errors: Quad, prediction: Matrix, doubt: Quad) -> tuple[Matrix, Quad]:
    """`errors` holds each column's variance as fitted, then as truly known."""
    a = blend(measured[0], errors[0], errors[2], prediction[0], doubt[0])
    b = blend(measured[1], errors[1], errors[3], prediction[1], doubt[1])
    c = blend(measured[2], errors[0], errors[2], prediction[2], doubt[2])
    d = blend(measured[3], errors[1], errors[3], prediction[3], doubt[3])
    return (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1])


@inlined
def _scaled(matrix: Matrix, factor: complex) -> Matrix:
    return matrix[0] * factor, matrix[1] * factor, matrix[2] * factor, matrix[3] * factor


@kernel
def _read_block(parts: Real, pilots: Real) -> tuple[Matrix, float, float]:
    """Y_p·X_pᵀ, the pilots' energy and the whole block's, from (2, 2·T) interleaved I and Q."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = pilot_energy = energy = 0.0
    for t in range(pilots.shape[1]):
        y0, y1, y2, y3 = parts[0, 2 * t], parts[0, 2 * t + 1], parts[1, 2 * t], parts[1, 2 * t + 1]
        first, second = pilots[0, t], pilots[1, t]
        a0, a1, a2, a3 = a0 + y0 * first, a1 + y1 * first, a2 + y2 * first, a3 + y3 * first
        b0, b1, b2, b3 = b0 + y0 * second, b1 + y1 * second, b2 + y2 * second, b3 + y3 * second
        pilot_energy += y0 * y0 + y1 * y1 + y2 * y2 + y3 * y3
    for n in range(parts.shape[1]):
        energy += parts[0, n] * parts[0, n] + parts[1, n] * parts[1, n]
    return (
        (complex(a0, a1), complex(b0, b1), complex(a2, a3), complex(b2, b3)),
        pilot_energy,
        energy,
    )


@kernel
def track_2x2(
    parts: Real,
    pilots: Real,
    receive_basis: Complex,
    transmit_basis: Complex,
    spread: Real,
    last_mean: Complex,
    last_variance: Real,
    learnt: Real,
    bits: Bits,
    llrs: Real,
    symbols: Complex,
    channels: Complex,
    quality: Real,
    start: int,
    wary_from: int,
) -> int:
    """As `track_softly` with one refit. `parts` is the blocks as (B, 2, 2·T) float64."""
    known, length = pilots.shape[1], symbols.shape[2]
    planes, soft = np.empty((4, length), single), np.empty(4 * length, single)
    left, right = _load(receive_basis), _load(transmit_basis)
    for k in range(start, len(parts)):
        matched, pilot_energy, energy = _read_block(parts[k], pilots)
        if not 1e-290 < energy < 1e290:
            continue
        explained = power(matched[0]) + power(matched[1]) + power(matched[2]) + power(matched[3])
        mean_power = energy / (2 * (known + length))
        noise_before, samples_before, unexplained = learnt[NOISE], learnt[NOISE_SAMPLES], energy
        learn_noise(learnt, pilot_energy - explained / known, 2 * (known - 2), mean_power)
        noise, unit = learnt[NOISE], math.sqrt(mean_power)
        inverse = 1.0 / unit
        for t in range(length):
            n = np.uint64(2 * (known + t))
            planes[0, t], planes[1, t] = (
                parts[k, 0, n] * inverse,
                parts[k, 0, n + np.uint64(1)] * inverse,
            )
            planes[2, t], planes[3, t] = (
                parts[k, 1, n] * inverse,
                parts[k, 1, n + np.uint64(1)] * inverse,
            )

        correlation, before = learnt_correlation(learnt), _load(last_mean)
        prediction, memory = _scaled(before, correlation), power(correlation)
        doubt = (
            memory * last_variance[0, 0] + (1 - memory) * spread[0, 0],
            memory * last_variance[0, 1] + (1 - memory) * spread[0, 1],
            memory * last_variance[1, 0] + (1 - memory) * spread[1, 0],
            memory * last_variance[1, 1] + (1 - memory) * spread[1, 1],
        )
        fit, error = _scaled(matched, 1.0 / known + 0j), noise / known
        errors = error, error, error, error
        for refit in range(2):
            measured = _times(_times(_adjoint(left), fit), right)
            mean, variance = _update(measured, errors, prediction, doubt)
            channel = _times(_times(left, mean), _adjoint(right))
            unsure = 0.5 * (variance[0] + variance[1] + variance[2] + variance[3])
            in_units, noise_in_units = _scaled(channel, inverse + 0j), (noise + unsure) / mean_power
            if refit:
                quality[k, EVM] = _decide(planes, in_units, noise_in_units, soft)
                break
            sums, agreement, sure = _expect(planes, in_units, noise_in_units)
            total, sums = known + length, _scaled(sums, unit + 0j)
            sums = (
                sums[0] + matched[0],
                sums[1] + matched[1],
                sums[2] + matched[2],
                sums[3] + matched[3],
            )
            diagonal, cross = (
                total / (total**2 - agreement**2) + 0j,
                -agreement / (total**2 - agreement**2) + 0j,
            )
            fit = _times(sums, (diagonal, cross, cross, diagonal))
            for entry in range(4):
                unexplained -= (fit[entry] * sums[entry].conjugate()).real
            fitted = _along(right, total, agreement, total)
            certain = _along(right, known + sure[0], sure[1], known + sure[2])
            errors = noise / fitted[0], noise / fitted[1], noise / certain[0], noise / certain[1]

        if not quality[k, EVM] < np.inf:  # a wild sample has overflowed single precision
            quality[k, EVM] = 0.0
            continue
        for t in range(length):
            llrs[k, 2 * t], llrs[k, 2 * t + 1] = soft[_slot(t, 0)], soft[_slot(t, 1)]
        for bit in range(2 * length):
            bits[k, bit] = llrs[k, bit] < 0
        for t in range(length):
            symbols[k, 0, t] = soft[_slot(t, 2)]
        for t in range(length):
            symbols[k, 1, t] = soft[_slot(t, 3)]
        channels[k, 0, 0], channels[k, 0, 1], channels[k, 1, 0], channels[k, 1, 1] = channel
        if k >= wary_from and (
            noise_jumped(learnt, noise_before, samples_before)
            or (
                misfits(learnt, unexplained, 2 * (known + length - 2))
                and endangers(
                    parts[k].view(np.complex128), channels[k], symbols[k], np.array([1.0, -1.0]), 1
                )
            )
        ):
            learnt[NOISE], learnt[NOISE_SAMPLES] = noise_before, samples_before
            return k
        quality[k, VALID], quality[k, NOISE_VARIANCE], quality[k, ITERATIONS] = 1.0, noise, 1.0
        product, earlier, later = 0j, 0.0, 0.0
        for entry in range(4):
            product += before[entry].conjugate() * measured[entry]
            earlier, later = earlier + power(before[entry]), later + power(measured[entry])
        learn_pair(learnt, product, earlier, later)
        _store(mean, last_mean)
        _store(variance, last_variance)
    return len(parts)
