"""Each kernel of the enhanced receiver against its equations in NumPy, or against theory."""

import pickle
from itertools import product

import numpy as np
import pytest
from receiver.beamforming import aging
from receiver.beamforming import chernoff as beamforming
from scipy.special import softmax

from irs_lab.channel import Emulator
from irs_link.phy.constellation import axis_levels, constellation
from irs_link.phy.prbs import frame_bits
from irs_link.surface.steering import grid_steering, line_steering
from receiver import linalg
from receiver.detection.exhaustive import exhaustive
from receiver.detection.k_best import k_best
from receiver.estimation.paths import fallback, harmonics
from receiver.estimation.paths import search as path_search
from receiver.estimation.paths.atoms import NO_PATTERNS, atoms_of
from receiver.estimation.paths.estimator import PathEstimator
from receiver.tracking import kalman, learning, soft_track
from receiver.tracking.prior import channel_prior
from receiver.tracking.soft_tracker import SoftTracker
from tests.scenes import configure, gaussian, nmse, real_form
from transmitter import Transmitter

SIZES = np.array([3, 2, 4, 5])


def atoms(frequencies, patterns=NO_PATTERNS):
    bs, ue, down, across = frequencies.T
    irs = grid_steering(4, 5, down, across)
    irs = patterns @ irs if len(patterns) else irs
    return np.einsum("mr,qr,nr->rmqn", line_steering(3, bs), line_steering(2, -ue), irs).reshape(
        len(bs), -1
    )


@pytest.mark.parametrize("short", [False, True])
def test_atoms_gradient_and_refinement(rng, short):
    patterns = np.exp(7j * rng.random((9, 20))) if short else NO_PATTERNS
    true = rng.uniform(-3, 3, (3, 4))
    assert nmse(atoms_of(true, SIZES, patterns), atoms(true, patterns)) < 1e-24
    window = gaussian(rng, 4, 3) @ atoms(true, patterns)

    def residual(frequencies):
        basis = atoms(frequencies, patterns)
        return window - window @ np.linalg.pinv(basis) @ basis

    start = true + 0.05 * rng.standard_normal(true.shape)
    gains = harmonics.refine(window, start, SIZES, patterns, 0.0, 0.5, 0)[1]
    _, gradient = harmonics.newton_system(window, start, SIZES, patterns, gains, 0.0)
    steps = 1e-6 * np.eye(12).reshape(12, 3, 4)
    slopes = [
        np.sum(abs(residual(start - s)) ** 2 - abs(residual(start + s)) ** 2) / 4e-6 for s in steps
    ]
    np.testing.assert_allclose(gradient[0], slopes, rtol=1e-5, atol=1e-6)
    assert harmonics.refine(window, start, SIZES, patterns, 0.0, 0.5, 20)[-1] < 10
    np.testing.assert_allclose(start, true, atol=1e-6)


def test_significance_search_and_wiener_gains(rng):
    frequencies = rng.uniform(-3, 3, (3, 4))
    basis = atoms(frequencies)
    window = gaussian(rng, 4, 3) @ basis + gaussian(rng, 4, 120)
    _, gains, gram, matched, _ = harmonics.refine(
        window, frequencies, SIZES, NO_PATTERNS, 0.0, 1.0, 0
    )

    def explained(rows):
        return np.sum(np.abs(window @ np.linalg.pinv(rows) @ rows) ** 2)

    lost = [explained(basis) - explained(np.delete(basis, r, 0)) for r in range(3)]
    np.testing.assert_allclose(harmonics.significance(gains, gram, 0.0), lost)
    shrunk, powers = harmonics.wiener_gains(gains, gram, matched, 9.0)
    assert nmse(shrunk, np.linalg.solve(gram + np.diag(9 / powers), matched.T).T) < 1e-20

    points = [
        (a, b, *f[2:])
        for a, b, f in product(
            np.arange(9) / 9 * 2 * np.pi, np.arange(6) / 6 * 2 * np.pi, frequencies
        )
    ]
    energies = np.sum(np.abs(window @ atoms(np.array(points)).conj().T) ** 2, axis=0) / 120
    best, energy = path_search.best_start(window, frequencies, SIZES, NO_PATTERNS)
    np.testing.assert_allclose([*best[0], energy], [*points[energies.argmax()], energies.max()])


