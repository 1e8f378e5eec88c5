"""The coded link: its format, its detector, its repeats and its adaptation."""

from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_lab.simulation import simulate
from irs_link import ConfigError, Feedback, LinkConfig
from irs_link.feedback import Nack, Request
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import Header, HeaderFormat, Repeat
from irs_link.phy.coded.mcs import LAYER_BITS, RATES, Mcs, by_reliability
from irs_link.phy.constellation import modulate, pam_levels
from irs_link.phy.digest import layout_digest, layout_keys
from irs_link.phy.ldpc import SoftBuffer
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import sequence_payload
from receiver import Receiver
from receiver.chain import open_link_layer
from receiver.detection.layers import detect_layers
from receiver.detection.linear import demap, mmse_filter
from receiver.frame import Frame
from receiver.link.information import LOWEST_DB, STEP_DB, information_in, symbol_information
from receiver.sync.interface import Body
from receiver.tracking.layer_tracking import soft_symbols
from receiver.tracking.model_scores import MISSING
from receiver.tracking.pilot_smoother import PilotSmoother
from receiver.tracking.smoothing import smooth
from scripts.benchmarks.goodput import BURSTS, measure
from tests.envelope.measure import nearest_bits
from tests.scenes import gaussian, holds_for_most
from transmitter.coder import Coder
from transmitter.modulator import Modulator


def adaptive(preset=None, **keys):
    return LinkConfig.load(None, {"frame.modulation": "adaptive"} | keys, preset=preset)


LONG = {"frame": {"blocks": 12, "pilot_symbols": 8, "data_symbols": 120}}
THREE_STREAMS = adaptive(**LONG, arrays={"bs_antennas": 4, "ue_antennas": 3})
schemes = st.builds(
    Mcs,
    st.tuples(st.sampled_from(LAYER_BITS[1:]), *[st.sampled_from(LAYER_BITS)] * 2),
    st.tuples(*[st.integers(0, 3)] * 3),
    st.sampled_from(RATES),
)


class Receiving:
    """The link layer and the tracker, without framer or steering."""

    def __init__(self, config):
        self.events, self.receiver = Counter(), Receiver(config)
        self.link = open_link_layer(config, self.events)

    def decode(self, number, blocks):
        self.link.read_header(frame := Frame(Body(number, 0, blocks)), self.receiver.estimate)
        self.receiver.tracker.start_blocks(frame)
        outcome = self.link.decode(frame, self.link.see_tracked(frame, self.receiver.track(blocks)))
        self.link.learn(frame, outcome)
        return outcome.found.coded

    def request(self, number):
        return self.link.complete(
            self.receiver, number, Feedback(np.ones(32, complex)), None
        ).request


def asking(scheme, *repeats, heard=-1):
    return Feedback(np.ones(32, complex), None, Request(*scheme, repeats, heard))


@pytest.mark.parametrize(("name", "depth"), [("bpsk", 1), ("16qam", 4), ("256qam", 8)])
def test_a_uniform_scheme_maps_as_the_uncoded_link_does(rng, name, depth):
    bits = rng.integers(2, size=(50, 3 * depth), dtype=np.uint8)
    symbols = Mcs((depth,) * 3, (0,) * 3, 0.5).modulate(bits)
    assert np.allclose(symbols.T, modulate(bits.ravel(), name, 3))


def test_the_safest_bits_come_first():
    assert by_reliability((6, 0, 1, 4)).tolist() == [0, 3, 1, 4, 7, 9, 2, 5, 6, 8, 10]


@given(
    schemes,
    st.integers(0, 3),
    st.builds(Repeat, st.integers(0, 31), st.integers(0, 31), st.integers(0, 3)),
)
def test_a_header_comes_back_as_it_was_sent(scheme, kind, repeat):
    form, header = HeaderFormat(THREE_STREAMS), Header(scheme, kind, repeat)
    buffer = SoftBuffer(form.code)
    buffer.add(4 - 8 * form.channel_bits(header).astype(np.float32), form.size_for(scheme).depth)
    assert form.read(buffer.decode().payload) == header
    assert np.sum(scheme.amplitudes**2) == pytest.approx(3)


