"""Each kernel of the paper's receiver against its equations in NumPy."""

import numpy as np
import pytest

from irs_controller import training_phases
from irs_link.phy.constellation import constellation
from irs_link.phy.pilots import pilot_matrix
from receiver import linalg
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.parkron import als, factorise
from receiver.tracking import bals
from tests import reference
from tests.scenes import configure, gaussian, nmse
from transmitter import Transmitter

# I, M, Q, N, L1, L2
SIZES = [(2, 2, 2, 32, 2, 2), (3, 5, 3, 12, 3, 2), (2, 3, 4, 35, 1, 3)]


def random_model(rng, i, m, q, n, l1, l2):
    factors = gaussian(rng, m, l1), gaussian(rng, q, l2), gaussian(rng, i, l1 * l2)
    return gaussian(rng, i, m, q, n), *factors


@pytest.mark.parametrize("bits", [None, 1, 2])
@pytest.mark.parametrize(("m", "q", "rows", "cols"), [(2, 2, 8, 4), (5, 3, 3, 5)])
def test_least_squares(rng, bits, m, q, rows, cols):
    config = configure(m, q, rows=rows, cols=cols, irs__phase_bits=bits)
    samples = gaussian(rng, m, config.training_symbols)
    expected = reference.least_squares(
        samples, training_phases(config), Transmitter(config).training()
    )
    assert nmse(LeastSquares(config).estimate(samples), expected) < 1e-24


def test_solve_and_basis_survive_rank_loss(rng):
    matrix = gaussian(rng, 5, 2) @ gaussian(rng, 2, 4)
    basis = linalg.orthonormal_columns(matrix)
    assert basis.shape == (5, 2)
    np.testing.assert_allclose(basis @ basis.conj().T @ matrix, matrix, atol=1e-12)
    gram = matrix.conj().T @ matrix
    wanted = (gram @ gaussian(rng, 4, 3)).T.copy()
    solution = wanted.copy()
    linalg.solve_rows(gram.copy(), solution, 1e-10)
    np.testing.assert_allclose(solution.T, np.linalg.pinv(gram, 1e-9) @ wanted.T, atol=1e-4)


@pytest.mark.parametrize("fit_bs", [False, True])
@pytest.mark.parametrize("sizes", SIZES)
def test_als_sweep(rng, sizes, fit_bs):
    tensor, bs, ue, gains = random_model(rng, *sizes)
    new_bs, new_ue, new_gains, _ = reference.als_sweep(tensor, bs, ue, gains, fit_bs)
    irs = reference.als_sweep(tensor, new_bs, new_ue, new_gains, fit_bs)[3]
    expected = np.sum(
        np.abs(tensor - reference.parafac_tensor(new_bs, new_ue, new_gains, irs)) ** 2
    )
    error, sweeps = als.alternate(als.compress(tensor), bs, ue, gains, fit_bs, 0.0, 2)
    assert (error, sweeps) == (pytest.approx(expected, rel=1e-9), 2)
    assert nmse(ue / ue[0], new_ue / new_ue[0]) < 1e-16
    assert nmse(bs / bs[0], new_bs / new_bs[0]) < 1e-16


@pytest.mark.parametrize("sizes", SIZES)
def test_factor_fits_and_rebuild(rng, sizes):
    tensor, bs, ue, gains = random_model(rng, *sizes)
    _, _, new_gains, irs = reference.als_sweep(tensor, bs, ue, gains, False)
    irs = np.ascontiguousarray(irs)
    assert nmse(als.fit_irs(tensor, bs, ue, gains), irs) < 1e-18
    assert nmse(als.fit_gains(tensor, bs, ue, irs), new_gains) < 1e-18
    assert (
        nmse(als.rebuild(bs, ue, gains, irs), reference.parafac_tensor(bs, ue, gains, irs)[-1])
        < 1e-24
    )


def test_rank_one_slices_and_phases(rng):
    tensor = gaussian(rng, 3, 5, 7)
    left, right = factorise.rank_one_slices(tensor)
    for n in range(7):
        assert nmse(np.outer(left[:, n], right[:, n]), reference.rank_one(tensor[..., n])) < 1e-12
    dominant = np.linalg.svd(tensor[0])[2][0].conj()
    turn = factorise.dominant_phases(tensor[0]) / np.exp(1j * np.angle(dominant))
    np.testing.assert_allclose(turn, turn[0], atol=1e-6)


@pytest.mark.parametrize("group", [1, 4])
@pytest.mark.parametrize(("m", "q", "l1", "l2"), [(2, 2, 2, 2), (5, 3, 4, 3), (4, 3, 3, 2)])
def test_tbt(rng, group, m, q, l1, l2):
    bs, ue, pilots = gaussian(rng, m, l1), gaussian(rng, q, l2), pilot_matrix(q, 6).copy()
    points = constellation("qpsk").copy()
    sent = np.hstack([pilots, rng.choice(points, (q, 21))])
    blocks = bs @ gaussian(rng, group, l1, l2) @ ue.conj().T @ sent + 0.1 * gaussian(
        rng, group, m, 27
    )
    expected_channels, data = reference.tbt(blocks, pilots, bs, ue, gaussian(rng, l1 * l2))

    bits, symbols = np.zeros((group, q * 42), np.uint8), np.zeros((group, q, 21), np.complex64)
    channels, quality = np.zeros((group, m, q), complex), np.zeros((group, 4))
    bases = linalg.orthonormal_columns(bs), linalg.orthonormal_columns(ue.conj())
    bals.track_blocks(
        blocks, group, pilots, *bases, points, 1e-3, 100, bits, symbols, channels, quality
    )
    assert nmse(channels, expected_channels) < 1e-12
    assert nmse(symbols[-1], data) < 1e-12
    assert (bits[-1] == np.stack([data.T.real < 0, data.T.imag < 0], -1).ravel()).all()
