from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple
from scipy.signal import upfirdn

from irs_lab.channel.impairments import Impairments
from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.phy.prbs import frame_bits
from irs_link.phy.preamble import (
    beams,
    code_outputs,
    cover,
    header_symbols,
    preamble_sequence,
    read_header,
)
from irs_link.phy.pulse import receive_filter, root_raised_cosine
from irs_link.phy.pulse_shaper import PulseShaper
from receiver.stream import DecodedFrame, StreamReceiver
from receiver.surface_reports import RecordedReports
from receiver.sync import demodulate
from receiver.sync.acquire import search
from receiver.sync.demodulator import Demodulator, _filter_banks
from receiver.sync.header import decode_header, header_agrees
from receiver.sync.interface import Body
from receiver.sync.sample_buffer import SampleBuffer
from receiver.sync.single_carrier import SingleCarrierFramer
from receiver.sync.symbol_framer import SymbolFramer
from tests.scenes import IMPAIRED, configure, frame_error_rates, gaussian, nmse
from transmitter import Transmitter
from transmitter.modulator import Modulator

CONFIG = LinkConfig.load(None, IMPAIRED | {"channel.dc_offset_db": -25})
FRAME = 4 * FrameLayout(CONFIG).longest


def on_air(config=CONFIG, frames=8, noise=0.05):
    """Frames through a fixed channel that keeps the streams apart, and the impairments."""
    rng, transmitter, modulator = np.random.default_rng(1), Transmitter(config), Modulator(config)
    blocks = [None] + [transmitter.frame_blocks(frame_bits(config, f)) for f in range(frames)]
    sent = np.concatenate([modulator.turn(f, b, last=f == frames) for f, b in enumerate(blocks)])
    mixing = np.linalg.qr(gaussian(rng, config.arrays.bs_antennas, config.arrays.ue_antennas))[0]
    mixed = sent @ mixing.T + noise * gaussian(rng, len(sent), len(mixing))
    return Impairments(config, rng).process(mixed) if config.shaped else mixed


def decode(chunks, config=CONFIG, events=None):
    """The bit errors in the good blocks of each frame, and the number of those blocks."""
    stream = StreamReceiver(config, RecordedReports([]), events=events)
    results = [r for chunk, first in chunks for r in stream.push(chunk, first)] + [*stream.flush()]
    return {
        r.frame: (
            np.sum((r.found.bits != frame_bits(config, r.frame))[r.found.valid]),
            r.found.valid.sum(),
        )
        for r in results
        if isinstance(r, DecodedFrame)
    }


def perfect(frames):
    return dict.fromkeys(frames, (0, 5))


def test_pulse_is_nyquist_after_matching():
    pulse = root_raised_cosine(np.arange(-48, 49) / 8)
    at_symbols = np.convolve(pulse, pulse)[::8] / 8
    assert nmse(at_symbols, np.arange(25) == 12) < 1e-4


def test_shaper_streams_like_one_convolution(rng):
    symbols, shaper = gaussian(rng, 3, 50), PulseShaper(3, 5)
    streamed = np.concatenate([shaper.process(part) for part in np.split(symbols.T, [1, 30])])
    expected = upfirdn(root_raised_cosine(np.arange(-30, 31) / 5), symbols, 5).T
    assert nmse(streamed, expected[:250]) < 1e-12


def test_derotation_and_filter_against_their_equations(rng):
    samples, dc, step = gaussian(rng, 400, 3).astype(np.complex64), gaussian(rng, 3), 2.7
    sync = np.zeros(demodulate.SYNC_FIELDS)
    sync[: demodulate.SCALE + 1] = 1100.25, 0, step, 0.4, 0.03, 2.0
    planes = demodulate.derotate(samples, 1000, sync, dc, 1000, 400)
    turned = 2 * (samples - dc).T * np.exp(-1j * (0.4 + 0.03 * (np.arange(400) - 100.25)))
    assert nmse(planes[:, 0] + 1j * planes[:, 1], turned) < 1e-12
    bank, out = _filter_banks(step, 4)[0], np.empty((3, 20), complex)
    demodulate.filter_at(planes, bank, 50.3, step, out)
    centres = 50.3 + bank.shape[1] // 2 + step * np.arange(20)
    assert (
        nmse(out, turned @ receive_filter((np.arange(400)[:, None] - centres) / step, 4) / step)
        < 1e-4
    )


@pytest.mark.parametrize(("step", "most_db"), [(2, -60), (3, -65), (4, -68), (8, -70)])
def test_the_receive_filter_leaves_no_isi_and_costs_no_snr(step, most_db):
    time = np.arange(-30 * step, 30 * step + 1) / step
    spectrum, frequencies = np.fft.fft(root_raised_cosine(time)), np.fft.fftfreq(len(time))
    for delay in (0, 0.3, 0.5):
        sent = np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies * delay)).real
        taps = receive_filter(time - delay / step, step)
        symbols = np.correlate(sent, taps, "same")[::step]
        assert 10 * np.log10(symbols @ symbols / symbols[30] ** 2 - 1) < most_db
        assert symbols[30] ** 2 > 0.999 * (taps @ taps) * (sent @ sent)


