"""64-QAM and 256-QAM: the detectors, the LLRs' calibration, and every stage that meets them."""

from itertools import islice

import numpy as np
import pytest
from scipy.special import ndtr, softmax

from irs_lab.simulation import run_frames
from irs_link import ConfigError, LinkConfig
from irs_link.phy.constellation import BITS_PER_SYMBOL, axis_levels, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.dense import detect_dense
from receiver.detection.dropped_nodes import carry_down, merge_nodes
from receiver.steering.beamforming.chernoff import load_beams
from receiver.tracking.baselines import PilotOnly
from receiver.tracking.channel_error import (
    absorbed_share,
    discount_decisions,
    scale_llrs,
    weigh_by_amplitude,
)
from receiver.tracking.misfit import endangers
from receiver.tracking.soft_tracker import SoftTracker
from tests.scenes import gaussian

DENSE = ["64qam", "256qam"]


def link(modulation, antennas, streams, keys):
    sizes = {"arrays.bs_antennas": antennas, "arrays.ue_antennas": streams}
    return LinkConfig.load(None, {"frame.modulation": modulation} | sizes | keys)


@pytest.mark.parametrize(
    ("modulation", "antennas", "streams", "gain", "tolerance"),
    [
        *(("256qam", 3, 1, gain, 1e-3) for gain in (2, 12)),
        *(("64qam", 3, 2, gain, 0.06) for gain in (1, 4, 12)),
        *(("256qam", 2, 2, gain, 0.06) for gain in (4, 20)),
        ("64qam", 1, 2, 30, 0.06),
        ("64qam", 4, 3, 4, 0.06),
    ],
)
def test_detectors_against_every_vector(rng, modulation, antennas, streams, gain, tolerance):
    levels, size, length = axis_levels(modulation).copy(), 2 * streams, 11
    depth = BITS_PER_SYMBOL[modulation] // 2
    complex_channel = gain * gaussian(rng, antennas, streams)
    channel = np.kron(complex_channel.real, np.eye(2))
    channel += np.kron(complex_channel.imag, [[0, -1], [1, 0]])
    seen = channel @ rng.choice(levels, (size, length))
    seen += 0.5**0.5 * rng.standard_normal(seen.shape)
    labels = np.indices([len(levels)] * size).reshape(size, -1).T
    vectors, gram, matched = levels[labels], channel.T @ channel, channel.T @ seen
    posterior = softmax(2 * vectors @ matched - np.sum(vectors @ gram * vectors, 1)[:, None], 0)
    bits = ((labels[..., None] >> np.arange(depth)[::-1]) & 1).reshape(len(labels), -1)

    means, moments = np.empty((size, length)), np.empty((size, size))
    odds = np.empty((2, size * depth, length))
    detect_dense(gram, matched, levels, means, moments, odds, True)
    np.testing.assert_allclose(odds[1] / odds.sum(axis=0), bits.T @ posterior, atol=tolerance)
    np.testing.assert_allclose(means, vectors.T @ posterior, atol=2 * tolerance)
    expected = vectors.T * posterior.sum(axis=1) @ vectors
    np.testing.assert_allclose(moments / length, expected / length, atol=tolerance / 2)


def test_dropped_nodes_are_merged_and_carried_down(rng):
    levels, size, level = axis_levels("64qam").copy(), 5, 2
    paths, weights = rng.integers(0, 8, (3, size)), rng.random(3 * 8)
    factor, target = np.tril(rng.random((size, size))) + np.eye(size), rng.standard_normal(size)
    order, merged = rng.permutation(size), np.empty((size + 1, size))
    merge_nodes(level, paths, weights, weights.sum(), levels, merged)
    carry_down(level, factor[:, order.argsort()].copy(), order, target, merged)

    nodes = levels[[[*path[:level], label] for path in paths for label in range(8)]]
    below = np.linalg.inv(factor[3:, 3:])
    whole = np.hstack([nodes, (target[3:] - nodes @ factor[3:, :3].T) @ below.T])
    covariance = np.cov(whole.T, aweights=weights, bias=True)
    covariance[3:, 3:] += 0.5 * below @ below.T
    np.testing.assert_allclose(merged, [*covariance, np.average(whole, 0, weights)], atol=1e-12)


def test_channel_error_kernels(rng):
    means, root = rng.standard_normal((6, 7)), 0.2 * rng.standard_normal((6, 6))
    gram = root @ root.T
    share = absorbed_share(gram, means, means @ means.T + 7 * gram, 2)
    assert share == pytest.approx(np.trace(gram @ gram) / 2)

    for absorbed, energy in ((0.0, 52), (1.0, 4)):
        discount_decisions(informative := np.array([52.0]), 4, absorbed)
        assert informative == pytest.approx(energy)

    basis, variance = np.linalg.qr(gaussian(rng, 3, 3))[0].copy(), rng.random((2, 4, 3))
    weigh_by_amplitude(means, basis, variance, 0.3, trust := np.empty(7))
    error, along = variance.mean(axis=(0, 1)), basis.conj().T @ (means[::2] + 1j * means[1::2])
    np.testing.assert_allclose(trust, (0.3 + error.sum()) / (0.3 + error @ np.abs(along) ** 2))

    llrs = 20 * rng.standard_normal(7 * 18)
    expected = np.clip(llrs * trust.repeat(18), -30, 30)
    scale_llrs(llrs, trust)
    np.testing.assert_allclose(llrs, expected)


