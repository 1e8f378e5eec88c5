"""A closed-form start for ALS, exact without noise."""

import numpy as np

from irs_link.arrays import Complex
from receiver.linalg import eigenvectors, solve_rows


def pencil_start(
    window: Complex, bs: Complex, ue: Complex, fit_bs: bool
) -> tuple[Complex, Complex, Complex] | None:
    """A, C and F from the two newest frames of an (I, M, Q, ·) window.

    In the paths' subspace the matrix that turns one frame into the next is
    (C ⊗ A)·D·(C ⊗ A)⁻¹ with D diagonal, so the eigenvectors of its partial traces are A and C.
    `bs` and `ue` give the sizes, and `bs` is kept unless `fit_bs`. Returns None when an array
    has fewer antennas than paths, since the subspace then has too few dimensions.
    """
    (antennas, bs_paths), (streams, ue_paths) = bs.shape, ue.shape
    if bs_paths > antennas or ue_paths > streams:
        return None
    bs_basis = _subspace(window.swapaxes(0, 1), bs_paths) if fit_bs else bs.copy()
    ue_basis = _subspace(window.swapaxes(0, 2), ue_paths)
    old, new = _cores(window[-2:], bs_basis, ue_basis)
    step = new @ _left_inverse(old.T).T
    step = step.reshape(ue_paths, bs_paths, ue_paths, bs_paths)
    ue = ue_basis @ np.linalg.eig(step.trace(axis1=1, axis2=3)).eigenvectors
    bs = bs_basis @ np.linalg.eig(step.trace(axis1=0, axis2=2)).eigenvectors if fit_bs else bs_basis
    cores = _cores(window, bs, ue)
    return bs, ue, np.ascontiguousarray(np.sum(cores * cores[-1].conj(), axis=-1))


def _left_inverse(matrix: Complex) -> Complex:
    """The pseudo-inverse of a tall matrix, finite when its rank is lost."""
    rows = np.array(matrix.conj(), order="C")
    solve_rows(rows.T @ matrix, rows, 1e-12)
    return rows.T


def _subspace(tensor: Complex, rank: int) -> Complex:
    unfolded = tensor.reshape(len(tensor), -1)
    return eigenvectors(unfolded @ unfolded.conj().T)[1][:, -rank:]


def _cores(window: Complex, bs: Complex, ue: Complex) -> Complex:
    """(I, L2·L1, ·) coordinates of each frame in the columns of C ⊗ A."""
    in_ue = _left_inverse(ue) @ window
    cores: Complex = _left_inverse(bs) @ in_ue.swapaxes(1, 2)
    return cores.reshape(len(window), -1, window.shape[-1])
