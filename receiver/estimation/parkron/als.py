"""Constrained PARAFAC by alternating least squares (step 5 of the paper's Algorithm 1).

The model of a window of frames is

    R[i, m, q, n] = Σ_r F[i, r] · A[m, l1] · C[q, l2] · P[n, r],    r = l2·L1 + l1,

with A = A_rx, C = conj(A_tx) and P = P_B. Every Gram matrix is a Hadamard product of the factors'
own, so no Kronecker or Khatri-Rao matrix is formed.
"""

import math

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import kernel, long_kernel
from receiver.linalg import cholesky, column_gram, peak, power, row_gram, solve_rows

_RIDGE = 1e-13
_EXACT = 1e-15


@kernel
def slide(frames: Complex, newest: Complex, length: int) -> tuple[Complex, Complex, float]:
    """The last `length` frames, with `newest`: as they are, at unit peak, and that scale."""
    kept = min(len(frames), length - 1)
    moved = np.empty((kept + 1, *newest.shape), np.complex128)
    old, new, flat = frames.ravel(), newest.ravel(), moved.ravel()
    for n in range(kept * new.size):
        flat[n] = old[old.size - kept * new.size + n]
    for n in range(new.size):
        flat[kept * new.size + n] = new[n]
    scale, window = peak(moved) or 1.0, np.empty_like(moved)
    for n in range(flat.size):
        window.flat[n] = flat[n] * (1.0 / scale)
    return moved, window, scale


@kernel
def compress(window: Complex) -> Complex:
    """A tensor with at most I·M·Q columns that gives ALS the same A, C and F as `window`.

    P is unconstrained, so the fit sees the element axis only through the Gram matrix over it.
    """
    frames, antennas, streams, elements = window.shape
    rows = frames * antennas * streams
    if elements <= rows:
        return window
    root = np.empty((rows, rows), np.complex128)
    row_gram(window.reshape(rows, elements), root)
    cholesky(root, 1e-15)
    return root.reshape(frames, antennas, streams, rows)


@kernel
def pair_gram(bs_gram: Complex, ue_gram: Complex, other: Complex, gram: Complex) -> None:
    """gram = (ue_gram ⊗ bs_gram) ∘ other."""
    bs_paths = bs_gram.shape[0]
    for l2 in range(ue_gram.shape[0]):
        for l1 in range(bs_paths):
            r = l2 * bs_paths + l1
            for k2 in range(ue_gram.shape[0]):
                for k1 in range(bs_paths):
                    s = k2 * bs_paths + k1
                    gram[r, s] = bs_gram[l1, k1] * ue_gram[l2, k2] * other[r, s]


@kernel
def _contract_all_but_elements(
    tensor: Complex, bs: Complex, ue: Complex, gains: Complex, out: Complex
) -> None:
    frames, antennas, streams, elements = tensor.shape
    out.fill(0)
    for i in range(frames):
        for m in range(antennas):
            for q in range(streams):
                for l2 in range(ue.shape[1]):
                    for l1 in range(bs.shape[1]):
                        r = l2 * bs.shape[1] + l1
                        weight = (gains[i, r] * bs[m, l1] * ue[q, l2]).conjugate()
                        for n in range(elements):
                            out[n, r] += weight * tensor[i, m, q, n]


@kernel
def _contract_elements(tensor: Complex, irs: Complex, out: Complex) -> None:
    frames, antennas, streams, elements = tensor.shape
    for i in range(frames):
        for m in range(antennas):
            for q in range(streams):
                for r in range(irs.shape[1]):
                    total = 0j
                    for n in range(elements):
                        total += tensor[i, m, q, n] * irs[n, r].conjugate()
                    out[i, m, q, r] = total


@kernel
def _contract_antennas(reduced: Complex, bs: Complex, ue: Complex, out: Complex) -> None:
    frames, antennas, streams, _ = reduced.shape
    for i in range(frames):
        for l2 in range(ue.shape[1]):
            for l1 in range(bs.shape[1]):
                r, total = l2 * bs.shape[1] + l1, 0j
                for m in range(antennas):
                    for q in range(streams):
                        total += (bs[m, l1] * ue[q, l2]).conjugate() * reduced[i, m, q, r]
                out[i, r] = total


