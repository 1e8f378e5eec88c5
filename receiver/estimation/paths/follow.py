"""Adds one frame to what is known of the paths, in a single Gauss–Newton step.

The step has 6·R real unknowns: the two parts of each path's gain, then its four frequencies. All
that the earlier frames say of the frequencies is an information matrix and a gradient.

The paths are not independent, since each pairs one path of G with one of H. So they share
frequencies and gains, which is to say that each element's M × Q slice has rank one. Penalising the
part of the slices that breaks this ties the paths together, without knowing which share what.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import inlined, kernel, long_kernel
from receiver.estimation.parkron.factorise import rank_one_slices
from receiver.estimation.paths.atoms import (
    NO_PATTERNS,
    combine,
    factors_of,
    rows_of,
    tangent_products,
)
from receiver.linalg import power, solve_rows

_RIDGE = 1e-14
# The weight of the penalty against that of the samples.
_TIE = 30.0


@inlined
def _tangent_of(unknown: int, paths: int) -> int:
    slope = unknown - 2 * paths
    return 5 * (unknown // 2) if slope < 0 else slope + slope // 4 + 1


@kernel
def _real_form(gram: Complex, gains: Complex, wanted: Complex) -> tuple[Real, Real]:
    """Normal equations in the real unknowns, from the tangents' `gram` and matches."""
    paths = len(gains)
    factors, tangents = np.empty(6 * paths, np.complex128), np.empty(6 * paths, np.uint64)
    matrix, gradient = np.empty((6 * paths, 6 * paths)), np.empty((1, 6 * paths))
    for k in range(6 * paths):
        tangent = _tangent_of(k, paths)
        tangents[k] = tangent
        factors[k] = gains[tangent // 5] if tangent % 5 else complex(1 - k % 2, k % 2)
        gradient[0, k] = (factors[k].conjugate() * wanted[tangent]).real
        for n in range(k + 1):
            product = factors[k].conjugate() * gram[tangent, tangents[n]] * factors[n]
            matrix[k, n] = matrix[n, k] = product.real
    return matrix, gradient


@kernel
def _across(vectors: Complex, directions: Complex) -> Complex:
    """(V, A − 1, N): what (V, A) `vectors` have across each of the (A, N) `directions`.

    A Householder reflection turns the direction onto the first axis, which is then left out.
    """
    size, count = directions.shape
    parts = np.empty((len(vectors), size - 1, count), np.complex128)
    for n in range(count):
        energy, first = 0.0, directions[0, n] + 1e-100
        for a in range(size):
            energy += power(directions[a, n])
        ratio = math.sqrt(energy / power(first))
        pivot, weight = first * (1.0 + ratio), 1.0 / (energy + ratio * power(first) + 1e-200)
        for v in range(len(vectors)):
            along = pivot.conjugate() * vectors[v, 0]
            for a in range(1, size):
                along += directions[a, n].conjugate() * vectors[v, a]
            for a in range(1, size):
                parts[v, a - 1, n] = vectors[v, a] - directions[a, n] * (along * weight)
    return parts


@kernel
def breach_gram(model: Complex, bs: Complex, ue: Complex, irs: Complex) -> Complex:
    """The Gram matrix of those parts of the tangents that raise the rank of the model's slices."""
    left, right = rank_one_slices(model)
    bs_parts, ue_parts = _across(bs, left), _across(ue, right)
    rows, cols, elements = len(left) - 1, len(right) - 1, irs.shape[1]
    breaches = np.empty((5 * len(bs) // 2, rows, cols, elements), np.complex128)
    for k in range(len(breaches)):
        a, b, c = rows_of(k)
        for m in range(rows):
            for q in range(cols):
                for n in range(elements):
                    breaches[k, m, q, n] = bs_parts[a, m, n] * ue_parts[b, q, n] * irs[c, n]
    flat = breaches.reshape(len(breaches), -1)
    gram: Complex = np.dot(np.conj(flat), flat.T)
    return gram


@kernel
def tie(
    matrix: Real, gradient: Real, step: Real, breach: Complex, gains: Complex, noise: float
) -> None:
    """Move the free `step` toward the one under the penalty. Destroys `matrix`.

    Ties that hold cost the fit about one noise variance a path. A higher cost means that faint
    paths are missing, and meeting the penalty without them would only bend the others.
    """
    wanted, cost = np.zeros(len(breach), np.complex128), 1e-300
    for r in range(len(gains)):
        for k in range(len(breach)):
            wanted[k] -= breach[k, 5 * r] * gains[r]
    for r in range(len(gains)):
        cost -= _TIE * (gains[r].conjugate() * wanted[5 * r]).real
    penalty, pull = _real_form(breach, gains, wanted)
    for k in range(len(matrix)):
        pull[0, k] = gradient[0, k] + _TIE * pull[0, k]
        for n in range(len(matrix)):
            matrix[k, n] += _TIE * penalty[k, n]
    tied = pull.copy()
    solve_rows(matrix, tied, _RIDGE)
    for k in range(len(matrix)):
        cost += gradient[0, k] * step[0, k] - pull[0, k] * tied[0, k]
    trust = min(1.0, (len(gains) - 1) * noise / abs(cost)) ** 2
    for k in range(len(matrix)):
        step[0, k] += trust * (tied[0, k] - step[0, k])


@long_kernel
def follow(
    frame: Complex,
    sizes: Integers,
    tied: bool,
    noise: float,
    forgetting: float,
    frequencies: Real,
    information: Real,
    gradient: Real,
    powers: Real,
    residuals: Complex,
) -> tuple[Complex, Complex, Real, float]:
    """Fit a (1, M·Q·N) frame, with each gain shrunk by its path's mean power.

    The last five arguments move on in place; `residuals` (·, M·Q·N) by a row. Returns the frame's
    (M, Q, N) model after the step. Also returns the gains and the frequencies before it, and the
    energy that those left.
    """
    paths, start = len(frequencies), frequencies.copy()
    bs, ue, irs = factors_of(frequencies, sizes, NO_PATTERNS)
    gram, matched = tangent_products(frame, bs, ue, irs)
    system, solved = np.empty((paths, paths), np.complex128), np.empty((1, paths), np.complex128)
    for r in range(paths):
        gram[5 * r, 5 * r] += min(noise / powers[r], 1e6 * frame.size)
        solved[0, r] = matched[0, 5 * r]
        for s in range(paths):
            system[r, s] = gram[5 * r, 5 * s]
    solve_rows(system, solved, _RIDGE)
    gains, weights = solved[0], np.zeros(5 * paths, np.complex128)
    for r in range(paths):
        weights[5 * r] = gains[r]
        powers[r] += (1.0 - forgetting) * (power(gains[r]) + 1e-300 - powers[r])
        for k in range(5 * paths):
            matched[0, k] -= gram[k, 5 * r] * gains[r]
    model, error = combine(weights, bs, ue, irs), 0.0
    for i in range(len(residuals) - 1):
        for d in range(frame.size):
            residuals[i, d] = residuals[i + 1, d]
    for d, value in enumerate(model.flat):
        residuals[-1, d] = frame[0, d] - value
        error += power(frame[0, d] - value)

    matrix, pull = _real_form(gram, gains, matched[0])
    first = 2 * paths
    for k in range(4 * paths):
        pull[0, first + k] += gradient[0, k]
        # A frequency that no frame shows still has a spread of about a radian.
        matrix[first + k, first + k] += (1.0 - forgetting) * noise
        for n in range(4 * paths):
            matrix[first + k, first + n] += information[k, n]
    factor, step = matrix.copy(), pull.copy()
    solve_rows(factor, step, _RIDGE)
    # The last block of the Cholesky factor is what remains known with the gains left free.
    for k in range(4 * paths):
        frequencies[k // 4, k % 4] += step[0, first + k]
        gradient[0, k] = 0.0
        for n in range(k + 1):
            total = 0.0
            for j in range(first, first + n + 1):
                total += factor[first + k, j] * factor[first + n, j]
            information[k, n] = information[n, k] = forgetting * total

    if tied:
        tie(matrix, pull, step, breach_gram(model, bs, ue, irs), gains, noise)
    for r in range(paths):
        weights[5 * r] += complex(step[0, 2 * r], step[0, 2 * r + 1])
        for d in range(4):
            weights[5 * r + 1 + d] = gains[r] * step[0, first + 4 * r + d]
    return combine(weights, bs, ue, irs), gains, start, error