@given(schemes)
def test_any_scheme_decodes_with_no_word_from_the_transmitter(scheme):
    rng = np.random.default_rng(0)
    sent, blocks = Coder(THREE_STREAMS).frame(5, asking(scheme))
    received = gaussian(rng, 4, 3) @ blocks + 1e-3 * gaussian(rng, 12, 4, 128)
    coded = Receiving(THREE_STREAMS).decode(5, received)
    assert coded.scheme == scheme
    assert [(each.frame, each.bits.tolist()) for each in coded.deliveries] == [(5, sent.tolist())]
    assert len(sent) <= scheme.rate * scheme.vector_bits * 12 * 120


def test_every_part_of_a_frame_spans_all_blocks():
    blocks = FrameMap(adaptive("room")).instants // 248
    assert np.ptp(np.bincount(blocks[3000:3800], minlength=40)) <= 3


def test_no_scheme_exceeds_the_radios_full_scale():
    config, corner = adaptive(), Mcs((12, 12), (0, 0), 0.5)
    symbols = corner.modulate(
        np.array([[label >> bit & 1 for bit in range(6)] * 4 for label in range(64)], np.uint8)
    )
    peak = np.abs(symbols @ np.array([[1, 1], [1, -1]]) / 2**0.5).max()
    assert 0.95 * Modulator(config).peak < peak <= Modulator(config).peak


@pytest.mark.parametrize(
    "request_",
    [Request((7, 2), (0, 0), 0.25), Request((2,), (0,), 0.25), Request((0, 0), (0, 0), 9)],
)
def test_a_request_for_no_scheme_is_ignored(request_):
    usual = Coder(adaptive()).frame(0, None)[1]
    assert (Coder(adaptive()).frame(0, Feedback(np.ones(32), None, request_))[1] == usual).all()


@pytest.mark.parametrize(("antennas", "streams"), [(1, 1), (2, 3), (5, 2)])
def test_the_filter_is_the_mmse_one(rng, antennas, streams):
    channel = 3 * gaussian(rng, antennas, streams)
    weights, errors = np.empty((streams, antennas), complex), np.empty(streams)
    mmse_filter(channel, weights, errors)
    inverse = np.linalg.inv(np.eye(streams) + channel.conj().T @ channel)
    assert np.allclose(weights, inverse @ channel.conj().T)
    assert np.allclose(errors, np.diag(inverse).real)


@pytest.mark.parametrize("bits", [1, 3, 5])
def test_the_llrs_of_an_axis_are_exact(rng, bits):
    levels, values = pam_levels(bits).astype(np.float32), rng.normal(size=77).astype(np.float32)
    sharpness = rng.uniform(0.5, 40, 77).astype(np.float32)
    llrs, evidence = np.empty((77, 1 + bits), np.float32), np.zeros(77, np.float32)
    demap(values, sharpness, levels, llrs, 1, evidence)
    logs = -sharpness * (values - levels[:, None]) ** 2
    ones = [np.arange(len(levels)) >> (bits - 1 - bit) & 1 == 1 for bit in range(bits)]
    exact = [logsumexp(logs[~one], axis=0) - logsumexp(logs[one], axis=0) for one in ones]
    assert np.allclose(llrs[:, 1:].T, np.clip(exact, -30, 30), atol=5e-3)
    widening = 1 + 2 * sharpness
    gaussian_fit = -sharpness * values**2 / widening - np.log(widening) / 2
    assert np.allclose(evidence, gaussian_fit - logsumexp(logs, 0, 2.0**-bits), atol=5e-3)


def test_the_smoother_solves_its_least_squares_problem(rng):
    count, jump, bend = 9, 0.3, 0.04
    seen, errors = gaussian(rng, count, 3, 1), np.array([1, 1, 5, 1, MISSING, 1, 1, 1, 1.0])
    out, variances = smooth(seen, errors, np.array([[jump, bend]]), np.zeros((1, 1)))
    level, slope = np.eye(2 * count)[:count], np.eye(2 * count)[count:]
    rows = np.vstack(
        [
            level / errors[:, None] ** 0.5,
            (np.diff(level, axis=0) - slope[:-1]) / jump**0.5,
            np.diff(slope, axis=0) / bend**0.5,
            slope[:1] / (100 * bend) ** 0.5,
        ]
    )
    covariance = np.linalg.inv(rows.T @ rows)
    expected = covariance @ level.T @ (seen[..., 0] / errors[:, None])
    assert np.allclose(out[..., 0].swapaxes(0, 1).reshape(-1, 3), expected, atol=1e-3)
    assert np.allclose(variances[:, 0], np.diag(covariance)[:count], atol=1e-3)


