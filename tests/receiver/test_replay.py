"""Captures of other programs, from the file to the bits."""

import logging
from contextlib import closing

import numpy as np
import pytest
import zmq
from scipy.signal import lfilter, resample_poly

from irs_link import InputError, LinkConfig
from irs_link.phy.digest import layout_keys
from irs_link.phy.prbs import frame_bits
from irs_link.sample_io import Chunk
from irs_link.sample_io.sigmf_writer import SigmfWriter
from irs_link.transport.node import RunLimits
from receiver.process.loop import run_receiver
from receiver.process.replay import Replay
from receiver.sync.pilot_evidence import PilotEvidence
from tests.captures import STORED, as_bytes, wav, write_sigmf
from tests.scenes import gaussian
from transmitter.modulator import Modulator
from transmitter.process import run_transmitter
from transmitter.transmitter import Transmitter

FRAMES = 12
MIXING = np.array([[1, 0.4j, 0.1], [-0.3, 0.7, 0.5j]])
ONE_STREAM = {"arrays.ue_antennas": 1}
OVERSAMPLING = "waveform.samples_per_symbol"


def heard(oversampling, antennas=2, keys=None, mixing=MIXING, noise=0.01, frames=FRAMES):
    config = LinkConfig.load(None, (keys or {}) | {OVERSAMPLING: oversampling})
    modulator, transmitter = Modulator(config), Transmitter(config)
    turns = [modulator.turn(0, None)]
    for frame in range(frames):
        blocks = transmitter.frame_blocks(frame_bits(config, frame))
        turns.append(modulator.turn(frame + 1, blocks, last=frame == frames - 1))
    sent = np.pad(np.concatenate(turns), ((0, 64 * oversampling * config.shaped), (0, 0)))
    clean = sent @ mixing[: sent.shape[1], :antennas]
    clean /= clean.std()
    return 0.15 * (clean + noise * gaussian(np.random.default_rng(1), *clean.shape))


def decode(path, keys=None, *flags):
    replay = Replay(path, keys or {}, *flags)
    counts = run_receiver(replay.config, RunLimits(), replay.recording)
    return replay, (counts.frames, counts.bit_errors)


@pytest.mark.parametrize(
    ("type", "antennas", "oversampling"),
    [
        *zip(STORED, (2, 2, 1, 1, 3), (4, 2, 8, 4, 3), strict=True),
        ("cf32", 1, 2),
        ("cf32", 2, 1),
        ("ci16", 3, 1),
        ("cf32", 1, 1),
    ],
)
def test_a_raw_file_needs_no_flags(tmp_path, caplog, type, antennas, oversampling):
    keys = ONE_STREAM if antennas == 1 else {}
    (path := tmp_path / "take.dat").write_bytes(as_bytes(heard(oversampling, antennas, keys), type))
    with caplog.at_level(logging.INFO, "receiver.process.replay"):
        replay, counts = decode(path, keys)
    assert counts == (FRAMES, 0)
    assert replay.config.waveform.samples_per_symbol == oversampling
    (line,) = (record.message for record in caplog.records if record.name.endswith("replay"))
    assert f"as raw {type}, {antennas} antenna" in line


@pytest.mark.parametrize("keys", [{}, {OVERSAMPLING: 4}])
def test_antennas_that_hear_nearly_the_same_are_kept_apart(tmp_path, keys):
    samples = heard(4, mixing=np.array([[1, 0.8], [0.8, 1]]))
    (tmp_path / "take").write_bytes(as_bytes(samples))
    assert decode(tmp_path / "take", keys)[1] == (FRAMES, 0)


@pytest.mark.parametrize("keys", [{}, {"waveform.symbol_rate": 500e3}])
def test_a_late_start_at_another_rate(tmp_path, rng, keys):
    samples = np.vstack([0.002 * gaussian(rng, 200_000, 2), resample_poly(heard(4), 6, 5)])
    (tmp_path / "a.wav").write_bytes(wav(samples, rate=2_400_000))
    assert decode(tmp_path / "a.wav", keys)[1] == (FRAMES, 0)


OFDM = ONE_STREAM | {"frame.modulation": "qpsk", "waveform.subcarriers": 64}


def ofdm_capture(folder, symbol_rate):
    """Two frames at two samples a symbol, and the keys of their layout."""
    config = LinkConfig.load(None, OFDM | {OVERSAMPLING: 2, "waveform.symbol_rate": symbol_rate})
    run_transmitter(config, RunLimits(frames=2), folder / "sent")
    sent = np.fromfile(folder / "sent.sigmf-data", np.complex64)[:, None]
    noise = gaussian(np.random.default_rng(0), *sent.shape)
    return 0.1 * sent / sent.std() + 0.002 * noise, layout_keys(config)


