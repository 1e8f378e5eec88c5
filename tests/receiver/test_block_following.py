"""A channel that moves inside a block, and bursts of interference."""

from itertools import islice, product

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from irs_lab.simulation import run_frames, simulate
from irs_link import LinkConfig
from receiver import Receiver
from receiver.detection.bursts import burst_axes, burst_chances
from receiver.detection.varying import expectations, weigh_vectors
from receiver.frame import Frame
from receiver.process.pace import Pace
from receiver.sync.interface import Body
from receiver.tracking import block_follower
from receiver.tracking.block_em import fit_block
from receiver.tracking.block_fit import BlockFit
from receiver.tracking.drift import TERMS, channel_over, normal_equations, solve_terms, time_powers
from receiver.tracking.misfit import endangers
from receiver.tracking.soft_tracker import SoftTracker
from tests.scenes import configure, gaussian, nmse
from transmitter import Transmitter

BURSTS = {"channel.burst_db": 30, "channel.burst_share": 0.05, "channel.burst_symbols": 50}
NOISE = 1e-3


def room(keys):
    return LinkConfig.load(
        None,
        {"channel.snr_db": 20, "frame": {"blocks": 12, "modulation": "qpsk"}} | keys,
        preset="room",
    )


def link(m=2, q=2, modulation="qpsk"):
    sizes = {"frame__pilot_symbols": 8, "frame__data_symbols": 248}
    return configure(m, q, algorithm="enhanced", frame__modulation=modulation, **sizes)


def send(config, rng, count, turn=0.0):
    """Bits, noisy blocks and W in their middles, on paths that turn by up to `turn` a block."""
    m, q = config.arrays.bs_antennas, config.arrays.ue_antennas
    bits = rng.integers(0, 2, (count, config.bits_per_block))
    paths = np.stack([np.eye(m, q), *(0.15 * gaussian(rng, 2, m, q))])
    times = np.arange(256 * count).reshape(count, 256, 1) / 256
    channel = np.tensordot(np.exp(1j * turn * times * [1, -0.7, 0.2]), paths, 1)
    blocks = np.einsum("ktmq,kqt->kmt", channel, Transmitter(config).block(bits))
    return bits, blocks.copy() + NOISE**0.5 * gaussian(rng, count, m, 256), channel[:, 128]


def interfere(rng, block, start, direction):
    hit = block[:, max(start, 0) : start + 50]
    hit += np.outer(direction, gaussian(rng, hit.shape[1]))


def test_detection_under_a_varying_channel(rng):
    samples, channel, pilots = gaussian(rng, 3, 11), gaussian(rng, 3, 2, 11), gaussian(rng, 2, 4)
    vectors, variances, chances = (
        gaussian(rng, 5, 2),
        2 + rng.random((2, 3, 11)),
        rng.random((2, 11)),
    )
    sent = np.repeat(vectors[..., None], 11, axis=2)
    sent[..., :4] = pilots
    misses = samples - np.einsum("mqt,hqt->hmt", channel, sent)
    scores = -np.sum(np.abs(misses) ** 2 / variances[:, None] + np.log(variances[:, None]), axis=2)
    weights, evidence = weigh_vectors(samples, channel, variances, pilots, vectors)
    # The exponential in single precision is good to 1e-4.
    np.testing.assert_allclose(weights, softmax(scores, axis=1), atol=1e-4)
    np.testing.assert_allclose(evidence, logsumexp(scores, axis=1) - np.log(5), atol=1e-4)

    shares = weights * chances[:, None]
    expected = (
        np.einsum("sht,hqt->stq", shares, sent),
        np.einsum("sht,hqt,hpt->stqp", shares, sent, sent.conj()),
        np.einsum("sht,hmt,hnt->smn", shares, misses, misses.conj()),
    )
    found = expectations(samples, channel, weights, chances, pilots, vectors)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_burst_chances_sum_over_every_sequence_of_states(rng):
    evidence, steps = 4 * rng.standard_normal((2, 7)), np.log([[0.999, 0.001], [0.02, 0.98]])
    states = np.array(list(product((0, 1), repeat=7)))
    scores = np.log([20 / 21, 1 / 21])[states[:, 0]] + steps[states[:, :-1], states[:, 1:]].sum(1)
    scores += evidence[states, np.arange(7)].sum(axis=1)
    chances, bursting, total = burst_chances(evidence)
    np.testing.assert_allclose(chances, [softmax(scores) @ (1 - states), softmax(scores) @ states])
    assert (bursting, total) == pytest.approx((chances[1].sum(), logsumexp(scores)))