def theoretical_ber(modulation, noise):
    levels = axis_levels(modulation)
    order = levels.argsort()
    edges = np.array([-np.inf, *(levels[order][1:] + levels[order][:-1]) / 2, np.inf])
    decided = np.diff(ndtr((edges - levels[order, None]) / (noise / 2) ** 0.5))
    wrong = np.bitwise_count(order[:, None] ^ order)
    return np.sum(decided * wrong) / len(levels) / np.log2(len(levels))


@pytest.mark.parametrize(("modulation", "snr_db"), [("64qam", 18), ("256qam", 24)])
@pytest.mark.parametrize(
    ("tracker", "streams"), [(SoftTracker, 1), (SoftTracker, 2), (PilotOnly, 1)]
)
def test_ber_on_white_noise_is_that_of_theory(rng, modulation, snr_db, tracker, streams):
    keys = {"frame.pilot_symbols": 1024, "frame.data_symbols": 2000}
    noise, config = 10 ** (-snr_db / 10), link(modulation, streams, streams, keys)
    bits = rng.integers(0, 2, (10, 2000 * streams * BITS_PER_SYMBOL[modulation]), np.uint8)
    pilots = np.tile(pilot_matrix(streams, 1024), (10, 1, 1))
    sent = np.concatenate([pilots, modulate(bits, modulation, streams)], axis=2)
    found = tracker(config).track(sent + noise**0.5 * gaussian(rng, *sent.shape))
    assert np.mean(found.bits != bits) == pytest.approx(
        theoretical_ber(modulation, noise), rel=0.06
    )


@pytest.mark.parametrize(
    ("modulation", "size", "pilots", "snr_db", "precoding"),
    [
        ("64qam", 1, 3, 8, False),
        ("256qam", 1, 2, 12, False),
        pytest.param(
            *("256qam", 1, 1, 12, False),
            marks=pytest.mark.xfail(reason="with no spare pilot, blurred points hide the noise"),
        ),
        ("64qam", 2, 2, 20, False),
        ("256qam", 2, 4, 24, True),
        ("64qam", 4, 6, 28, True),
    ],
)
def test_llrs_predict_their_errors_with_few_pilots(modulation, size, pilots, snr_db, precoding):
    keys = {"frame.pilot_symbols": pilots, "channel.snr_db": snr_db}
    keys |= {"receiver.precoding": precoding, "channel.bs_paths": 4, "channel.ue_paths": 4}
    config = link(modulation, size, size, keys)
    frames = [f for seed in range(24 // size) for f in islice(run_frames(config, seed), 3)]
    signed = np.concatenate([f.found.llrs * (1.0 - 2.0 * f.sent_bits) for f in frames]).ravel()
    predicted = np.mean(1 / (1 + np.exp(np.abs(signed))))
    assert 0.75 < np.mean(signed < 0) / predicted < 1.25
    # No common factor on the LLRs may gain more than a hundredth of a bit.
    losses = [np.mean(np.logaddexp(0, -factor * signed)) for factor in (1, 0.7, 0.85, 1.2, 1.4)]
    assert (losses[0] - min(losses)) / np.log(2) < 0.01


@pytest.mark.parametrize("modulation", DENSE)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"receiver.beamformer": "max-rate"},
        {"receiver.tracker": "pilot-only"},
        {"receiver.tracker": "tbt", "receiver.precoding": False},
        {"receiver.algorithm": "paper"},
        {"irs.phase_bits": 1, "frame.direct_path": True},
        {"frame.repeat_data": True},
        {"arrays.bs_antennas": 1},
        {"arrays.bs_antennas": 3, "arrays.ue_antennas": 3},
        {"channel.iq_image_db": -25, "arrays.ue_antennas": 1, "frame.data_symbols": 2048},
    ],
    ids=str,
)
def test_a_clean_link_makes_no_errors(modulation, keys):
    config = link(modulation, 2, 2, {"channel.snr_db": 100} | keys)
    frames = list(islice(run_frames(config, 1), 2))
    assert (frames[-1].found.bits == frames[-1].sent_bits).all()


def test_a_search_of_too_many_vectors_is_refused():
    with pytest.raises(ConfigError, match="up to 16 bits"):
        PilotOnly(link("64qam", 3, 3, {}))


def test_aged_lights_a_second_mode_for_256qam():
    config = link("256qam", 2, 2, {"channel.snr_db": 40})
    precoders = [next(run_frames(config, seed)).estimate.feedback.precoder for seed in range(20)]
    assert np.mean(np.linalg.matrix_rank(precoders, 1e-6) == 2) > 0.25


@pytest.mark.parametrize(("second_db", "stacked"), [(-20, False), (-28, True)])
def test_two_256qam_streams_share_a_beam_only_if_the_other_is_far_weaker(second_db, stacked):
    channel = np.diag([1, 10 ** (second_db / 20) + 0j])[None]
    assert np.linalg.matrix_rank(load_beams(channel, 2, 16), 1e-9) == 2 - stacked


@pytest.mark.parametrize("modulation", DENSE)
@pytest.mark.parametrize(("miss", "expected"), [(0.5, False), (0.9, True)])
def test_a_residual_is_judged_against_every_level(modulation, miss, expected):
    levels = axis_levels(modulation).copy()
    sent = (levels + 1j * levels[::-1])[None]
    block, channel = sent + miss * np.abs(levels).min(), np.ones((1, 1), complex)
    assert endangers(block, channel, sent.astype(np.complex64), levels, 2) == expected