def test_impairments_do_what_they_say(rng):
    config = CONFIG.replace(
        {"channel": {"phase_noise_deg": 0, "dc_offset_db": None, "clock_error_ppm": 500}}
    )
    time = np.arange(20_000)
    impairments = Impairments(config, rng)
    tone = np.exp(0.3j * time)[:, None] * [1, 1]
    output = np.concatenate([impairments.process(part) for part in np.split(tone, [7, 9000])])[
        50:, 0
    ]
    expected = np.exp(1j * (0.3 / 1.0005 - 2 * np.pi * 0.05 / 4) * time[: len(output)])
    assert len(output) + 50 == pytest.approx(20_010, abs=4)
    assert nmse(output / output[0], expected) < 1e-5


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {
            "channel.carrier_offset": 0.05,
            "channel.clock_error_ppm": -50,
            "waveform.samples_per_symbol": 2,
        },
        {"arrays": {"bs_antennas": 4, "ue_antennas": 3}, "waveform.samples_per_symbol": 3},
        {"arrays": {"bs_antennas": 1, "ue_antennas": 1}, "frame.modulation": "16qam"},
        {"frame": {"training_interval": 3, "pilot_symbols": 2}, "waveform.turnaround_symbols": 500},
        {"irs": {"hold_symbols": 700, "settle_symbols": 100}},
    ],
)
@pytest.mark.parametrize("level", [1e-12, 1e9])
def test_every_frame_decodes_at_any_level(keys, level):
    config = CONFIG.replace(keys)
    assert decode([(on_air(config, 4) * np.float32(level), 0)], config) == perfect(range(4))


def test_clock_error_is_followed_through_a_long_frame():
    config = CONFIG.replace({"frame": {"blocks": 200, "data_symbols": 240, "modulation": "16qam"}})
    assert decode([(on_air(config, 1), 0)], config) == {0: (0, 200)}


def test_joins_in_mid_stream_and_keeps_whole_blocks_of_a_cut_frame():
    assert decode([(on_air()[round(2.5 * FRAME) : 7 * FRAME - 300], 12345)]) == perfect(
        [3, 4, 5]
    ) | {6: (0, 3)}


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("missing", [333, FRAME, FRAME + 1001, -901])
def test_locks_again_after_a_gap(announced, missing):
    samples, cut = on_air(), 2 * FRAME + 1500
    found = decode([(samples[:cut], 0), (samples[cut + missing :], cut + announced * missing)])
    assert found.items() >= perfect([0, 1, 5, 6, 7] + [4] * (missing < FRAME)).items()
    assert sum(errors for errors, _ in found.values()) <= 96


def test_noise_tones_and_silence_give_no_frames(rng):
    noise = gaussian(rng, 600_000, 2)
    noise[200_000:400_000] += 30 * np.exp(0.02j * np.arange(200_000))[:, None] + 5
    noise[400_000:420_000] = 0
    assert not [*SingleCarrierFramer(CONFIG).push(noise, 0)]
    assert decode([(np.concatenate([on_air(), 0.05 * noise[:60_000]]), 0)]) == perfect(range(8))


def test_samples_that_are_not_finite_spoil_nothing_later():
    samples, events = on_air(), Counter()
    samples[FRAME + 100 : FRAME + 110], samples[FRAME + 2000] = np.nan, np.inf
    assert decode([(samples, 0)], events=events).items() >= perfect([0, *range(2, 8)]).items()
    assert events["non_finite_samples"] == 22


@pytest.mark.parametrize("carrier", [-0.05, 0.9])
def test_another_layout_gives_no_frames_but_strong_sync_words(carrier):
    front_end = SingleCarrierFramer(CONFIG.replace({"frame.modulation": "qpsk"}))
    samples = on_air(CONFIG.replace({"channel.carrier_offset": carrier}), 25)
    assert not [*front_end.push(samples, 0), *front_end.flush()]
    status = front_end.status()
    assert (status.state, status.unread_headers) == ("searching", 25)
    assert status.sync_share > 0.7
    assert status.band.centre == pytest.approx(carrier / 4, abs=0.01)


PLAIN = configure(frame__training_interval=2)
STREAMS = {
    "shaped": (
        lambda: SingleCarrierFramer(CONFIG),
        np.delete(on_air(frames=5, noise=1.0), np.s_[6000:6700], 0),
    ),
    "plain": (lambda: SymbolFramer(PLAIN), on_air(PLAIN, 5)),
}


