"""Exact soft detection where W and the noise change from symbol to symbol.

Each of the T symbols is in one of S ≤ 2 states of noise, such as outside a burst and inside one. In
every state the noise is independent between the M rows of `samples` (M, T). `channel` is
(M, Q, T). The first symbols are the (Q, Tp) `pilots`, and the others any of the (H, Q) `vectors`.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.compiling.lanes import LANES, doubles, lesser, load, scratch, singles, store, total
from irs_link.jit import inlined, kernel
from receiver.detection.exhaustive import EXHAUSTIVE_BITS
from receiver.detection.single import logarithm, power_of_half
from receiver.detection.soft_detect import LLR_LIMIT

_NEGLIGIBLE, _BITS_A_NAT = 1e-7, 1 / math.log(2)
_MOST_SUMS = EXHAUSTIVE_BITS * (2 + EXHAUSTIVE_BITS)


@inlined
def _whiten(
    samples: Complex, channel: Complex, variances: Real, pilots: Complex, first: int, planes: Real
) -> None:
    """Fill (2·Q + 2, M, 2, LANES) `planes` from symbol `first` on, over the first state's noise.

    They are W's columns; then Q rows to work in; the samples; and the second state's precision.
    """
    antennas, streams, length = channel.shape
    for m in range(antennas):
        for lane in range(LANES):
            t = min(first + lane, length - 1)
            unit, left = 1.0 / math.sqrt(variances[0, m, t]), samples[m, t]
            for q in range(streams):
                gain = channel[m, q, t] * unit
                if t < pilots.shape[1]:
                    left, gain = left - channel[m, q, t] * pilots[q, t], 0j
                planes[q, m, 0, lane], planes[q, m, 1, lane] = gain.real, gain.imag
            planes[-2, m, 0, lane], planes[-2, m, 1, lane] = left.real * unit, left.imag * unit
            planes[-1, m, 0, lane] = variances[0, m, t] / variances[-1, m, t]


@kernel
def weigh_vectors(
    samples: Complex, channel: Complex, variances: Real, pilots: Complex, vectors: Complex
) -> tuple[Real, Real]:
    """The posteriors (S, H, T) in each state, and the states' log-likelihoods (S, T).

    `variances` is (S, M, T). For a pilot, all vectors stand for the one that was sent.
    """
    (antennas, streams, length), states, count = channel.shape, len(variances), len(vectors)
    weights, evidence = np.empty((states, count, length), np.float32), np.empty((states, length))
    planes = np.empty((2 * streams + 2, antennas, 2, LANES), np.float32)
    costs, changed = np.empty((2, count, LANES), np.float32), np.full(count, streams - 1)
    for h in range(1, count):
        while changed[h] and vectors[h, changed[h]] == vectors[h - 1, changed[h]]:
            changed[h] -= 1
    for t in range(0, length, LANES):
        _whiten(samples, channel, variances, pilots, t, planes)
        for h in range(count):
            # Row Q + q is what streams q and up leave, and stays until one of them changes.
            quiet = other = singles(0)
            for m in range(antennas):
                row = streams + changed[h] + 1
                real, imag = load(planes, (row, m, 0, 0)), load(planes, (row, m, 1, 0))
                for q in range(changed[h], -1, -1):
                    x, y, sent = (
                        load(planes, (q, m, 0, 0)),
                        load(planes, (q, m, 1, 0)),
                        vectors[h, q],
                    )
                    real, imag = (
                        real - x * sent.real + y * sent.imag,
                        imag - x * sent.imag - y * sent.real,
                    )
                    if q:
                        store(planes, (streams + q, m, 0, 0), real)
                        store(planes, (streams + q, m, 1, 0), imag)
                miss = real * real + imag * imag
                quiet, other = quiet + miss, other + miss * load(planes, (2 * streams + 1, m, 0, 0))
            store(costs, (0, h, 0), quiet)
            store(costs, (1, h, 0), other)
        for s in range(states):
            least, summed = singles(math.inf), singles(0)
            for h in range(count):
                least = lesser(least, load(costs, (s, h, 0)))
            for h in range(count):
                weight = power_of_half((load(costs, (s, h, 0)) - least) * _BITS_A_NAT)
                store(costs, (s, h, 0), weight)
                summed += weight
            store(evidence, (s, t), logarithm(summed / count) - least)
            scale = 1 / summed
            for h in range(count):
                store(weights, (s, h, t), load(costs, (s, h, 0)) * scale)
    for s in range(states):
        for m in range(antennas):
            first = variances[s, m, 0]
            offset = math.log(first)
            for t in range(0, length, LANES):
                volume = logarithm(singles(load(variances, (s, m, t)) / first))
                store(evidence, (s, t), load(evidence, (s, t)) - doubles(volume) - offset)
    return weights, evidence


@inlined
def _sum_moments(weights: Real, s: int, t: int, vectors: Complex, out: Real) -> None:
    """Rows of `out`: I and Q of E[x]; then E[x·xᴴ], real up to the diagonal, else imaginary."""
    streams, sums = vectors.shape[1], scratch(_MOST_SUMS, singles(0))
    for n in range(len(out)):
        sums[n] = singles(0)
    for h in range(len(vectors)):
        weight = load(weights, (s, h, t))
        if total(weight) < _NEGLIGIBLE:
            continue
        for q in range(streams):
            sums[2 * q] += weight * vectors[h, q].real
            sums[2 * q + 1] += weight * vectors[h, q].imag
            for other in range(streams):
                product = vectors[h, q] * vectors[h, other].conjugate()
                part = product.real if other <= q else product.imag
                sums[(2 + q) * streams + other] += weight * part
    for n in range(len(out)):
        store(out, (n, 0), sums[n])


@kernel
def expectations(
    samples: Complex,
    channel: Complex,
    weights: Real,
    chances: Real,
    pilots: Complex,
    vectors: Complex,
) -> tuple[Complex, Complex, Complex]:
    """E[x] (S, T, Q), E[x·xᴴ] (S, T, Q, Q), and Σ E[r·rᴴ] (S, M, M) of the residuals r.

    All are weighted by the states' `chances` (S, T).
    """
    (antennas, streams, length), states = channel.shape, len(weights)
    means = np.zeros((states, length, streams), np.complex128)
    moments = np.zeros((states, length, streams, streams), np.complex128)
    scatter = np.zeros((states, antennas, antennas), np.complex128)
    sums, miss = np.empty(((2 + streams) * streams, LANES)), np.empty(antennas, np.complex128)
    mean, spread = np.empty(streams, np.complex128), np.empty((streams, streams), np.complex128)
    for s in range(states):
        summed_from = -LANES
        for t in range(length):
            share = chances[s, t]
            if share < _NEGLIGIBLE:
                continue
            known, doubt = t < pilots.shape[1], 0.0
            if not known and t >= summed_from + LANES:
                summed_from = t
                _sum_moments(weights, s, t, vectors, sums)
            lane = t - summed_from
            for q in range(streams):
                if known:
                    mean[q] = pilots[q, t]
                else:
                    mean[q] = complex(sums[2 * q, lane], sums[2 * q + 1, lane])
                means[s, t, q] = share * mean[q]
                for other in range(q + 1):
                    moment = product = mean[q] * mean[other].conjugate()
                    if not known:
                        imag = sums[(2 + other) * streams + q, lane] * (other < q)
                        moment = complex(sums[(2 + q) * streams + other, lane], -imag)
                    moments[s, t, other, q] = share * moment.conjugate()
                    moments[s, t, q, other], spread[q, other] = share * moment, moment - product
                    spread[other, q] = spread[q, other].conjugate()
                doubt += spread[q, q].real
            for m in range(antennas):
                miss[m] = samples[m, t]
                for q in range(streams):
                    miss[m] -= channel[m, q, t] * mean[q]
                for n in range(m + 1):
                    scatter[s, m, n] += share * miss[m] * miss[n].conjugate()
                # Under this, the variance of a decision is only the sums' rounding.
                for other in range(streams * (doubt > 1e-6)):
                    through = 0j
                    for q in range(streams):
                        through += channel[m, q, t] * spread[q, other]
                    for n in range(m + 1):
                        scatter[s, m, n] += share * through * channel[n, other, t].conjugate()
        for m in range(antennas):
            for n in range(m):
                scatter[s, n, m] = scatter[s, m, n].conjugate()
    return means, moments, scatter


def bit_llrs(posteriors: Real, labels: Real) -> Real:
    """(T, bits) from (H, T) posteriors, and the vectors' (H, bits) zeros and ones."""
    llrs: Real = np.log((posteriors.T @ (1 - labels)) / (posteriors.T @ labels))
    return llrs.clip(-LLR_LIMIT, LLR_LIMIT)
