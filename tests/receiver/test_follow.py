"""The one-frame update of the paths against its equations in NumPy, and against the bound."""

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space

from irs_lab.channel import Emulator
from irs_lab.studies.bound import error_bound
from receiver.estimation.paths.estimator import PathEstimator
from receiver.estimation.paths.follow import follow
from tests.scenes import configure, decibels, gaussian, nmse, separated_fading
from transmitter import Transmitter

SIZES = np.array([3, 4, 2, 5])
NOISE, FORGETTING = 0.02, 0.9
INDICES = np.indices(SIZES).reshape(4, -1) * [[1], [-1], [1], [1]]


def paired_paths(rng):
    """The frequencies and gains of two paths of G, each with two of H."""
    bs, ue = rng.uniform(-3, 3, (2, 2, 4)) * [[[1, 0, 1, 1]], [[0, 1, 1, 1]]]
    return (bs[:, None] + ue).reshape(4, 4), np.kron(gaussian(rng, 2), gaussian(rng, 2))


def across_slices(model):
    """The matrix that gives what a change has across the rank-one fit to each slice."""
    blocks = []
    for piece in model.reshape(3, 4, 10).transpose(2, 0, 1):
        left, _, right = np.linalg.svd(piece)
        blocks.append(np.kron(null_space(left[:, :1].T.conj()), null_space(right[:1].conj())))
    return block_diag(*blocks).conj().T[:, np.arange(120).reshape(10, 12).T.ravel()]


@pytest.mark.parametrize("tied", [False, True])
def test_one_step_equals_its_equations(rng, tied):
    true, gains = paired_paths(rng)
    frame = gains @ np.exp(-1j * true @ INDICES) + NOISE**0.5 * gaussian(rng, 120)
    start, root = true + 0.002 * rng.standard_normal((4, 4)), 5 * rng.standard_normal((16, 40))
    known, pull, powers = root @ root.T, rng.standard_normal((1, 16)), rng.uniform(0.1, 1, 4)
    state = [array.copy() for array in (start, known, pull, powers, gaussian(rng, 3, 120))]
    older = state[4][1:].copy()
    result = follow(frame[None], SIZES, tied, NOISE, FORGETTING, *state)

    atoms = np.exp(-1j * start @ INDICES)
    gains = np.linalg.solve(atoms.conj() @ atoms.T + np.diag(NOISE / powers), atoms.conj() @ frame)
    model, centred = gains @ atoms, INDICES - INDICES.mean(axis=1, keepdims=True)
    slopes = -1j * gains[:, None, None] * atoms[:, None] * centred
    jacobian = np.vstack([atoms, 1j * atoms, slopes.reshape(16, -1)])
    prior = block_diag(np.diag(np.tile(NOISE / powers, 2)), known + 0.1 * NOISE * np.eye(16))
    matrix = (jacobian.conj() @ jacobian.T).real + prior
    gradient = np.append(np.zeros(8), (jacobian[8:].conj() @ (frame - model)).real + pull)
    step = np.linalg.solve(matrix, gradient)
    np.testing.assert_allclose(state[0], start + step[8:].reshape(4, 4))
    np.testing.assert_allclose(state[1], FORGETTING * np.linalg.inv(np.linalg.inv(matrix)[8:, 8:]))
    assert not state[2].any()
    np.testing.assert_allclose(state[3], 0.9 * powers + 0.1 * np.abs(gains) ** 2)
    np.testing.assert_allclose(state[4], [*older, frame - model], atol=1e-10)

    if tied:
        across = across_slices(model) * 30**0.5
        breaches, breach = jacobian @ across.T, across @ model
        bound = np.linalg.solve(
            matrix + (breaches.conj() @ breaches.T).real, gradient - (breaches.conj() @ breach).real
        )
        moved = bound - step
        cost = moved @ matrix @ moved + np.linalg.norm(breach + bound @ breaches) ** 2
        step = step + min(1, 3 * NOISE / cost) ** 2 * moved
        assert np.linalg.norm(moved @ jacobian) ** 2 > NOISE / 10
    assert nmse(result[0].ravel(), model + step @ jacobian) < 1e-16
    np.testing.assert_allclose(result[1], gains)
    np.testing.assert_array_equal(result[2], start)
    assert result[3] == pytest.approx(np.linalg.norm(frame - model) ** 2)


def test_followed_paths_stay_within_a_decibel_of_the_bound(rng):
    config = configure(algorithm="enhanced", channel__snr_db=20)
    fading = separated_fading(config, rng)
    emulator, estimator = Emulator(config, 0, fading), PathEstimator(config)
    pilots, gains, errors, bounds = Transmitter(config).training(), [], [], []
    for frame in range(600):
        truth = emulator.next_frame().cascaded
        gains.append(fading.gains)
        estimate = estimator.estimate(np.array(emulator.training(pilots), complex, order="C"))
        errors.append(np.sum(np.abs(estimate.cascaded - truth) ** 2))
        if frame % 30 == 29:
            bounds.append(error_bound(config, fading.geometry, gains[-20:]))
    bound = decibels(bounds) + decibels(emulator.propagation.noise_variance)
    assert decibels(errors[20:]) - bound < 1