@pytest.mark.parametrize("kind", STREAMS)
@settings(max_examples=20)
@given(st.lists(st.integers(0, 13_000), max_size=40))
def test_any_chunking_gives_the_same_symbols(kind, cuts):
    make, samples = STREAMS[kind]

    def segments(cuts):
        framer, starts = make(), [0, *sorted(cut % len(samples) for cut in cuts)]
        parts = zip(np.split(samples, starts[1:]), starts, strict=True)
        found = (s for part, first in parts for s in framer.push(part, first))
        return [(f, at, None if x is None else x.tobytes()) for f, at, x, *_ in map(astuple, found)]

    assert segments(cuts) == segments([]) != []


def test_plain_symbols_resume_at_the_next_whole_block():
    samples, framer = on_air(PLAIN, 3), SymbolFramer(PLAIN)
    found = [*framer.push(samples[:200], 0), *framer.push(samples[500:], 500)]
    whole = [(s.frame, s.blocks.any(axis=(1, 2)).tolist()) for s in found if isinstance(s, Body)]
    assert whole == [(0, [1, 1, 0, 0, 0]), (1, [0, 0, 1, 1, 1]), (2, [1] * 5)]


@pytest.mark.parametrize(("snr_db", "precoding"), [(0, True), (10, True), (10, False), (20, False)])
def test_impaired_waveform_is_within_a_decibel_of_plain_symbols(snr_db, precoding):
    def rates(keys, snr_db):
        config = LinkConfig.load(
            None, keys | {"channel.snr_db": snr_db, "receiver.precoding": precoding}
        )
        return np.array([frame_error_rates(config, 20, seed) for seed in range(30)])

    shaped, plain = rates(IMPAIRED, snr_db), rates({}, snr_db - 1)
    locked = ~np.isnan(shaped)
    assert locked.mean() > 0.8
    assert shaped[locked].mean() <= plain[locked].mean()


def test_header_decoder_corrects_errors(rng):
    clean = beams(2) * preamble_sequence(0xCAFE1234, 2, "1234") * cover(2).conj()
    # At 6 dB over both antennas, one raw bit in 44 is wrong: two or three in each header.
    for _ in range(20):
        symbols = clean * 2**0.5 + gaussian(rng, 2, 120)
        bits = decode_header(symbols, beams(2).copy(), 64, code_outputs(), 54)[:48]
        assert (read_header(bits, "1234"), read_header(bits, "1235")) == (0xCAFE1234, None)


@pytest.mark.parametrize("frame", [0, 31, 32, 2**32 - 1])
def test_a_header_agrees_with_its_own_number_alone(rng, frame):
    sent, coding = preamble_sequence(frame, 2, "1234"), (beams(2).copy(), 64)
    arrived = gaussian(rng, 3, 2) @ beams(2) * sent
    bits = decode_header(arrived * cover(2).conj(), *coding, code_outputs(), 54)[:48]
    assert read_header(bits, "1234") == frame
    for guess in (frame, frame + 1):
        expected, header = preamble_sequence(guess, 2, "1234"), header_symbols(guess, "1234").copy()
        agrees = header_agrees(arrived * expected.conj(), *coding, header, True)
        assert agrees == (guess == frame)


def test_search_against_its_equation():
    samples, step = on_air(frames=1), 4.0
    demodulator, sync = (
        Demodulator(CONFIG, step, SampleBuffer(2, 0)),
        np.zeros(demodulate.SYNC_FIELDS),
    )
    sync[demodulate.STEP], dc = step, np.zeros(2, complex)
    design = demodulator._word, demodulator._runs_of_beam, demodulator._rotations
    share, offset = search(samples, 0, _filter_banks(step, 4)[0], *design, sync, dc)
    assert sync[demodulate.POSITION] == pytest.approx((6 + 1.37) * step, abs=step / 2)
    assert demodulator._offsets[offset] / (2 * np.pi) == pytest.approx(-0.05, abs=0.004)

    centres = sync[demodulate.POSITION] + step * np.arange(64)
    seen = (samples - dc).T @ receive_filter((np.arange(len(samples))[:, None] - centres) / step, 4)
    turned = seen * design[0].conj() * design[2][offset].repeat(4)
    explained = np.sum(np.abs(turned @ beams(2)[:, :64].conj().T) ** 2) / 64
    assert share == pytest.approx(explained / np.sum(np.abs(seen) ** 2), rel=1e-3)


@pytest.mark.parametrize("samples_per_symbol", [1, 2])
def test_a_count_that_starts_again_loses_no_frame(samples_per_symbol):
    config = LinkConfig.load(None, {"waveform.samples_per_symbol": samples_per_symbol})
    transmitter, modulator, stream = Transmitter(config), Modulator(config), StreamReceiver(config)
    blocks = [None] + [transmitter.frame_blocks(frame_bits(config, f)) for f in range(4)]
    sent = np.concatenate([modulator.turn(f, b, last=f == 4) for f, b in enumerate(blocks)])
    results = [*stream.push(sent, 0), *stream.push(sent, 0), *stream.flush()]
    assert [each.frame for each in results if isinstance(each, DecodedFrame)] == [0, 1, 2, 3] * 2