@kernel
def _update_steering(
    reduced: Complex,
    gains: Complex,
    rest_gram: Complex,
    other: Complex,
    other_gram: Complex,
    own: Complex,
    own_gram: Complex,
    own_is_bs: bool,
) -> None:
    """Refit one array's steering matrix `own`, and its Gram matrix, with the rest held."""
    own_paths, other_paths = own.shape[1], other.shape[1]
    own_step, other_step = (1, own_paths) if own_is_bs else (other_paths, 1)
    for a in range(own_paths):
        for b in range(own_paths):
            total = 0j
            for c in range(other_paths):
                for d in range(other_paths):
                    r, s = a * own_step + c * other_step, b * own_step + d * other_step
                    total += other_gram[c, d] * rest_gram[r, s]
            own_gram[a, b] = total
        for row in range(own.shape[0]):
            total = 0j
            for c in range(other_paths):
                r = a * own_step + c * other_step
                for i in range(reduced.shape[0]):
                    for col in range(other.shape[0]):
                        value = reduced[i, row, col, r] if own_is_bs else reduced[i, col, row, r]
                        total += (gains[i, r] * other[col, c]).conjugate() * value
            own[row, a] = total
    solve_rows(own_gram, own, _RIDGE)
    column_gram(own, own_gram)


@kernel
def normalise_columns(matrix: Complex) -> None:
    """Scale each column to unit mean power and a real, positive first entry, as steering has."""
    for col in range(matrix.shape[1]):
        energy = 0.0
        for row in range(matrix.shape[0]):
            energy += power(matrix[row, col])
        first = math.sqrt(power(matrix[0, col]))
        turn = matrix[0, col].conjugate() * (1.0 / first) if first > 0.0 else 1.0 + 0j
        for row in range(matrix.shape[0]):
            if energy > 1e-280:
                matrix[row, col] *= turn * math.sqrt(matrix.shape[0] / energy)
            else:  # ALS could never revive a column of zeros
                matrix[row, col] = complex(math.cos(row * (col + 1)), math.sin(row * (col + 1)))


@kernel
def fit_irs(tensor: Complex, bs: Complex, ue: Complex, gains: Complex) -> Complex:
    """The least-squares P for the other three factors."""
    paths = gains.shape[1]
    irs = np.empty((tensor.shape[3], paths), np.complex128)
    _contract_all_but_elements(tensor, bs, ue, gains, irs)
    solve_rows(_full_gram(bs, ue, gains), irs, _RIDGE)
    return irs


@kernel
def fit_gains(tensor: Complex, bs: Complex, ue: Complex, irs: Complex) -> Complex:
    """The least-squares F for the other three factors."""
    frames, antennas, streams, _ = tensor.shape
    reduced = np.empty((frames, antennas, streams, irs.shape[1]), np.complex128)
    gains = np.empty((frames, irs.shape[1]), np.complex128)
    _contract_elements(tensor, irs, reduced)
    _contract_antennas(reduced, bs, ue, gains)
    solve_rows(_full_gram(bs, ue, irs), gains, _RIDGE)
    return gains


@kernel
def _full_gram(bs: Complex, ue: Complex, third: Complex) -> Complex:
    bs_gram = np.empty((bs.shape[1], bs.shape[1]), np.complex128)
    ue_gram = np.empty((ue.shape[1], ue.shape[1]), np.complex128)
    gram = np.empty((third.shape[1], third.shape[1]), np.complex128)
    column_gram(bs, bs_gram)
    column_gram(ue, ue_gram)
    column_gram(third, gram)
    pair_gram(bs_gram, ue_gram, gram, gram)
    return gram


@kernel
def _step_ahead(factor: Complex, last: Complex, momentum: float) -> None:
    """Swap `factor` into `last`, and move it on by `momentum` times their difference."""
    for row in range(factor.shape[0]):
        for col in range(factor.shape[1]):
            value = factor[row, col]
            factor[row, col] = value + momentum * (value - last[row, col])
            last[row, col] = value