def test_the_information_of_symbols_agrees_with_theory():
    def at(depth, snr_db):
        return symbol_information()[LAYER_BITS.index(depth), round((snr_db - LOWEST_DB) / STEP_DB)]

    assert at(2, 0) == pytest.approx(0.972, abs=0.003)  # twice the binary channel's 0.486
    assert at(10, 44) == pytest.approx(10, abs=0.01)
    assert np.log2(101) - 0.55 < at(8, 20) < np.log2(101)


@pytest.mark.parametrize(("correlation", "burst"), [(1.0, 0), (0.0, 0), (1.0, 30)])
def test_llrs_are_calibrated_with_few_pilots_and_bursts(rng, correlation, burst):
    config = adaptive(
        frame={"blocks": 60, "pilot_symbols": 4, "data_symbols": 250}, arrays={"bs_antennas": 3}
    )
    scheme, smoother = Mcs((6, 4), (0, 1), 0.5), PilotSmoother(config)
    bits = rng.integers(2, size=(60 * 250, 10), dtype=np.uint8)
    data = scheme.modulate(bits).reshape(60, 250, 2).swapaxes(1, 2)
    sent = np.dstack([np.broadcast_to(pilot_matrix(2, 4), (60, 2, 4)), data])
    channels = 5 * (correlation * gaussian(rng, 3, 2) + (1 - correlation) * gaussian(rng, 60, 3, 2))
    received = channels @ sent + gaussian(rng, 60, 3, 254)
    received[::4, :, 90:140] += burst * gaussian(rng, 15, 3, 1) * gaussian(rng, 15, 1, 50)
    found = detect_layers(config, received, smoother.estimate(received), scheme)
    wrong, llrs = found.bits.ravel() != bits.ravel(), np.abs(found.llrs.ravel())
    assert wrong.sum() / np.sum(1 / (1 + np.exp(llrs))) == pytest.approx(1, abs=0.15)
    carried = np.sum(1 - np.logaddexp(0, np.where(wrong, llrs, -llrs)) / np.log(2))
    assert information_in(found.llrs.ravel()) == pytest.approx(carried, rel=0.03)


def sent_frame(config, scheme, rng):
    """Its data bits, and the (K, Q, Tp + Td) symbols with their header."""
    layout, pilots = FrameMap(config), pilot_matrix(2, config.frame.pilot_symbols)
    bits = rng.integers(2, size=(layout.vectors, scheme.vector_bits), dtype=np.uint8)
    sent = layout.frame_blocks(0, Header(scheme, 0), bits)
    return (
        nearest_bits(scheme, sent[..., pilots.shape[1] :]),
        sent,
        layout.carries_codewords(scheme),
    )


def test_neither_the_header_nor_harmless_distortion_is_a_burst(rng):
    config, scheme = adaptive(**LONG), Mcs((12, 10), (3, 0), RATES[-1])
    bits, sent, is_data = sent_frame(config, scheme, rng)
    sent[..., 8:] += 2e-3 * gaussian(rng, 12, 2, 120)
    received = np.array([[1, 0.2], [0.3, 0.5j]]) @ sent
    found = detect_layers(config, received, PilotSmoother(config).estimate(received), scheme)
    assert not found.bursts.any()
    assert (found.bits.reshape(bits.shape) == bits)[is_data].all()


def test_a_weak_burst_erases_only_the_weak_bits(rng):
    config, scheme = adaptive(**LONG, arrays={"bs_antennas": 3}), Mcs((10, 10), (0, 0), RATES[-1])
    bits, sent, is_data = sent_frame(config, scheme, rng)
    received = np.eye(3, 2) @ sent + 5e-3 * gaussian(rng, 12, 3, 128)
    received[3, :, 48:108] += 0.1 * gaussian(rng, 3, 60)
    found = detect_layers(config, received, PilotSmoother(config).estimate(received), scheme)
    assert np.flatnonzero(found.bursts > 0.5) == pytest.approx(np.arange(400, 460), abs=2)
    hit = found.llrs.reshape(bits.shape)[3, 40:100][is_data[3, 40:100]]
    # The level is known within a factor of 2, which is a bit on each layer.
    assert information_in(hit.ravel()) / len(hit) == pytest.approx(2 * np.log2(101) - 1, abs=2)