@pytest.mark.parametrize(("m", "q", "variance"), [(2, 2, 0.01), (2, 2, 0.5), (5, 3, 1.0)])
def test_slice_noise_is_unbiased(rng, m, q, variance):
    scene = gaussian(rng, m, 1, 20_000) * gaussian(rng, 1, q, 20_000)
    noisy = scene + variance**0.5 * gaussian(rng, *scene.shape)
    assert fallback.slice_noise(noisy) == pytest.approx(variance, rel=0.05)


def test_colour_is_a_standard_score_on_noise(rng):
    scores = [fallback.colour(gaussian(rng, 8, 32)) for _ in range(500)]
    assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.2)
    assert fallback.colour(gaussian(rng, 8, 32) + gaussian(rng, 8, 1) * gaussian(rng, 1, 32)) > 10


@pytest.mark.parametrize(("misfit", "wiener"), [(0, 0), (1, 0.5), (9, 0.9)])
def test_mode_weights_are_the_wiener_filter_on_white_misfit(rng, misfit, wiener):
    matrix = (1 + misfit) ** 0.5 * gaussian(rng, 30, 200)
    weights = fallback.mode_weights(np.linalg.eigvalsh(matrix @ matrix.conj().T), 200, 1.0)
    assert np.mean(weights) == pytest.approx(wiener, abs=0.08)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_eigenvectors(rng, size):
    matrix = gaussian(rng, size, size)
    gram = matrix @ matrix.conj().T
    values, vectors = linalg.eigenvectors(gram)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(gram))
    np.testing.assert_allclose(vectors * values @ vectors.conj().T, gram, atol=1e-12)


def try_all(gram, matched, levels, *outputs):
    exhaustive(gram, matched, levels, 1 if levels[0] == 1 else 2, *outputs, True, True)


@pytest.mark.parametrize(
    ("detector", "modulation", "antennas", "streams", "tolerance"),
    [
        (try_all, "bpsk", 4, 1, 1e-3),
        (try_all, "bpsk", 4, 3, 1e-3),
        (try_all, "bpsk", 1, 8, 1e-3),
        (try_all, "qpsk", 5, 4, 1e-3),
        (try_all, "qpsk", 2, 3, 1e-3),
        (try_all, "16qam", 3, 2, 1e-3),
        (try_all, "16qam", 1, 2, 1e-3),
        (try_all, "256qam", 3, 1, 1e-3),
        (k_best, "16qam", 4, 1, 1e-3),
        (k_best, "16qam", 4, 3, 0.03),
    ],
)
def test_soft_detectors(rng, detector, modulation, antennas, streams, tolerance):
    levels, length = axis_levels(modulation).copy(), 37
    channel = real_form(3 * gaussian(rng, antennas, streams), modulation)
    depth, size = int(np.log2(len(levels))), channel.shape[1]
    labels = np.array(list(product(range(len(levels)), repeat=size)))
    vectors, noise = levels[labels], 0.5**0.5 * rng.standard_normal((2 * antennas, length))
    seen = channel @ rng.choice(levels, (size, length)) + noise
    posterior = softmax(-np.sum(((vectors @ channel.T)[..., None] - seen) ** 2, axis=1), axis=0)
    bits = (labels[..., None] >> np.arange(depth)[::-1]) & 1

    means, moments = np.empty((size, length)), np.empty((size, size))
    odds = np.empty((2, size * depth, length), np.float32)
    detector(channel.T @ channel, channel.T @ seen, levels, means, moments, odds)
    ones = bits.reshape(len(labels), -1).T @ posterior
    np.testing.assert_allclose(odds[1] / odds.sum(axis=0), ones, atol=tolerance)
    np.testing.assert_allclose(means, vectors.T @ posterior, atol=tolerance)
    np.testing.assert_allclose(
        moments, vectors.T * posterior.sum(axis=1) @ vectors, atol=11 * tolerance
    )


def test_kalman_update_and_its_escape(rng):
    last, spread, energy = gaussian(rng, 3, 2), np.full((3, 2), 2.0), np.array([4.0, 8.0])
    measured = 0.8j * last + 0.3 * gaussian(rng, 3, 2)
    measured[0, 0] += 1000
    mean, variance = np.empty_like(last), np.empty_like(spread)
    kalman.update(measured, 1.0, energy, energy, 0.8j, spread, last, spread / 10, mean, variance)
    doubt = 0.64 * 0.2 + 0.36 * 2
    expected = (0.8j * last / doubt + measured * energy) / (1 / doubt + energy)
    np.testing.assert_allclose(mean[1:], expected[1:])
    np.testing.assert_allclose(variance[1], 1 / (1 / doubt + energy))
    assert mean[0, 0] == pytest.approx(measured[0, 0], abs=1e-3)


