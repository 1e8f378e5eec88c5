"""OFDM: its frame, its front end, and its error rates against theory."""

import numpy as np
import pytest
from scipy.special import erfc

from irs_lab.channel.impairments import Impairments
from irs_lab.simulation import simulate
from irs_link import ConfigError, Feedback, InputError, LinkConfig
from irs_link.phy.bands import Bands
from irs_link.phy.digest import layout_digest, layout_keys
from irs_link.phy.layout import FrameLayout
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import frame_bits
from receiver.chain import open_framer
from receiver.stream import DecodedFrame, StreamReceiver
from receiver.sync.interface import Body
from receiver.tracking.pilot_smoother import PilotSmoother
from tests.scenes import gaussian
from transmitter import Transmitter
from transmitter.ofdm_modulator import modulator_for

ONE_ANTENNA = {"arrays": {"bs_antennas": 1, "ue_antennas": 1}}


def ofdm(size=128, prefix=16, **keys):
    waveform = {
        "subcarriers": size,
        "cyclic_prefix": prefix,
        "symbol_rate": 5e6,
        "samples_per_symbol": 2,
    }
    base = {"waveform": waveform, "frame.modulation": "qpsk", "irs": {"rows": 2, "cols": 2}}
    return LinkConfig.load(None, base | keys)


def on_air(config, frames, feedback=None):
    modulator, transmitter = modulator_for(config), Transmitter(config)
    blocks = [None, *(transmitter.frame_blocks(frame_bits(config, f)) for f in range(frames))]
    return np.concatenate(
        [modulator.turn(f, b, feedback, f == frames) for f, b in enumerate(blocks)]
    )


def through(samples, taps):
    """(L, M, Q) taps, a sample apart."""
    padded = np.pad(samples, ((len(taps), len(taps)), (0, 0)))
    return sum(np.roll(padded, lag, axis=0) @ tap.T for lag, tap in enumerate(taps))


def errors_in(config, samples, chunk=1 << 20, stream=None):
    stream = stream or StreamReceiver(config)
    results = [
        r for at in range(0, len(samples), chunk) for r in stream.push(samples[at : at + chunk])
    ]
    frames = [each for each in (*results, *stream.flush()) if isinstance(each, DecodedFrame)]
    return {
        f.frame: int(((f.found.bits != frame_bits(config, f.frame))[f.found.valid]).sum())
        for f in frames
    }


def test_three_keys_give_a_frame_that_suits():
    keys = {"waveform": {"subcarriers": 256, "cyclic_prefix": 24, "symbol_rate": 20e6}}
    for config in (
        LinkConfig.load(None, keys, preset="room"),
        LinkConfig.load(preset="room").replace(keys),
    ):
        frame = config.frame
        assert (frame.blocks, frame.pilot_symbols, frame.data_symbols) == (4, 2, 62)
        assert config.blocks * frame.data_symbols > 0.75 * FrameLayout(config).mean_length
    assert LinkConfig.load(None, keys | {"frame.blocks": 5}).frame.blocks == 5
    assert (
        LinkConfig.load(None, keys).replace({"channel.snr_db": 3}).frame
        == LinkConfig.load(None, keys).frame
    )


def test_the_layout_says_that_it_is_ofdm():
    assert layout_keys(LinkConfig.describing(layout_keys(ofdm()))) == layout_keys(ofdm())
    assert layout_digest(ofdm(prefix=12), on_air=True) != layout_digest(ofdm(), on_air=True)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"waveform.cyclic_prefix": 8}, "needs waveform.subcarriers"),
        ({"waveform": {"subcarriers": 64, "cyclic_prefix": 33}}, "at most 32"),
        ({"waveform.subcarriers": 66}, "multiple of 4"),
        ({"waveform.subcarriers": 64, "irs.hold_symbols": 99}, "needs irs.switch_seconds"),
        ({"waveform.subcarriers": 64, "frame.repeat_data": True}, "unset frame.repeat_data"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, advice):
    with pytest.raises(ConfigError, match=advice):
        LinkConfig.load(None, keys)


def test_the_signal_has_unit_power_an_empty_centre_guards_and_bounded_peaks():
    config = ofdm()
    one_antenna = np.broadcast_to([[1, 1], [0, 0]], config.precoder_shape) + 0j
    assert (
        np.abs(on_air(config, 2, Feedback(np.ones(4), one_antenna))).max()
        <= modulator_for(config).peak
    )
    body = on_air(config, 1)[2 * FrameLayout(config).head(0) :][: 2 * FrameLayout(config).body]
    assert np.mean(np.abs(body) ** 2) == pytest.approx(1, abs=0.02)
    powers = np.mean(np.abs(np.fft.fft(body.reshape(-1, 288, 2)[:, 32:], axis=1)) ** 2, axis=(0, 2))
    assert powers[[0, *range(61, 196)]].max() < 1e-6 * powers[1:61].min()