def test_the_polynomial_is_the_bayesian_fit(rng):
    samples, sent, powers = gaussian(rng, 3, 17), gaussian(rng, 17, 2), time_powers(17).copy()
    state, variances, sizes = rng.integers(2, size=17), 1 + rng.random((2, 3)), rng.random(TERMS)
    means = np.eye(2)[:, state, None] * sent
    moments = np.ascontiguousarray(means[..., None] * sent[:, None].conj())
    gram, matched = normal_equations(samples, means.copy(), moments, variances, powers)
    guess = gaussian(rng, 3, 2 * TERMS)
    terms, doubt, gain, cost = solve_terms(gram, matched, guess, sizes, True)

    design = (sent[..., None] * powers[:TERMS].T[:, None]).reshape(17, -1)
    prior, evidence = np.diag(np.tile(sizes, 2) ** 2), 0.0
    for m in range(3):
        noise, rest = variances[state, m], samples[m] - design @ guess[m]
        spread = design @ prior @ design.conj().T + np.diag(noise)
        filtered = prior @ design.conj().T @ np.linalg.inv(spread)
        np.testing.assert_allclose(terms[m], guess[m] + filtered @ rest)
        errors = (prior - filtered @ design @ prior).reshape(2, TERMS, 2, TERMS)
        added = np.einsum("qjqk,jt,kt->t", errors, powers[:TERMS], powers[:TERMS]).real
        np.testing.assert_allclose(doubt[m] @ powers, added)
        evidence += np.sum(np.abs(rest) ** 2 / noise + np.log(noise)) - np.linalg.slogdet(spread)[1]
        evidence -= np.vdot(rest, np.linalg.solve(spread, rest)).real
    assert gain - cost == pytest.approx(evidence)


def test_the_polynomials_over_a_stretch(rng):
    terms, errors, variances = (
        gaussian(rng, 3, 2 * TERMS),
        rng.normal(size=(3, 11)),
        rng.random((2, 3)),
    )
    powers = time_powers(40)[:, 5:24]
    channel, unsure = channel_over(terms, errors, variances, powers[1].copy())
    np.testing.assert_allclose(channel, terms.reshape(3, 2, TERMS) @ powers[:TERMS])
    np.testing.assert_allclose(unsure, variances[..., None] + np.abs(errors @ powers))


@pytest.mark.parametrize(("share", "expected"), [(0.65, False), (0.75, True)])
def test_a_residual_endangers_from_near_half_the_distance(rng, share, expected):
    channel, levels = gaussian(rng, 3, 2), np.array([1.0, 3, -1, -3])
    symbols = (rng.choice(levels, (2, 9)) + 1j * rng.choice(levels, (2, 9))).astype(np.complex64)
    moves = [(1, 0), (0, 1), *((1, turn) for turn in (1, -1, 1j, -1j))]
    block = np.hstack([gaussian(rng, 3, 4), channel @ symbols])
    block[1, 7] += share * np.linalg.norm(channel @ np.transpose(moves), axis=0).min()
    assert endangers(block, channel, symbols + np.complex64(0.3), levels, 2) == expected


@pytest.mark.parametrize("shape", [(2, 2, "bpsk"), (3, 2, "qpsk"), (1, 1, "16qam")])
def test_a_moving_channel_is_followed(rng, shape):
    config = link(*shape)
    bits, blocks, middles = send(config, rng, 6, turn=2.0)
    found = SoftTracker(config).track(blocks)
    assert (found.bits == bits).all()
    assert nmse(found.channel, middles) < 2e-4
    assert found.noise_variance[-1] == pytest.approx(NOISE, rel=0.15)
    assert found.evm == pytest.approx(NOISE**0.5, rel=0.5)


@pytest.mark.parametrize("turn", [0.0, 1.6])
@pytest.mark.parametrize("starts", [[-20], [5], [100], [240], [40, 170]])
def test_a_spare_antenna_rejects_bursts(rng, starts, turn):
    config = link(3, 2)
    bits, blocks, middles = send(config, rng, 4, turn)
    for start, direction in zip(starts, ([1, 1j, -1], [1, -1, 1j]), strict=False):
        interfere(rng, blocks[2], start, direction)
    found, single = SoftTracker(config).track(blocks), SoftTracker(config)
    assert (found.bits == bits).all()
    assert nmse(found.channel, middles) < 2e-4
    assert found.noise_variance[2:] == pytest.approx(NOISE, rel=0.3)
    for k in range(4):
        np.testing.assert_array_equal(single.track(blocks[k : k + 1]).llrs[0], found.llrs[k])


@pytest.mark.parametrize("shape", [(1, 1, "qpsk"), (2, 2, "bpsk"), (2, 2, "16qam")])
def test_llrs_mark_the_bursts_that_cannot_be_rejected(rng, shape):
    config = link(*shape)
    bits, blocks, _ = send(config, rng, 21)
    for block in blocks[1:]:
        block[:, 100:150] += gaussian(rng, len(block), 50)
    found = SoftTracker(config).track(blocks)
    wrong = (found.bits != bits).reshape(21, 248, -1)
    doubts = 1 / (1 + np.exp(np.abs(found.llrs, dtype=float))).reshape(21, 248, -1)
    assert wrong[:, 92:142].sum() / doubts[:, 92:142].sum() == pytest.approx(1, abs=0.2)
    outside = np.r_[:85, 149:248]
    assert not wrong[:, outside].any()
    assert doubts[:, outside].sum() < 1