def test_noise_is_averaged_until_it_jumps():
    learnt = learning.nothing_learnt()
    for level, expected in ((1.0, 1.0), (1.2, 1.1), (50.0, 50.0), (0.1, 0.1)):
        learning.learn_noise(learnt, 28 * level, 28, 100.0)
        assert learnt[0] == pytest.approx(expected)


def test_error_cost_and_its_pull(rng):
    parts, errors, phases = gaussian(rng, 3, 4, 2, 7), gaussian(rng, 5, 2), gaussian(rng, 7)

    def cost(phases):
        images = np.einsum("jmqn,n,eq->emj", parts, phases, errors)
        return np.sum(
            1 / np.linalg.det(np.eye(4) + images @ images.conj().swapaxes(1, 2) / 30).real
        )

    pull = np.empty(7, complex)
    assert beamforming.error_cost(parts, phases, errors, 30.0, pull) == pytest.approx(cost(phases))
    descent = [
        sum(u * (cost(phases - 1e-6 * u * n) - cost(phases + 1e-6 * u * n)) for u in (1, 1j))
        for n in np.eye(7)
    ]
    np.testing.assert_allclose(
        pull / np.linalg.norm(pull), descent / np.linalg.norm(descent), atol=1e-5
    )


def test_beams_are_loaded_by_their_strength(rng):
    def channel(*strengths):
        return (np.diag(strengths) @ np.linalg.qr(gaussian(rng, 2, 2))[0])[None]

    weak, even = channel(1, 0.1), channel(1, 0.8)
    as_qpsk = (weak @ beamforming.load_beams(weak, 1, 2))[0, 0]
    np.testing.assert_allclose(as_qpsk / as_qpsk[0] * abs(as_qpsk[0]), [1, 1j], atol=1e-9)
    as_16qam = np.abs(weak @ beamforming.load_beams(weak, 2, 2))[0]
    np.testing.assert_allclose(as_16qam, [[0.4**0.5, 1.6**0.5], [0, 0]], atol=1e-9)
    precoder = beamforming.load_beams(even, 2, 2)
    np.testing.assert_allclose(
        np.abs(even @ precoder)[0], np.eye(2) * (2 / (1 + 1 / 0.64)) ** 0.5, atol=1e-9
    )
    assert np.linalg.norm(precoder) ** 2 == pytest.approx(2)


def test_aged_parts_and_prior(rng):
    frequencies = rng.uniform(-3, 3, (3, 4))
    frequencies[:, 1] = 1, -2, 1.05
    basis, gains = atoms(frequencies), gaussian(rng, 3)
    parts = aging.aged_parts(gains @ basis, 0.36, frequencies, gains, np.ones(3), basis)
    shared = gains[::2] / np.linalg.norm(gains[::2]) * 2**0.5 @ basis[::2]
    expected = [0.6 * gains @ basis, 0.8 * shared, 0.8 * gains[1] / abs(gains[1]) * basis[1]]
    assert nmse(parts, np.array(expected)) < 1e-24

    parts, phases, precoder = parts.reshape(3, 3, 2, 20), gaussian(rng, 20), gaussian(rng, 2, 2)
    left, right, spread, mean = channel_prior(parts[:1], parts, phases, precoder, 0.0, 1.0)
    rotated = left.conj().T @ (parts @ phases) @ precoder @ right
    np.testing.assert_allclose(spread, np.sum(np.abs(rotated) ** 2, axis=0))
    np.testing.assert_allclose(mean, rotated[0])
    covariance = np.sum(rotated @ rotated.conj().swapaxes(1, 2), axis=0)
    np.testing.assert_allclose(covariance, np.diag(spread.sum(axis=1)), atol=1e-8)


def test_grid_energy(rng):
    surfaces, down, across = (gaussian(rng, *s) for s in ((19, 4, 5), (8, 4), (7, 5)))
    expected = np.sum(np.abs(down @ surfaces @ across.T) ** 2, axis=0).ravel()
    singles = down.astype(np.complex64), across.astype(np.complex64)
    np.testing.assert_allclose(path_search.grid_energy(surfaces, *singles), expected, rtol=1e-5)