def test_a_switch_of_the_surface_leaves_the_other_blocks_still(rng):
    config = adaptive(**LONG)
    channels = np.repeat(gaussian(rng, 2, 2, 2), [5, 7], axis=0)
    received = channels @ np.tile(pilot_matrix(2, 8), 16) + 0.01 * gaussian(rng, 12, 2, 128)
    csi = PilotSmoother(config).estimate(received)
    assert np.mean(np.abs(csi.at(1.0) - channels) ** 2) < 0.01**2 / 8


def test_a_small_change_along_the_signal_is_not_smoothed_away(rng):
    config = adaptive(
        frame={"blocks": 40, "pilot_symbols": 2}, arrays={"bs_antennas": 8, "ue_antennas": 1}
    )
    channels = np.ones((8, 1)) * (1 + 0.02 * gaussian(rng, 40, 1, 1))
    received = channels * np.ones(config.block_symbols) + 0.02 * gaussian(
        rng, 40, 8, config.block_symbols
    )
    errors = (PilotSmoother(config).estimate(received).estimate - channels).mean(axis=1)
    assert np.mean(np.abs(errors) ** 2) < 1.3 * 0.02**2 / 16


def test_a_header_corrects_a_noise_level_that_is_far_too_high(rng):
    config, scheme = (
        adaptive(frame={"blocks": 12, "pilot_symbols": 2}),
        Mcs((2, 2), (0, 0), RATES[12]),
    )
    received = (np.eye(2) + 0.1 * gaussian(rng, 12, 2, 2)) @ sent_frame(config, scheme, rng)[1]
    frame = Frame(Body(0, 0, received + 0.01 * gaussian(rng, *received.shape)), noise_variance=0.1)
    open_link_layer(config, Counter()).read_header(frame, Receiver(config).estimate)
    assert frame.csi.noise_variance == pytest.approx(1e-4, rel=0.6)


def test_a_repeat_is_combined_and_sent_once(rng):
    config, scheme = adaptive(**LONG), Mcs((4, 4), (0, 0), RATES[-5])
    coder, link = Coder(config), Receiving(config)

    def carry(frame, feedback):
        blocks = coder.frame(frame, feedback)[1]
        return link.decode(frame, 3 * blocks + gaussian(rng, *blocks.shape))

    first = carry(0, asking(scheme))
    assert (first.deliveries, first.codeword_errors, first.settled) == ([], first.codewords, 0)
    (wanted,) = link.request(1).repeats
    assert 0.1 < wanted.vectors / (12 * 120) < 0.4
    slow = scheme._replace(rate=RATES[10])
    late = asking(slow, wanted, heard=0)
    second, third = carry(1, late), carry(2, late)
    assert [(each.frame, each.is_whole) for each in second.deliveries] == [(0, True), (1, True)]
    assert (second.deliveries[0].bits == sequence_payload(0, len(second.deliveries[0].bits))).all()
    assert (second.repeats, third.repeats, second.settled) == (1, 0, 2)
    assert carry(3, asking(slow, Nack(77, 10, 0), heard=2)).repeats == 0


def test_a_frame_that_is_never_repeated_is_given_up(rng):
    coder, link = Coder(adaptive()), Receiving(adaptive())
    for frame in range(33):
        blocks = coder.frame(
            frame,
            asking(Mcs((10, 10), (0, 0), 0.926) if frame == 0 else Mcs((2, 2), (0, 0), 0.25)),
        )[1]
        coded = link.decode(frame, 4 * blocks + gaussian(rng, *blocks.shape))
        assert coded.settled == (0 if frame < 31 else frame + 1)
    assert link.events["abandoned_frame"] == 1


@pytest.mark.parametrize("value", [0, np.nan, 1e200, "noise"])
def test_blocks_without_a_signal_deliver_nothing(rng, value):
    link = Receiving(adaptive())
    for frame in range(20):
        blocks = (
            gaussian(rng, 5, 2, 64) if value == "noise" else np.full((5, 2, 64), value, complex)
        )
        assert link.decode(frame, blocks).deliveries == []
        assert link.request(frame + 1).rate in RATES
    assert link.events["unread_header"] == 20


