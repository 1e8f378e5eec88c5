"""Rank-one factorisations: KRF and KF (steps 6 and 7 of Algorithm 1), and s_opt (step 8)."""

import math

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import kernel
from receiver.estimation.parkron.als import fit_gains, fit_irs, normalise_columns, rebuild
from receiver.estimation.tall import dominant_left_vector
from receiver.linalg import dominant_eigenvector, dominant_of_two, power, row_gram, strongest_row

_MOST_GRAM_ROWS = 32


@kernel
def rank_one_slices(tensor: Complex) -> tuple[Complex, Complex]:
    """Best fit tensor[a, b, n] ≈ left[a, n] · right[b, n], with left[:, n] of unit norm."""
    rows, cols, count = tensor.shape
    left = np.empty((rows, count), np.complex128)
    right = np.empty((cols, count), np.complex128)
    gram = np.empty((rows, rows), np.complex128)
    vector, spare = np.empty(rows, np.complex128), np.empty(rows, np.complex128)
    tall = rows > _MOST_GRAM_ROWS
    for n in range(count):
        for a in range(0 if tall else rows):
            for other in range(a + 1):
                total = 0j
                for b in range(cols):
                    total += tensor[a, b, n] * tensor[other, b, n].conjugate()
                gram[other, a], gram[a, other] = total.conjugate(), total
        if rows == 2:
            left[0, n], left[1, n] = dominant_of_two(gram[0, 0].real - gram[1, 1].real, gram[1, 0])
        else:
            if tall:
                dominant_left_vector(tensor[:, :, n].copy(), vector)
            else:
                dominant_eigenvector(gram, vector, spare)
            for a in range(rows):
                left[a, n] = vector[a]
        for b in range(cols):
            total = 0j
            for a in range(rows):
                total += left[a, n].conjugate() * tensor[a, b, n]
            right[b, n] = total
    return left, right


@kernel
def _split_pairs(values: Complex, weights: Complex, bs_paths: int) -> tuple[Complex, Complex]:
    """Factor each row of `values`, times `weights`, into a BS-side and a user-side vector."""
    count, paths = values.shape
    pairs = np.empty((bs_paths, paths // bs_paths, count), np.complex128)
    for r in range(paths):
        l2, l1 = divmod(r, bs_paths)
        for n in range(count):
            pairs[l1, l2, n] = values[n, r] * weights[r]
    return rank_one_slices(pairs)


@kernel
def separate_links(
    window: Complex, bs: Complex, ue: Complex, gains: Complex, irs: Complex
) -> tuple[Complex, Complex, Complex, Complex]:
    """Split the ALS factors into B_tx (N, L1), B_rx (N, L2), α (L1, I) and β (L2, I).

    ALS leaves a scale on each column of P, but P·D(F_newest) has none, so KRF works on that. Each
    element's own free scale is then fixed by making the strongest column of B_tx all ones. F is
    refitted to the factorised P before KF splits it.
    """
    bs_paths, ue_paths, elements = bs.shape[1], ue.shape[1], irs.shape[0]
    left, right = _split_pairs(irs, gains[-1], bs_paths)
    reference = strongest_row(left)
    departure = np.empty((elements, bs_paths), np.complex128)
    arrival = np.empty((elements, ue_paths), np.complex128)
    for n in range(elements):
        scale = left[reference, n] if power(left[reference, n]) > 1e-24 else 1e-12 + 0j
        for l1 in range(bs_paths):
            departure[n, l1] = left[l1, n].conjugate() * scale * (1.0 / power(scale))
        for l2 in range(ue_paths):
            arrival[n, l2] = right[l2, n] * scale
    normalise_columns(departure)
    normalise_columns(arrival)
    product = np.empty((elements, bs_paths * ue_paths), np.complex128)
    for r in range(bs_paths * ue_paths):
        l2, l1 = divmod(r, bs_paths)
        for n in range(elements):
            product[n, r] = departure[n, l1].conjugate() * arrival[n, l2]
    ones = np.empty(bs_paths * ue_paths, np.complex128)
    ones.fill(1)
    bs_gains, ue_gains = _split_pairs(fit_gains(window, bs, ue, product), ones, bs_paths)
    return departure, arrival, bs_gains, ue_gains


@kernel
def conclude(
    window: Complex, bs: Complex, ue: Complex, gains: Complex, scale: float
) -> tuple[Complex, tuple[Complex, Complex, Complex, Complex, Complex, Complex, Complex, Complex]]:
    """The newest frame in the window's units, and the fields of `Factors` times `scale`."""
    irs = fit_irs(window, bs, ue, gains)
    departure, arrival, alpha, beta = separate_links(window, bs, ue, gains, irs)
    scaled_gains, ue_steering = gains.copy(), ue.copy()
    for i in range(len(gains)):
        for r in range(gains.shape[1]):
            scaled_gains[i, r] *= scale
        for l2 in range(len(beta)):
            beta[l2, i] *= scale
    for q in range(len(ue)):
        for l2 in range(len(beta)):
            ue_steering[q, l2] = ue[q, l2].conjugate()
    factors = bs.copy(), ue_steering, irs, scaled_gains, departure, arrival, alpha.T, beta.T
    return rebuild(bs, ue, gains, irs), factors


@kernel
def dominant_phases(cascaded: Complex) -> Complex:
    """s_opt = exp(j·∠v₁), for the dominant right singular vector v₁ of the (M·Q, N) channel."""
    rows, elements = cascaded.shape
    left, spare = np.empty(rows, np.complex128), np.empty(rows, np.complex128)
    if rows > _MOST_GRAM_ROWS:
        dominant_left_vector(cascaded, left)
    else:
        gram = np.empty((rows, rows), np.complex128)
        row_gram(cascaded, gram)
        dominant_eigenvector(gram, left, spare)
    phases = np.empty(elements, np.complex128)
    for n in range(elements):
        total = 0j
        for a in range(rows):
            total += cascaded[a, n].conjugate() * left[a]
        phases[n] = total * (1.0 / math.sqrt(power(total))) if power(total) > 0.0 else 1.0 + 0j
    return phases
