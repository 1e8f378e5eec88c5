"""One table of what a bench does to a capture, for both waveforms."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import czt

from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.phy.prbs import frame_bits
from receiver.stream import DecodedFrame, StreamReceiver
from receiver.sync.conditioner import Conditioner
from receiver.sync.guesses import Guess
from receiver.sync.sample_buffer import SampleBuffer
from tests.receiver.test_ofdm import on_air
from tests.scenes import gaussian

FRAMES, STEP = 4, 4
COMMON = {
    "arrays": {"bs_antennas": 2, "ue_antennas": 1},
    "irs": {"rows": 2, "cols": 2},
    "frame.modulation": "16qam",
    "frame.blocks": 4,
    "waveform.samples_per_symbol": STEP,
}
WAVEFORMS = {
    "one carrier": {"frame": {"pilot_symbols": 32, "data_symbols": 1200}},
    "OFDM": {
        "frame": {"pilot_symbols": 4, "data_symbols": 12},
        "waveform": {"subcarriers": 64, "cyclic_prefix": 12},
    },
}


def carrier(x, symbol_rates):
    return np.exp(2j * np.pi * symbol_rates / STEP * np.arange(len(x)))[:, None]


def tone(x, symbol_rates, db):
    return x + 10 ** (db / 20) * carrier(x, symbol_rates) * [1j, 0.8]


def neighbour(x, symbol_rates, db):
    """As wide as the link."""
    noise = np.fft.fft(gaussian(np.random.default_rng(2), *x.shape), axis=0)
    noise *= (np.abs(np.fft.fftfreq(len(x))) < 0.5 / STEP)[:, None] * STEP**0.5
    return x + 10 ** (db / 20) * np.fft.ifft(noise, axis=0) * carrier(x, symbol_rates)


def resampled(x, ratio):
    """Exactly, with `ratio` times as many samples."""
    size, count = len(x), int(len(x) * ratio)
    lines = np.fft.fftshift(np.fft.fft(x, axis=0), axes=0)
    lines *= (np.abs(np.arange(size) - size // 2) < ratio * size / 2)[:, None]
    turn = np.exp(2j * np.pi / size / ratio)
    return (
        czt(lines, count, turn, axis=0) * turn ** (-(size // 2) * np.arange(count))[:, None] / size
    )


# What happens to the samples, and the samples a symbol that the receiver is told.
TABLE = {
    "nothing": (lambda x: x, STEP),
    "a tone beside the band, +20 dB": (lambda x: tone(x, 0.803, 20), STEP),
    "a tone inside the band, +10 dB": (lambda x: tone(x, 0.2137, 10), STEP),
    "two tones inside, -10 dB": (lambda x: tone(tone(x, -0.31, -10), 0.11, -10), STEP),
    "a neighbour, +20 dB": (lambda x: neighbour(x, 1.25, 20), STEP),
    "a neighbour either side": (lambda x: neighbour(neighbour(x, 1.3, 20), -1.3, 10), STEP),
    "a neighbour, and off tune": (lambda x: neighbour(x, 1.25, 20) * carrier(x, -0.04), STEP),
    "far off tune": (lambda x: x * carrier(x, 0.9), STEP),
    "an odd rate": (lambda x: resampled(x, 0.60925), 2.437),
    "a high rate": (lambda x: resampled(x, 2.4), 9.6),
    "an odd rate, and a neighbour": (lambda x: resampled(neighbour(x, 1.25, 20), 1.2), 4.8),
    "a rate that is not the stated one": (lambda x: resampled(x, 0.8533), STEP),
    "a clock 50 ppm fast": (lambda x: resampled(x, 1.00005), STEP),
    "I and Q swapped": (lambda x: 1j * (x * carrier(x, 0.02)).conj(), STEP),
    "an image at -15 dB": (lambda x: x + 0.18j * x.conj(), STEP),
    "DC, +10 dB": (lambda x: x * carrier(x, 0.013) + [3, 2j], STEP),
    "swapped, with an image and a neighbour": (
        lambda x: (y := neighbour(x, -1.25, 10)).conj() + 0.1 * y,
        STEP,
    ),
}


@cache
def capture(waveform):
    config = LinkConfig.load(None, COMMON | WAVEFORMS[waveform])
    sent = np.pad(on_air(config, FRAMES), ((600, 600), (0, 0)))
    heard = sent / sent.std() * [1, 0.9j]
    return config, heard + 0.05 * gaussian(np.random.default_rng(1), *heard.shape)


def decoded(config, chunks, step=STEP):
    """For each frame, the bit errors in each time slot, or −1 where that was lost."""
    stream = StreamReceiver(config, samples_per_symbol=step)
    results = [result for first, samples in chunks for result in stream.push(samples, first)]
    errors = {}
    for each in (r for r in (*results, *stream.flush()) if isinstance(r, DecodedFrame)):
        wrong = np.sum(each.found.bits != frame_bits(config, each.frame), axis=1)
        by_slot, valid = (
            wrong.reshape(4, -1).sum(axis=1),
            each.found.valid.reshape(4, -1).all(axis=1),
        )
        errors[each.frame] = np.where(valid, by_slot, -1).tolist()
    return errors


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("impairment", TABLE)
def test_every_frame_decodes(waveform, impairment):
    (config, samples), (impair, step) = capture(waveform), TABLE[impairment]
    samples = impair(samples)
    chunks = ((at, samples[at : at + 30_000]) for at in range(0, len(samples), 30_000))
    errors = decoded(config, chunks, step)
    assert list(errors) == list(range(FRAMES))
    assert np.min(list(errors.values())) == 0
    assert np.sum(list(errors.values())) < 1e-3 * FRAMES * frame_bits(config, 0).size


@pytest.mark.parametrize(("size", "ppm"), [(64, 1000), (1024, -100)])
def test_ofdm_resamples_a_clock_error_that_would_leak(rng, size, ppm):
    keys = {"waveform.subcarriers": size, "frame": {"pilot_symbols": 2, "data_symbols": 6}}
    config = LinkConfig.load(
        None, COMMON | keys | {"frame.modulation": "256qam", "waveform.samples_per_symbol": 2}
    )
    samples = resampled(np.pad(on_air(config, 2), ((600, 600), (0, 0))) * [1, 1j], 1 + ppm / 1e6)
    errors = decoded(config, [(0, samples + 0.005 * gaussian(rng, *samples.shape))], 2)
    assert np.abs(list(errors.values())).sum() < 1e-4 * len(errors) * frame_bits(config, 0).size
    assert list(errors) == [0, 1]


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("is_announced", [True, False])
def test_a_gap_spares_the_blocks_before_it(waveform, is_announced):
    config, samples = capture(waveform)
    layout = FrameLayout(config)
    at = 600 + STEP * (layout.blocks_start(1) + 5 * layout.block_stride // 2)
    errors = decoded(config, [(0, samples[:at]), (at + 1237 * is_announced, samples[at + 1237 :])])
    assert errors[1][:2] == [0, 0]
    assert errors[1][3] == -1
    assert errors[0] == errors[3] == [0] * 4


@pytest.mark.parametrize(
    ("step", "oversampling", "is_narrow"), [(2.437, 2, False), (1.0001, 1, False), (3, 3, True)]
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_the_conditioner_gives_a_band_limited_signal_at_any_time(
    rng, step, oversampling, is_narrow, mirrored
):
    rates, gains = rng.uniform(-0.47, 0.47, 5), gaussian(rng, 5, 3)

    def signal(symbols):
        return np.exp(2j * np.pi * np.outer(symbols, rates)) @ gains

    times, raw = np.arange(1000, 3000), SampleBuffer(3, 2000)
    samples = (signal(times / step) + is_narrow * np.exp(4j * times / step)[:, None]) * np.exp(
        0.2j * np.pi * times
    )[:, None]
    raw.restart(1000)
    raw.append(samples.conj() if mirrored else samples, 0)
    conditioner = Conditioner(raw, oversampling, Guess(step, mirrored, 0.1), is_narrow)
    seen, first = conditioner.view(conditioner.first + 200, conditioner.end - 200)
    expected = signal((first + np.arange(len(seen))) / oversampling)
    assert np.linalg.norm(seen - expected) < 3e-3 * np.linalg.norm(expected)