def qpsk_ber(snr):
    return 0.5 * erfc(np.sqrt(snr / 2))


@pytest.mark.parametrize("snr_db", [4, 8])
def test_the_ber_on_white_noise_agrees_with_theory(rng, snr_db):
    config = ofdm(256, **ONE_ANTENNA)
    sent, snr = on_air(config, 3), 10 ** (snr_db / 10)
    errors = errors_in(config, sent + (2 / snr) ** 0.5 * gaussian(rng, *sent.shape))
    ber = sum(errors.values()) / (3 * config.blocks * config.bits_per_block)
    # The guards leave their share of the power to the used subcarriers.
    assert qpsk_ber(snr * 256 / 242) * 0.95 < ber < qpsk_ber(snr * 256 / 242 * 10**-0.04)


def test_the_ber_on_rayleigh_taps_agrees_with_theory(rng):
    config, snr, counted, expected = ofdm(**ONE_ANTENNA, frame={"blocks": 2}), 30.0, 0, 0
    sent, grid = on_air(config, 1), Grid(config)
    for _ in range(40):
        taps = np.zeros((23, 1, 1), complex)
        taps[::2] = gaussian(rng, 12, 1, 1) / 12**0.5
        heard = through(sent, taps)
        counted += errors_in(config, heard + (2 / snr) ** 0.5 * gaussian(rng, *heard.shape))[0]
        gains = np.abs(np.fft.fft(taps.ravel(), 256)[grid.used[grid.data]]) ** 2
        expected += qpsk_ber(snr * 128 / 120 * gains).mean()
    ber, mean_snr = counted / (40 * config.blocks * config.bits_per_block), snr * 128 / 120 / 2
    assert expected / 40 == pytest.approx(0.5 * (1 - (mean_snr / (1 + mean_snr)) ** 0.5), rel=0.2)
    assert 0.95 < ber / (expected / 40) < 10**0.1


@pytest.mark.parametrize(
    ("size", "prefix", "subcarriers_off", "ppm"),
    [(64, 8, 5.4, 40), (256, 24, -90.5, -100), (1200, 90, 3.3, 20)],
)
def test_it_finds_and_follows_carrier_clock_and_phase(rng, size, prefix, subcarriers_off, ppm):
    radios = {
        "carrier_offset": subcarriers_off / size,
        "clock_error_ppm": ppm,
        "phase_noise_deg": 0.1,
        "dc_offset_db": -25,
    }
    config = ofdm(
        size,
        prefix,
        channel=radios,
        frame={"blocks": 3, "data_symbols": 20},
        **{"arrays.bs_antennas": 3},
    )
    taps = np.concatenate([3 * np.eye(3, 2)[None], 0.2 * gaussian(rng, prefix, 3, 2)])
    clean = np.concatenate(
        [np.zeros((7777, 3)), through(on_air(config, 3), taps), np.zeros((99, 3))]
    )
    heard = Impairments(config, rng, 9).process(clean + 0.03 * gaussian(rng, *clean.shape))
    assert errors_in(config, heard) == {0: 0, 1: 0, 2: 0}
    framer = open_framer(config)
    list(framer.push(heard[:-200], 0))
    assert framer.status().carrier_offset * 2 * size == pytest.approx(subcarriers_off, abs=0.02)
    assert framer.status().clock_ppm == pytest.approx(ppm, abs=5)


@pytest.mark.parametrize("chunk", [333, 10_007])
def test_any_chunks_gaps_and_wild_samples_cost_only_their_frames(rng, chunk):
    config = ofdm(frame={"blocks": 2, "data_symbols": 12, "training_interval": 1})
    length, sent = 2 * FrameLayout(config).longest, on_air(config, 7)
    sent += 0.02 * gaussian(rng, *sent.shape)
    sent[length + 100 : length + 900] = np.nan
    errors = errors_in(
        config, np.delete(sent, np.s_[4 * length - 30 : 4 * length + 777], axis=0), chunk
    )
    assert errors.items() >= {0: 0, 2: 0, 5: 0, 6: 0}.items()
    assert 4 not in errors