@long_kernel
def alternate(
    tensor: Complex,
    bs: Complex,
    ue: Complex,
    gains: Complex,
    fit_bs: bool,
    tolerance: float,
    max_iterations: int,
) -> tuple[float, int]:
    """Improve C, F and, if `fit_bs`, A in place, starting from their values.

    Each sweep starts one step ahead along the last one, and goes back if that raised the error.
    Plain ALS crawls when steering vectors are close; this takes a fraction of its sweeps.
    Stops when a sweep lowers the squared error by less than `tolerance` of itself.
    Returns that error and the number of sweeps.
    """
    frames, antennas, streams, elements = tensor.shape
    paths = gains.shape[1]
    irs = np.empty((elements, paths), np.complex128)
    reduced = np.empty((frames, antennas, streams, paths), np.complex128)
    bs_gram = np.empty((bs.shape[1], bs.shape[1]), np.complex128)
    ue_gram = np.empty((ue.shape[1], ue.shape[1]), np.complex128)
    gram = np.empty((paths, paths), np.complex128)
    irs_gram = np.empty((paths, paths), np.complex128)
    gains_gram = np.empty((paths, paths), np.complex128)
    matched = np.empty((frames, paths), np.complex128)
    energy = 0.0
    for value in tensor.flat:
        energy += power(value)

    last_bs, last_ue, last_gains = bs.copy(), ue.copy(), gains.copy()
    error, good_sweeps = math.inf, 0
    for sweep in range(max_iterations):
        # P is fitted next and takes up the scales.
        normalise_columns(bs)
        normalise_columns(ue)
        normalise_columns(gains)
        momentum = 1.0 if good_sweeps > 1 else 0.0
        _step_ahead(bs, last_bs, momentum)
        _step_ahead(ue, last_ue, momentum)
        _step_ahead(gains, last_gains, momentum)
        column_gram(bs, bs_gram)
        column_gram(ue, ue_gram)
        column_gram(gains, gains_gram)
        _contract_all_but_elements(tensor, bs, ue, gains, irs)
        pair_gram(bs_gram, ue_gram, gains_gram, gram)
        solve_rows(gram, irs, _RIDGE)

        # The cross term of the error comes free from the contraction that the next steps need.
        _contract_elements(tensor, irs, reduced)
        column_gram(irs, irs_gram)
        pair_gram(bs_gram, ue_gram, irs_gram, gram)
        previous, error = error, energy
        for r in range(paths):
            for s in range(paths):
                error += (gram[r, s] * gains_gram[r, s]).real
        _contract_antennas(reduced, bs, ue, matched)
        for i in range(frames):
            for r in range(paths):
                error -= 2.0 * (gains[i, r].conjugate() * matched[i, r]).real
                gains[i, r] = matched[i, r]
        if momentum and error > previous:
            _step_ahead(bs, last_bs, -1.0)
            _step_ahead(ue, last_ue, -1.0)
            _step_ahead(gains, last_gains, -1.0)
            error, good_sweeps = previous, 0
            continue
        good_sweeps += 1
        solve_rows(gram, gains, _RIDGE)
        settled = error <= _EXACT * energy or previous - error <= tolerance * error
        if settled or sweep + 1 == max_iterations:
            break

        column_gram(gains, gram)
        for r in range(paths):
            for s in range(paths):
                gram[r, s] *= irs_gram[r, s]
        _update_steering(reduced, gains, gram, bs, bs_gram, ue, ue_gram, False)
        if fit_bs:
            _update_steering(reduced, gains, gram, ue, ue_gram, bs, bs_gram, True)
    return max(error, 0.0), sweep + 1


@kernel
def rebuild(bs: Complex, ue: Complex, gains: Complex, irs: Complex) -> Complex:
    """The (M, Q, N) channel of the newest frame."""
    cascaded = np.zeros((bs.shape[0], ue.shape[0], irs.shape[0]), np.complex128)
    for m in range(bs.shape[0]):
        for q in range(ue.shape[0]):
            for l2 in range(ue.shape[1]):
                for l1 in range(bs.shape[1]):
                    r = l2 * bs.shape[1] + l1
                    weight = gains[-1, r] * bs[m, l1] * ue[q, l2]
                    for n in range(irs.shape[0]):
                        cascaded[m, q, n] += weight * irs[n, r]
    return cascaded