class TakenAsLarge(soft_track.Sizes):
    are_small = False


@pytest.mark.parametrize("precoding", [False, True])
@pytest.mark.parametrize(("snr_db", "data_symbols"), [(-5, 48), (10, 37), (50, 5)])
def test_a_kernel_for_fixed_sizes_equals_the_one_for_any(precoding, snr_db, data_symbols):
    keys = {
        "channel__snr_db": snr_db,
        "receiver__precoding": precoding,
        "frame__data_symbols": data_symbols,
    }
    config = configure(algorithm="enhanced", **keys)
    special, general = SoftTracker(config), SoftTracker(config)
    general._sizes = TakenAsLarge(*special._sizes)
    assert soft_track.tracking_kernel(special._sizes).__name__ == "with_these_sizes"
    assert soft_track.tracking_kernel(general._sizes).__name__ == "<lambda>"
    emulator, transmitter, estimator = Emulator(config), Transmitter(config), PathEstimator(config)
    for frame in range(10):
        emulator.next_frame()
        estimate = estimator.estimate(
            np.array(emulator.training(transmitter.training()), complex, order="C")
        )
        general._learnt[:] = special._learnt
        feedback, _ = special.start_frame(estimate), general.start_frame(estimate)
        sent = transmitter.frame_blocks(frame_bits(config, frame), feedback)
        blocks = np.array(emulator.blocks(sent, feedback.phases), complex, order="C")
        ours, theirs = special.track(blocks), general.track(blocks)
        assert nmse(ours.channel, theirs.channel) < 1e-6
        np.testing.assert_allclose(ours.llrs.clip(-20, 20), theirs.llrs.clip(-20, 20), atol=0.02)
        sure = np.abs(theirs.llrs).min(axis=1) > 0.02
        assert (ours.bits == theirs.bits)[sure].all()
        np.testing.assert_allclose(ours.symbols[sure], theirs.symbols[sure], atol=0.01)
        np.testing.assert_allclose(ours.quality[sure], theirs.quality[sure], rtol=0.01)


@pytest.mark.parametrize(
    ("m", "q", "modulation"), [(3, 2, "16qam"), (2, 3, "qpsk"), (5, 3, "bpsk")]
)
@pytest.mark.parametrize("repeat", [False, True])
def test_soft_tracking_without_a_prior_is_one_step_of_em(rng, m, q, modulation, repeat):
    keys = {"frame__modulation": modulation, "frame__repeat_data": repeat, "frame__blocks": 2}
    config = configure(m, q, algorithm="enhanced", **keys)
    count, bits = 1 + repeat, rng.integers(0, 2, config.bits_per_block)
    sent = Transmitter(config).block(bits)
    blocks = gaussian(rng, count, m, q) @ sent + 0.3 * gaussian(rng, count, m, 64)
    tracker = SoftTracker(config)
    tracker._learnt[2] = 0  # no correlation, so that no block informs the next
    found = tracker.track(blocks)

    pilots, (seen_pilots, data) = sent[:, :16], np.split(blocks, [16], axis=2)
    channels = seen_pilots @ np.linalg.pinv(pilots)
    noise = np.sum(np.abs(seen_pilots - channels @ pilots) ** 2) / (count * m * (16 - q))
    vectors = np.array(list(product(constellation(modulation), repeat=q))).T
    distances = np.sum(np.abs(data[..., None] - (channels @ vectors)[:, :, None]) ** 2, axis=(0, 1))
    posterior = softmax(-distances / (noise * (1 + q / 16)), axis=1)
    moments = pilots @ pilots.conj().T + vectors * posterior.sum(axis=0) @ vectors.conj().T
    expected = blocks @ np.hstack([pilots, vectors @ posterior.T]).conj().T @ np.linalg.inv(moments)
    assert found.noise_variance == pytest.approx(noise)
    assert nmse(found.channel, expected) < 1e-8


def test_a_tracker_and_a_kernel_can_be_sent_to_a_worker(rng):
    tracker, blocks = SoftTracker(configure(algorithm="enhanced")), gaussian(rng, 2, 2, 64)
    copy = pickle.loads(pickle.dumps(tracker))
    assert np.array_equal(copy.track(blocks).llrs, tracker.track(blocks).llrs)
    assert pickle.loads(pickle.dumps(linalg.peak)) is linalg.peak