@pytest.mark.parametrize("kind", ["noise", "silence", "tone", "another layout"])
def test_nothing_else_passes_for_a_frame(rng, kind):
    samples = {
        "noise": gaussian(rng, 100_000, 2),
        "silence": np.zeros((20_000, 2)),
        "tone": np.exp(0.3j * np.arange(20_000))[:, None] * [1, 2],
        "another layout": on_air(ofdm(**{"frame.modulation": "16qam"}), 2),
    }[kind]
    framer = open_framer(ofdm())
    assert list(framer.push(samples, 0)) == []
    assert (framer.status().unread_headers > 0) == (kind == "another layout")


def test_a_cut_frame_keeps_its_whole_blocks():
    config = ofdm(frame={"blocks": 4, "data_symbols": 12})
    framer, layout = open_framer(config), FrameLayout(config)
    list(framer.push(on_air(config, 1)[: 2 * (layout.head(0) + 5 * layout.block // 2)], 0))
    (body,) = [each for each in framer.flush() if isinstance(each, Body)]
    assert body.blocks.reshape(4, -1).any(axis=1).tolist() == [True, True, False, False]


def test_a_rate_under_the_bandwidth_is_refused():
    with pytest.raises(InputError, match="at least 1"):
        open_framer(ofdm(), 0.9)
    assert open_framer(ofdm(), 1.25).status().samples_per_symbol == 1.25


def test_the_preamble_shows_the_delays_and_what_the_prefix_misses():
    config, taps = ofdm(256, 8), np.zeros((41, 2, 2))
    taps[0], taps[40] = np.eye(2), 0.5 * np.eye(2)
    framer = open_framer(config)
    list(framer.push(through(on_air(config, 1), taps)[:9000], 0))
    view = framer.status().wide
    assert view.beyond_prefix == pytest.approx(0.2, abs=0.02)
    late = view.delays > view.delays[view.profile.argmax()] + 10
    assert view.delays[late][view.profile[late].argmax()] - view.delays[view.profile.argmax()] == 20


def test_smoothing_over_time_and_frequency_beats_the_pilots_and_knows_its_error(rng):
    config = ofdm(256, 24, **{"frame.modulation": "adaptive"})
    smoother, grid, slots = PilotSmoother(config), Grid(config), config.frame.blocks
    paths = np.exp(-2j * np.pi * np.outer(grid.frequencies, [-1, 0, 1.5, 4]))
    gains = gaussian(rng, 4, 4) * np.exp(
        0.03j * np.arange(slots)[:, None, None] * [[1], [-1], [0], [2]]
    )
    true = 5 * (paths @ gains).reshape(-1, 2, 2)
    blocks = gaussian(rng, len(true), 2, config.block_symbols)
    blocks[..., :2] += true @ pilot_matrix(2, 2)
    csi = smoother.estimate(blocks, noise_hint=1.0)
    error = np.mean(np.abs(csi.estimate - true) ** 2)
    assert error < 0.5 / 6
    assert 0.5 < np.mean(csi.error_variance) / error < 2


def test_precoders_follow_the_modes_smoothly_across_the_band(rng):
    grid = Grid(ofdm(256, 24))
    channels = (
        np.exp(-2j * np.pi * np.outer(grid.frequencies, [0, 2]))
        @ (gaussian(rng, 2, 6) * [[1], [0.4]])
    ).reshape(-1, 3, 2)
    precoders = grid.precoders(Bands(ofdm(256, 24)).modes(channels)[1])
    assert np.allclose(np.sum(np.abs(precoders) ** 2, axis=(1, 2)), 2)
    assert np.abs(np.diff(precoders, axis=0)).max() < 0.2
    first = np.sum(np.abs(channels @ precoders[grid.data])[..., 0] ** 2, axis=1)
    assert first.sum() > 0.98 * np.sum(np.linalg.norm(channels, 2, axis=(1, 2)) ** 2)


def test_the_wideband_preset_carries_a_high_rate_without_errors():
    keys = {"room.delay_spread_ns": 100, "room.echo_db": 3, "channel.carrier_offset": 0.0015}
    summary = simulate(LinkConfig.load(None, keys, preset="wideband"), 8)
    assert (summary["bit_errors"], summary["blocks_lost"]) == (0, 0)
    assert summary["goodput_bits_per_symbol"] > 0.45 * summary["capacity_bits_per_symbol"]


@pytest.mark.parametrize(
    ("keys", "least"),
    [({"channel.snr_db": 40}, 15), ({"channel.snr_db": 25, "waveform.cyclic_prefix": 2}, 8)],
)
def test_at_a_high_snr_motion_and_a_short_prefix_do_not_mislead_the_adaptation(keys, least):
    summary = simulate(LinkConfig.load(None, keys, preset="wideband"), 5)
    assert summary["goodput_bits_per_symbol"] > least
