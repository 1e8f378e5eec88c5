"""Each cause is made, and must be named with no other. Healthy links must name none."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly

from irs_lab.channel import inform_receiver
from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.sample_io.sigmf_reader import SigmfReader
from irs_link.sample_io.sigmf_writer import SigmfWriter
from irs_link.transport.messages import Counts
from irs_link.transport.node import RunLimits
from irs_link.transport.security import OWNERS
from receiver import Receiver
from receiver.health.levels import measure_levels
from receiver.health.probes import probe_preamble
from receiver.health.watch import HealthWatch, Input
from receiver.process import run_receiver
from receiver.stream import StreamReceiver
from receiver.surface_reports import SurfaceState, as_annotation
from receiver.sync.interface import Body, Head
from tests.scenes import IMPAIRED, gaussian

SHAPED = {"waveform": {"samples_per_symbol": 4, "symbol_rate": 250e3}, "frame.modulation": "qpsk"}
STILL = {"channel.ue_correlation": 1, "channel.bs_correlation": 1}
ONE_EACH = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
FRAMES = 24
OWN_TRACKER = f"{Path(__file__).parents[2]}/examples/own_stages.py:NearestVector"


class Tap(Air):
    """Keeps what the receiver got. `sending` and `surface` change what goes into the channel."""

    def __init__(self, config, sending, surface):
        super().__init__(config)
        self.heard, self._sending, self._surface = [], sending, surface

    def carry(self, sent, turn, phases, precoder=None, last=False):
        sent = np.ascontiguousarray(self._sending(sent), np.complex64)
        held = phases if self._surface else np.ones_like(phases)
        result = super().carry(sent, turn, held, precoder, last, self._surface)
        self.heard.append(result[0])
        return result


@pytest.fixture
def examine(tmp_path):
    """Runs a closed loop, and replays what it received through the receiver's process."""

    def run(keys, then=lambda x: x, sending=lambda x: x, surface=True, receiver_keys=None):
        config = LinkConfig.load(None, keys)
        air = Tap(config, sending, surface)
        frames = list(ClosedLoop(config).run(air, Receiver(inform_receiver(config)), FRAMES))
        samples = np.concatenate(air.heard)
        samples *= 0.1 / np.sqrt(np.mean(np.abs(samples) ** 2))
        addresses = {
            name: f"ipc://{tmp_path.parent}/{hash(tmp_path) % 10**6}{name}" for name in OWNERS
        }
        config = inform_receiver(config).replace({"network": addresses, **(receiver_keys or {})})
        writer = SigmfWriter(tmp_path / "take", config, samples.shape[1])
        writer.write(np.asarray(then(samples)))
        for frame, _, _, trained, phases in (each.decoded for each in frames):
            if trained:
                writer.annotate(0, as_annotation(Head(frame, 0, None), SurfaceState()))
            writer.annotate(0, as_annotation(Body(frame, 0, None), SurfaceState(phases=phases)))
        writer.close()
        return run_receiver(config, RunLimits(), SigmfReader(tmp_path / "take.sigmf-meta"))

    return run


def noise(samples, level=0.003):
    return level * gaussian(np.random.default_rng(1), *samples.shape)


def turned(cycles_a_sample):
    return lambda x: x * np.exp(2j * np.pi * cycles_a_sample * np.arange(len(x)))[:, None]


def wandering(x):
    """Too fast to be followed, but within one bin of the health report's spectrum."""
    return np.exp(1j * np.cumsum(np.random.default_rng(0).normal(0, 0.04, len(x))))[:, None]


def clipped(x):
    return np.clip(30 * x.view(np.float32), -1, 1).view(np.complex64)


def beyond_the_band(x):
    """As a radio's filter leaves a signal whose carrier lies just outside."""
    wide = turned(0.26)(resample_poly(x, 2, 1))
    return resample_poly(wide, 1, 2, window=("kaiser", 9)) + noise(x)


def with_gaps(x):
    return np.delete(x, (np.arange(4000, len(x) - 900, 3100)[:, None] + np.arange(701)).ravel(), 0)