def test_a_new_noise_level_is_no_burst(rng):
    config = link()
    _, blocks, _ = send(config, rng, 12)
    blocks[8:] += 0.2 * gaussian(rng, 4, 2, 256)
    tracker = SoftTracker(config)
    assert tracker.track(blocks).noise_variance[-1] == pytest.approx(0.04, rel=0.4)
    assert not tracker.statistics.burst_power


@pytest.mark.parametrize("samples_per_symbol", [1, 2])
@pytest.mark.parametrize("keys", [{"room.speed_m_s": 14}, BURSTS])
def test_rooms(keys, samples_per_symbol):
    config = room(keys | {"waveform.samples_per_symbol": samples_per_symbol})
    runs = [simulate(config, 3, seed) for seed in range(4)]
    assert np.mean([run["ber"] for run in runs]) < (5e-4 if keys is BURSTS else 1e-4)
    assert sum(run["blocks"] for run in runs) >= 4 * 3 * 12 - 1
    # Any other signature than that of the warm-up would be compiled in mid-stream.
    assert len(fit_block.signatures) == 1
    assert all(len(kernel.signatures) <= 1 for kernel in (weigh_vectors, expectations, burst_axes))


def test_a_training_under_a_burst_is_refused(rng):
    config = link()
    receiver, training = Receiver(config), gaussian(rng, 2, config.training_symbols)
    _, blocks, _ = send(config, rng, 3)
    interfere(rng, blocks[1], 100, [4, 4j])
    hit = training.copy()
    interfere(rng, hit, 40, [4, 4j])
    assert all(receiver.train(each).valid for each in (training, hit, training))
    receiver.track(blocks)
    valid = [receiver.train(each).valid for each in (hit, training, hit, hit, hit)]
    assert valid == [False, True, False, False, True]


def test_the_papers_channel_is_left_to_the_usual_tracking(monkeypatch):
    followed = []
    monkeypatch.setattr(SoftTracker, "_follow", lambda *_: bool(followed.append(1)))
    for seed, snr_db in product(range(5), (0, 15, 30)):
        list(islice(run_frames(configure(algorithm="enhanced", channel__snr_db=snr_db), seed), 10))
    assert not followed


def test_distortion_that_no_fit_explains_is_tried_only_now_and_then(monkeypatch):
    fits = []
    monkeypatch.setattr(block_follower, "BlockFit", lambda *all: fits.append(1) or BlockFit(*all))
    run = simulate(room({"channel.phase_noise_deg": 1.5}), 20, 0)
    assert 0 < len(fits) <= 25 + run["blocks"] / 8


def test_without_time_to_spare_the_tracker_refits_nothing_and_counts_that(rng):
    config, found = link(), []
    bits, blocks, _ = send(config, rng, 6)
    interfere(rng, blocks[4], 100, [4, 4j])
    for spare_fits in (np.inf, 0):
        tracker = SoftTracker(config)
        tracker.start_blocks(Frame(Body(0, 0, blocks), spare_fits=spare_fits))
        found.append(tracker.track(blocks))
    patient, hurried = (np.count_nonzero(each.bits != bits) for each in found)
    assert patient < hurried
    assert [(each.second_fits > 0, each.hurried_blocks) for each in found] == [(1, 0), (0, 1)]


def test_the_fits_to_spare_follow_the_time_that_they_take():
    pace, spare = Pace(LinkConfig.load(None, {"waveform.symbol_rate": 384 / 0.05})), []
    for turn, seconds_a_fit in enumerate([0.005] * 10 + [1.0] + [0.005] * 100):
        spare.append(pace.spare_fits(0.05 * turn, 0.05 * turn))
        pace.count(spare[-1])
        pace.finish(0.05 * turn + spare[-1] * seconds_a_fit)
    assert [spare[10], spare[11], spare[-1]] == pytest.approx([10, 0, 10], abs=1)


def test_one_stall_costs_no_fits_if_there_has_been_time_to_spare():
    pace, spare = Pace(LinkConfig.load(None, {"waveform.symbol_rate": 384 / 0.05})), []
    for turn, delay in enumerate([0] * 10 + [0.06]):
        spare.append(pace.spare_fits(0.05 * turn, 0.05 * turn + delay))
        pace.count(40)
        pace.finish(0.05 * turn + delay + 0.03)
    assert min(spare) >= 40


@pytest.mark.parametrize("clock_offset", [0, 100, -100])
def test_the_deadline_is_a_frame_after_a_chunk_could_have_come(clock_offset):
    config = LinkConfig.load(None, {"waveform.symbol_rate": 384 / 0.05})
    pace, late = Pace(config), [0.002, 0.002, 0.03, 0.08, 0.002]
    nows = [clock_offset + 0.05 * turn + delay for turn, delay in enumerate(late)]
    left = [pace.deadline(0.05 * turn, now) - now for turn, now in enumerate(nows)]
    assert left[1:] == pytest.approx([0.05, 0.022, -0.028, 0.05], abs=1e-4)
