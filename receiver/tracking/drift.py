"""Fits W over a block as a polynomial in time, antenna by antenna.

W(u) = Σ c_k·uᵏ, where u runs from 0 to 1. Paths that turn by about Ω radians in a block give c_k a
size of Ωᵏ/k! times W's. That is the prior, so Ω sets how many terms count, and 0 holds W still.
An antenna's unknowns are in the order (Q, TERMS).
"""

import math
from functools import lru_cache

import numpy as np

from irs_link.arrays import Complex, Real, frozen
from irs_link.compiling.lanes import LANES, doubles, load, store, total
from irs_link.jit import kernel
from receiver.linalg import power, solve_rows

TERMS = 6


@lru_cache(maxsize=16)
def time_powers(length: int) -> Real:
    """uᵏ as (2·TERMS − 1, T): as high as the product of two polynomials goes."""
    return frozen(np.vander(np.arange(length) / length, 2 * TERMS - 1, increasing=True).T.copy())


@lru_cache(maxsize=16)
def term_sizes(rotations: tuple[float, ...], first: float) -> Real:
    """(rotations, TERMS) over the size of W, for each Ω. That of c_0 is given."""
    later = np.cumprod(np.divide.outer(rotations, np.arange(1, TERMS)), axis=1)
    return frozen(np.column_stack([np.full(len(later), first), later]))


@kernel
def channel_over(
    terms: Complex, error_variance: Real, variances: Real, times: Real
) -> tuple[Complex, Real]:
    """W (M, Q, T) at these u, and each state's (S, M) `variances` with its error, as (S, M, T)."""
    antennas, streams, length = len(terms), terms.shape[1] // TERMS, len(times)
    channel = np.empty((antennas, streams, length), np.complex128)
    unsure = np.empty((len(variances), antennas, length))
    for m in range(antennas):
        for t in range(0, length, LANES):
            time, error = load(times, (t,)), doubles(0)
            for q in range(streams):
                real = imag = doubles(0)
                for k in range((q + 1) * TERMS - 1, q * TERMS - 1, -1):
                    real, imag = real * time + terms[m, k].real, imag * time + terms[m, k].imag
                store(channel, (m, q, t), (real, imag))
            for k in range(2 * TERMS - 2, -1, -1):
                error = error * time + error_variance[m, k]
            for s in range(len(variances)):
                store(unsure, (s, m, t), abs(error) + variances[s, m])
    return channel, unsure


@kernel
def normal_equations(
    samples: Complex, means: Complex, moments: Complex, variances: Real, powers: Real
) -> tuple[Complex, Complex]:
    """Each antenna's Gram matrix and matched sums, with symbols weighted by their state's noise.

    `means` and `moments` are from `varying.expectations`, and `variances` is (S, M).
    """
    states, length, streams = means.shape
    antennas, size = len(samples), streams * TERMS
    gram = np.empty((antennas, size, size), np.complex128)
    matched, series = np.empty((antennas, size), np.complex128), np.empty(length, np.complex128)
    for m in range(antennas):
        for q in range(streams):
            # The last round is for the matched sums.
            for other in range(q, streams + 1):
                series.fill(0)
                for s in range(states):
                    precision = 1.0 / variances[s, m]
                    for t in range(length):
                        if other < streams:
                            series[t] += precision * moments[s, t, other, q]
                        else:
                            series[t] += precision * samples[m, t] * means[s, t, q].conjugate()
                for order in range(len(powers) if other < streams else TERMS):
                    reals = imags = doubles(0)
                    for t in range(0, length, LANES):
                        (x, y), weight = load(series, (t,)), load(powers, (order, t))
                        reals, imags = reals + x * weight, imags + y * weight
                    real, imag = total(reals), total(imags)
                    if other == streams:
                        matched[m, q * TERMS + order] = complex(real, imag)
                        continue
                    for k in range(max(order - TERMS + 1, 0), min(order + 1, TERMS)):
                        row, col = q * TERMS + k, other * TERMS + order - k
                        gram[m, row, col] = complex(real, imag)
                        gram[m, col, row] = complex(real, -imag)
    return gram, matched


@kernel
def solve_terms(
    gram: Complex, matched: Complex, expected: Complex, sizes: Real, with_variance: bool
) -> tuple[Complex, Real, float, float]:
    """The likeliest terms (M, Q·TERMS), if each lies about `sizes[k]` from its `expected` value.

    Also returns the variance that their errors add to each antenna's samples, as a polynomial
    (M, 2·TERMS − 1), if `with_variance`; then how much they raise the log-likelihood, and their
    cost in it by Occam's razor.
    """
    antennas, size = matched.shape
    terms, error_variance = np.empty_like(matched), np.zeros((antennas, 2 * TERMS - 1))
    system = np.empty((size, size), np.complex128)
    rows, inverse = np.empty((1, size), np.complex128), np.empty((size, size), np.complex128)
    gain = cost = 0.0
    for m in range(antennas):
        for a in range(size):
            rest = matched[m, a]
            for b in range(size):
                rest -= gram[m, a, b] * expected[m, b]
                system[a, b] = gram[m, a, b] * (sizes[a % TERMS] * sizes[b % TERMS])
            system[a, a] += 1.0
            terms[m, a] = rows[0, a] = rest * sizes[a % TERMS]
        solve_rows(system, rows, 1e-15)
        for a in range(size):
            gain += (terms[m, a] * rows[0, a].conjugate()).real + power(rows[0, a])
            cost += power(rows[0, a]) + 2.0 * math.log(system[a, a].real)
            terms[m, a] = expected[m, a] + rows[0, a] * sizes[a % TERMS]
        # Row a gets column a of L⁻¹, for the Cholesky factor L that `system` now holds.
        for a in range(size * with_variance):
            for b in range(np.uint64(a), np.uint64(size)):
                rest = 1.0 + 0j if b == np.uint64(a) else 0j
                for n in range(np.uint64(a), b):
                    rest -= system[b, n] * inverse[a, n]
                inverse[a, b] = rest * (1.0 / system[b, b].real)
            k = a % TERMS
            for j in range(k + 1):
                covariance = 0.0
                for b in range(np.uint64(a), np.uint64(size)):
                    covariance += (inverse[a, b].conjugate() * inverse[a - k + j, b]).real
                error_variance[m, k + j] += (1 + (j < k)) * covariance * sizes[k] * sizes[j]
    return terms, error_variance, gain, cost