def scrambled(x):
    """The same spectrum, with nothing of ours in it."""
    spectrum = np.fft.fft(x, axis=0)
    turns = np.random.default_rng(2).random(x.shape)
    return np.fft.ifft(spectrum * np.exp(2j * np.pi * turns), axis=0)


def one_late(samples):
    """Delays transmit antenna 1, from one turn into the next."""
    held = np.zeros(samples, np.complex64)

    def sending(x):
        nonlocal held
        now, held = np.split(np.concatenate([held, x[:, 1]]), [len(x)])
        return np.stack([x[:, 0], now], axis=1)

    return sending


UNPRECODED = SHAPED | {"receiver.precoding": False}
CAUSES = {
    "zeros": ("silence", "zero", SHAPED, {"then": np.zeros_like}),
    "a constant": ("silence", "-20 dBFS", SHAPED, {"then": lambda x: 0 * x + 0.1}),
    "noise": ("noise_only", "-50 dBFS", SHAPED, {"then": noise}),
    "noise and DC": ("noise_only", "-50 dBFS", SHAPED, {"then": lambda x: noise(x) + 0.05}),
    "a tone": (
        "foreign_signal",
        "tone at +125,000 Hz",
        SHAPED,
        {"then": lambda x: turned(1 / 8)(0 * x + 0.1) + noise(x)},
    ),
    "another signal": ("foreign_signal", "no preambles", SHAPED, {"then": scrambled}),
    "clipping": ("clipping", "full scale", SHAPED, {"then": clipped}),
    "a few steps": (
        "too_little_gain",
        "converter",
        SHAPED,
        {"then": lambda x: np.round(noise(x, 0.5)) / 128},
    ),
    "only I": (
        "real_samples",
        "I and Q",
        SHAPED | {"channel.carrier_offset": 0.001},
        {"then": lambda x: x.real + 0j},
    ),
    "one channel twice": ("twin_antennas", "0 and 1", SHAPED, {"then": lambda x: x[:, [0, 0]]}),
    "receive antenna": (
        "dead_antenna",
        "receive antenna 1",
        SHAPED,
        {"then": lambda x: x * [1, 0] + noise(x)},
    ),
    "antenna without noise": (
        "dead_antenna",
        "receive antenna 0",
        SHAPED,
        {"then": lambda x: x * [0, 1]},
    ),
    "antenna, plain symbols": (
        "dead_antenna",
        "receive antenna 1",
        {},
        {"then": lambda x: x * [1, 0] + noise(x)},
    ),
    "transmit antenna": (
        "dead_antenna",
        "transmit antenna 0",
        SHAPED,
        {"sending": lambda x: x * [0, 1]},
    ),
    "another layout": (
        "another_layout",
        "checksum",
        SHAPED,
        {"receiver_keys": {"frame.blocks": 6}},
    ),
    "other antennas": (
        "another_layout",
        "checksum",
        SHAPED,
        {"receiver_keys": {"arrays.ue_antennas": 1}},
    ),
    "beyond the band": ("carrier_far_off", "edge", SHAPED, {"then": beyond_the_band}),
    "echoes": (
        "delay_spread",
        "echoes",
        UNPRECODED | {"frame.modulation": "16qam"},
        {"then": lambda x: lfilter([1, 0, 0, 0, 0.3, 0, 0.3j], 1, x, axis=0)},
    ),
    "a late echo": (
        "delay_spread",
        "echoes",
        UNPRECODED,
        {"then": lambda x: x + 0.8 * np.roll(x, 16, 0)},
    ),
    "a wandering tone on top": (
        "interference",
        "tone at +62,500 Hz",
        SHAPED | STILL,
        {"then": lambda x: x + turned(1 / 16)(0.15 * wandering(x))},
    ),
    "phase noise": (
        "distortion",
        "will not help",
        SHAPED | {"frame.modulation": "16qam", "channel.phase_noise_deg": 4},
        {},
    ),
    "noise as plain symbols": ("noise_only", "noise only", {}, {"then": noise}),
    "transmit antenna, plain": (
        "dead_antenna",
        "transmit antenna 0",
        {},
        {"sending": lambda x: x * [0, 1]},
    ),
    "own tracker, low SNR": (
        "weak_signal",
        "SNR is only",
        {"channel.snr_db": -8, "receiver.tracker": OWN_TRACKER},
        {},
    ),
    "precoded zero forcing": (
        "inseparable_streams",
        "precoding = false",
        {"receiver.tracker": "tbt"},
        {},
    ),
    "gaps": ("dropped_samples", "jumped", SHAPED, {"then": with_gaps}),
    "idle surface": ("idle_surface", "does nothing", SHAPED | STILL, {"surface": False}),
    "idle surface, 1 × 1": (
        "idle_surface",
        "does nothing",
        SHAPED | STILL | ONE_EACH,
        {"surface": False},
    ),
    "idle surface, plain": ("idle_surface", "does nothing", STILL, {"surface": False}),
    "low SNR": ("weak_signal", "SNR is only", {"channel.snr_db": -8}, {}),
    "unread headers": (
        "weak_signal",
        "of the frames undelivered",
        {"frame.modulation": "qpsk", "frame.code": "ldpc", "channel.snr_db": -20},
        {},
    ),
    "too weak to lock": (
        "weak_signal",
        "too weak",
        SHAPED | STILL | ONE_EACH,
        {"surface": False, "then": lambda x: x + noise(x, 0.35)},
    ),
    "zero forcing": (
        "inseparable_streams",
        "one direction",
        {"receiver.algorithm": "paper", "channel.snr_db": 20},
        {},
    ),
    "a stale channel": ("distortion", "not being followed", {"receiver.tracker": "held"}, {}),
}
CORRECTED = {
    "interference": ("tone at +62,", lambda x: x + turned(1 / 16)(0 * x + 0.15)),
    "carrier_far_off": ("+210,0", turned(0.21)),
    "wrong_sample_rate": ("has 5 samples", lambda x: resample_poly(x, 5, 4)),
    "swapped_iq": ("swapped", lambda x: x.imag + 1j * x.real),
    "iq_imbalance": ("-20 dB on antenna 1", lambda x: x + [0.03, 0.1j] * x.conj()),
}