@pytest.mark.parametrize(
    ("snr_db", "keys", "least"), [(0, {}, 0.65), (20, {}, 0.65), (10, BURSTS, 0.5)]
)
def test_goodput_in_a_room_nears_the_capacity(snr_db, keys, least):
    total = measure(adaptive("room", **{"channel.snr_db": snr_db} | keys), draws=2, frames=25)
    assert total["goodput"] > least * total["capacity"]
    assert total["wrong"] < 0.3 * total["words"]


@pytest.mark.parametrize(
    "keys",
    [
        {"frame.modulation": "16qam", "frame.code": "ldpc", "frame.code_rate": "3/4"},
        {"frame.modulation": "bpsk", "frame.code": "ldpc", "arrays.ue_antennas": 1},
        {"receiver.tracker": "pilot-only"},
        {"receiver.precoding": False, "frame.pilot_symbols": 2},
        {"arrays.bs_antennas": 1, "waveform.samples_per_symbol": 2, "frame.training_interval": 2},
    ],
    ids=["fixed", "one BPSK stream", "bare bits", "no spare pilots", "one antenna"],
)
def test_the_papers_channel_delivers_without_errors(keys):
    summary = simulate(adaptive(**{"channel.snr_db": 15} | keys), 60)
    assert summary["bit_errors"] == 0
    assert summary["bits"] == summary["good_bits"] >= 60 * 48
    assert summary["ber_before_decoding"] < 0.2


def test_a_slow_surface_raises_the_rate_once_it_has_its_beam():
    """The search is chaotic, so one room may find its beam at once, or late."""
    config = adaptive("lab", **{"frame.data_symbols": 120})

    def holds(seed):
        run = ClosedLoop(config).run(Air(config, seed), Receiver(config), 130)
        bits = [each.decoded.found.coded.good_bits for each in run]
        return sum(bits[-20:]) > 1.4 * sum(bits[:20]) > 0

    assert holds_for_most(holds)


@given(
    st.sampled_from(["bpsk", "qpsk", "64qam"]),
    st.integers(1, 3),
    st.integers(1, 120),
    st.sampled_from([0.05, 0.1, 0.2, 0.5]),
)
def test_any_fixed_code_that_is_accepted_carries_a_payload(modulation, streams, symbols, rate):
    frame = {"modulation": modulation, "code": "ldpc", "code_rate": rate, "data_symbols": symbols}
    with suppress(ConfigError):
        config = LinkConfig.load(None, {"frame": frame, "arrays.ue_antennas": streams})
        assert len(Coder(config).frame(0, None)[0]) >= 8


def test_soft_symbols_are_the_moments_under_independent_bits(rng):
    mcs, llrs = Mcs((6, 0, 1, 2), (0, 0, 1, 2), 0.5), 3 * rng.standard_normal((2, 5, 9))
    labels = (np.arange(512)[:, None] >> np.arange(9) & 1).astype(np.uint8)
    chances = np.prod(1 / (1 + np.exp(llrs[..., None, :] * (2.0 * labels - 1))), axis=-1)
    means, powers = chances @ mcs.modulate(labels), chances @ np.abs(mcs.modulate(labels)) ** 2
    expected = means.mT, (powers - np.abs(means) ** 2).mT
    np.testing.assert_allclose(soft_symbols(mcs, llrs), expected, atol=1e-9)


def test_only_a_fixed_code_adds_to_the_layout():
    fixed = LinkConfig.load(None, {"frame.code": "ldpc", "frame.code_rate": 0.6})
    assert layout_digest(fixed, on_air=True) != layout_digest(LinkConfig.load(), on_air=True)
    assert layout_keys(LinkConfig.describing(layout_keys(fixed))) == layout_keys(fixed)
    assert layout_digest(adaptive(**{"frame.code_rate": 0.6})) == layout_digest(adaptive())


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"frame.repeat_data": True}, "unset frame.repeat_data"),
        ({"frame.data_symbols": 4}, "raise frame.blocks"),
        ({"frame": {"modulation": "bpsk", "code": "ldpc", "code_rate": 0.05}}, "a byte of payload"),
    ],
)
def test_a_frame_that_cannot_be_coded_is_refused(keys, advice):
    with pytest.raises(ConfigError, match=advice):
        adaptive(**keys)
