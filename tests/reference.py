"""The paper's equations in plain NumPy, Kronecker products and all."""

import numpy as np
from numpy.linalg import pinv
from scipy.linalg import khatri_rao


def least_squares(samples, phases, pilots):
    """(M, Q, N) from y = R·(S ⋄ Z)."""
    unfolded = samples @ pinv(khatri_rao(phases, pilots))
    return unfolded.reshape(len(samples), len(phases), len(pilots)).swapaxes(1, 2)


def constraints(bs_paths, ue_paths):
    """Ψ and Φ, for path pair r = l2·L1 + l1."""
    psi = np.kron(np.ones((1, ue_paths)), np.eye(bs_paths))
    phi = np.kron(np.eye(ue_paths), np.ones((1, bs_paths)))
    return psi, phi


def parafac_tensor(bs, ue, gains, irs):
    psi, phi = constraints(bs.shape[1], ue.shape[1])
    return np.einsum("ir,mr,qr,nr->imqn", gains, bs @ psi, ue @ phi, irs)


def als_sweep(tensor, bs, ue, gains, fit_bs):
    """One pass over P, F, C and A on an (I, M, Q, N) tensor. Returns A, C, F and P."""
    psi, phi = constraints(bs.shape[1], ue.shape[1])

    def solve(axis, constraint, *others):
        unfolded = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
        product = khatri_rao(khatri_rao(others[0], others[1]), others[2])
        return unfolded @ pinv(constraint @ product.T)

    identity = np.eye(gains.shape[1])
    irs = solve(3, identity, gains, bs @ psi, ue @ phi)
    gains = solve(0, identity, bs @ psi, ue @ phi, irs)
    ue = solve(2, phi, gains, bs @ psi, irs)
    if fit_bs:
        bs = solve(1, psi, gains, ue @ phi, irs)
    return bs, ue, gains, irs


def rank_one(matrix):
    left, values, right = np.linalg.svd(matrix)
    return values[0] * np.outer(left[:, 0], right[0])


def tbt(blocks, pilots, bs, ue, coupling, tolerance=1e-3):
    """Algorithm 2 on (K, M, T) blocks that share their data; `coupling` is vec(J).

    Returns W (K, M, Q) and the data (Q, Td).
    """
    count, antennas, _ = blocks.shape
    seen_pilots, seen_data = np.split(blocks, [pilots.shape[1]], axis=2)

    def fit_gains(seen, sent):
        model = np.kron((ue.conj().T @ sent).T, bs) * coupling
        gains = seen.swapaxes(1, 2).reshape(count, -1) @ pinv(model).T
        core = (gains * coupling).reshape(count, ue.shape[1], -1).swapaxes(1, 2)
        return bs @ core @ ue.conj().T

    channels, error = fit_gains(seen_pilots, pilots), np.inf
    for _ in range(100):
        data = pinv(channels.reshape(count * antennas, -1)) @ seen_data.reshape(
            count * antennas, -1
        )
        channels = fit_gains(seen_data, data)
        previous, error = error, np.sum(np.abs(seen_data - channels @ data) ** 2)
        if previous - error <= tolerance * error or error <= 1e-20 * np.vdot(blocks, blocks).real:
            break
    return channels, data