@pytest.mark.parametrize(
    ("symbol_rate", "name", "keys"),
    [
        (1e6, "take_2Msps.cfile", {}),
        (1e6, "take.wav", {OVERSAMPLING: 2}),
        (None, "take.wav", {}),
    ],
)
def test_an_ofdm_frame_follows_from_the_captures_rate(tmp_path, symbol_rate, name, keys):
    samples, layout = ofdm_capture(tmp_path, symbol_rate)
    (path := tmp_path / name).write_bytes(wav(samples) if "wav" in name else as_bytes(samples))
    replay, counts = decode(path, OFDM | keys)
    assert counts == (2, 0)
    assert layout_keys(replay.config) == layout | {"arrays.bs_antennas": 1}
    assert replay.config.waveform.symbol_rate == symbol_rate


def test_an_ofdm_capture_without_a_rate_asks_for_it(tmp_path):
    path = write_sigmf(tmp_path / "a", ofdm_capture(tmp_path, 1e6)[0])
    replay, counts = decode(path, OFDM | {OVERSAMPLING: 2})
    assert counts == (0, 0)
    assert "give the transmitter's waveform.symbol_rate" in replay.advice()


def test_settings_win_and_the_contradiction_is_told(tmp_path):
    (path := tmp_path / "take").write_bytes(as_bytes(heard(4), "ci16"))
    replay, counts = decode(path, {OVERSAMPLING: 1})
    assert counts == (0, 0)
    assert "ci16, 2 antennas, 4 samples a symbol, which does not agree" in replay.advice()
    with pytest.raises(InputError, match=r"2 channel.*bs_antennas is 3"):
        Replay(write_sigmf(tmp_path / "a", heard(4)), {"arrays.bs_antennas": 3})


def test_noise_gives_no_frames_and_a_request_for_flags(tmp_path, rng):
    (path := tmp_path / "take").write_bytes(as_bytes(0.1 * gaussian(rng, 20_000), "cu8"))
    replay, counts = decode(path)
    assert counts == (0, 0)
    assert "give --input-type, arrays.bs_antennas, waveform.samples_per" in replay.advice()


def other_signals(rng, keys, length=40_000):
    time, noise = np.arange(length)[:, None], gaussian(rng, length, 2)
    yield from (noise, noise[:, [0, 0]], 0 * noise, noise + 3, noise * np.nan, heard(2), heard(4))
    yield noise * (time % 64 < 16)
    yield from (np.roll(heard(1, keys=keys), shift, axis=0) for shift in (-3, 2, 100))
    yield np.sign(noise.real) + 0j
    for pole in (0.5, 0.9, 0.999, -0.9):
        yield lfilter([1], [1, -pole], noise, axis=0)
    for frequency in (0, 1e-3, 1 / 64, 0.5):
        yield np.exp(2j * np.pi * frequency * time) + 0.1 * noise
    for period in (64, 128, 384):
        yield np.exp(1j * np.pi * (time % period - 8) ** 2 / period / 4) + 0.1 * noise


@pytest.mark.parametrize("streams", [1, 2])
def test_no_other_signal_passes_for_plain_symbols(rng, streams):
    keys = {"arrays.ue_antennas": streams}
    evidence = PilotEvidence(LinkConfig.load(None, keys))
    found = [len(evidence.frames_in([Chunk(x, 0, 0)])) for x in other_signals(rng, keys)]
    assert found == [0] * len(found)


@pytest.mark.parametrize(("frames", "noise"), [(1, 0.1), (40, 1.4)])
def test_short_or_weak_plain_symbols_are_found(frames, noise):
    chunk = Chunk(heard(1, noise=noise, frames=frames), 0, 0)
    assert PilotEvidence(LinkConfig.load()).frames_in([chunk]) == set(range(frames))


def test_noise_amid_plain_symbols_is_left_out(tmp_path, rng):
    samples = heard(1)
    samples[4 * 384 : 9 * 384] = 0.15 * gaussian(rng, 5 * 384, 2)
    assert decode(write_sigmf(tmp_path / "a", samples))[1] == (FRAMES - 5, 0)


@pytest.mark.parametrize(
    ("noise", "annotated", "frames"), [(2.5, False, 40), (1e3, False, 0), (1e3, True, 40)]
)
def test_our_own_plain_recordings(tmp_path, noise, annotated, frames):
    with closing(SigmfWriter(tmp_path / "a", LinkConfig.load(), 2)) as writer:
        writer.write(heard(1, noise=noise, frames=40))
        if annotated:
            writer.annotate(0, {"core:label": "training", "irs_link:frame": 0})
    assert decode(tmp_path / "a")[1][0] == frames


def test_files_take_only_the_addresses_that_are_set(tmp_path, monkeypatch):
    bound = []
    monkeypatch.setattr(zmq.Socket, "bind", lambda _, address: bound.append(address))
    run_transmitter(LinkConfig.load(), RunLimits(frames=3), tmp_path / "a")
    assert (decode(tmp_path / "a")[1], bound) == ((3, 0), [])
    usual = LinkConfig.load().network.bits
    decode(tmp_path / "a", {"network.bits": usual})
    assert bound == [usual]