@pytest.mark.parametrize("case", CAUSES)
def test_the_cause_is_named_and_no_other(examine, case):
    cause, words, keys, how = CAUSES[case]
    findings = examine(keys, **how).findings
    assert [(each.cause, each.corrected) for each in findings] == [(cause, False)], findings
    assert words in findings[0].text


@pytest.mark.parametrize(
    ("samples", "words"),
    [*((n, f"antenna 1 is about {n} sample") for n in (4, 20, 200)), (2040, "over 240 samples")],
)
def test_a_skew_between_the_transmit_antennas_is_named(examine, samples, words):
    finding = examine(SHAPED, sending=one_late(samples)).findings[-1]
    assert (finding.cause, words in finding.text) == ("antenna_skew", True), finding


@pytest.mark.parametrize("cause", CORRECTED)
def test_what_is_corrected_is_said(examine, cause):
    words, fault = CORRECTED[cause]
    counts = examine(SHAPED, fault)
    assert [(each.cause, each.corrected) for each in counts.findings] == [(cause, True)]
    assert words in counts.findings[0].text
    assert counts.frames > FRAMES / 2
    assert counts.bit_errors < 0.01 * counts.bits


DIRECT = {"frame.direct_path": True, "channel.direct_path_db": 20}
HEALTHY = [
    {},
    {"channel.snr_db": 12},
    {"channel.snr_db": np.inf},
    {"frame.modulation": "16qam", "channel.snr_db": 40},
    {"receiver.algorithm": "paper", "frame.repeat_data": True, "channel.snr_db": 50},
    {"arrays.bs_antennas": 8, "arrays.ue_antennas": 3},
    {"frame.training_symbols": 24, "irs.phase_bits": 1},
    {"channel.training_snr_db": 60, "channel.snr_db": 15},
    DIRECT,
    ONE_EACH,
    SHAPED,
    SHAPED | {"channel.snr_db": np.inf},
    SHAPED | {"channel.snr_db": 15},
    SHAPED | ONE_EACH,
    SHAPED | STILL | DIRECT,
    SHAPED | STILL | DIRECT | ONE_EACH | {"channel.direct_path_db": 30},
    SHAPED | {"arrays.bs_antennas": 4, "arrays.ue_antennas": 1, "waveform.samples_per_symbol": 2},
    SHAPED | {"arrays.bs_antennas": 1, "waveform.samples_per_symbol": 8},
    SHAPED | {"frame.training_interval": 4, "waveform.turnaround_symbols": 3000},
    SHAPED | {"irs": {"group_rows": 2, "hold_symbols": 60, "reference_every": 4}},
    SHAPED | {"irs.state_phases_deg": [0, 92], "frame": {"blocks": 20, "data_symbols": 200}},
    IMPAIRED,
]


@pytest.mark.parametrize("seed", range(len(HEALTHY)))
def test_a_healthy_link_raises_no_alarm(examine, seed):
    counts = examine(HEALTHY[seed] | {"channel.seed": seed})
    assert (counts.findings, counts.signal.lock) == ([], "locked")


def test_the_signal_is_measured(examine):
    counts = examine(
        SHAPED | {"channel": {"carrier_offset": 0.02, "clock_error_ppm": 40}},
        lambda x: x * [1, 0.5],
    )
    signal = counts.signal
    assert signal.carrier_offset_hz == pytest.approx(5000, abs=30)
    assert signal.carrier_offset == pytest.approx(0.02, abs=1e-4)
    assert signal.clock_offset_ppm == pytest.approx(40, abs=5)
    assert (signal.has_full_scale, signal.clipped_share) == (True, [0, 0])


@pytest.mark.parametrize(
    ("cause", "counts", "keys", "samples"),
    [
        ("no_samples", Counts(), {}, 0),
        (
            "too_slow",
            Counts(blocks=9, lost_blocks={"missing": 5}, events={"radio_backlog": 2}),
            {},
            999,
        ),
        ("no_controller", Counts(blocks=9), {"irs.driver": "opensourceris"}, 999),
    ],
)
def test_causes_outside_the_samples(rng, cause, counts, keys, samples):
    stream = StreamReceiver(config := LinkConfig.load(None, keys))
    stream.events["untrained_frame"] = 3
    watch = HealthWatch(config, stream, Input(1, None, None, False, False))
    watch.see_samples(gaussian(rng, samples, 2))
    assert [each.cause for each in watch.report(counts, final=True).findings] == [cause]


def test_levels_against_their_definitions(rng):
    samples = gaussian(rng, 5000, 3) * [0.1, 0.01, 1] + [0, 0.1, 0]
    samples[:, 2] = np.clip(samples[:, 2].copy().view(float), -1, 1).view(complex)
    for full_scale, beyond in ((None, 0.157), (1.0, 0.166)):
        levels = measure_levels(samples, full_scale)
        assert levels.clipped == pytest.approx([0, 0, beyond], abs=0.01)
    assert levels.power[:2] == pytest.approx([0.01, 0.0101], rel=0.05)
    assert levels.varying_power[1] == pytest.approx(1e-4, rel=0.05)
    assert levels.spectrum.sum(axis=1) == pytest.approx(levels.power, rel=0.05)


def test_the_preamble_probe_tells_echoes_from_noise(rng):
    sent, main, echo = (
        np.exp(7j * rng.random((2, 4000))),
        gaussian(rng, 3, 2),
        gaussian(rng, 3, 2) / 4,
    )
    probe = probe_preamble(
        main @ sent + echo @ np.roll(sent, 1, 1) + gaussian(rng, 3, 4000) / 5, sent
    )
    assert probe.paths == pytest.approx(np.abs(main) ** 2, abs=0.02)
    assert probe.echoes == pytest.approx(np.sum(np.abs(echo) ** 2) / 3, rel=0.05)
    assert probe.noise == pytest.approx(0.04, rel=0.05)
