"""The causes of a poor OFDM link, and the single carrier's pointer to OFDM."""

import re
from itertools import chain

import numpy as np
import pytest

from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.transport.messages import Counts
from receiver import Receiver
from receiver.detection.bit_check import BitChecker
from receiver.detection.tally import add_coded
from receiver.health.watch import HealthWatch, Input
from receiver.process.retuning import Retuner
from receiver.stream import DecodedFrame, StreamReceiver
from receiver.sync.interface import SyncStatus
from tests.receiver.test_health import Tap, clipped, noise, one_late, scrambled, turned

SMALL = {
    "irs": {"rows": 2, "cols": 2},
    "waveform": {"subcarriers": 64, "cyclic_prefix": 16},
    "frame": {"blocks": 2, "pilot_symbols": 4, "data_symbols": 12, "training_interval": 1},
    "frame.modulation": "qpsk",
    "receiver": {"estimator": "ls", "tracker": "pilot-only", "precoding": False},
    "channel.snr_db": 30,
}
ONE_EACH = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
ADAPTIVE = {"frame.modulation": "adaptive", "receiver.tracker": None, "receiver.precoding": True}
FRAMES = 8


def examine(keys, then=lambda x: x, sending=lambda x: x, surface=True, receiver_keys=None):
    """Runs a closed loop, and shows what it received to a second receiver and its watch."""
    config = LinkConfig.load(None, SMALL, preset="wideband").replace(keys)
    air = Tap(config, sending, surface)
    list(ClosedLoop(config).run(air, Receiver(config), FRAMES))
    samples = np.concatenate(air.heard)
    samples = np.array(then(0.1 * samples / samples.std()), np.complex64)
    config = config.replace(receiver_keys or {})
    stream, step = StreamReceiver(config), config.waveform.samples_per_symbol
    watch = HealthWatch(config, stream, Input(step, config.waveform.symbol_rate * step, 1, 1, 0))
    checker, counts = BitChecker(config, expects_packets=False), Counts()
    for number, chunk in enumerate(np.array_split(samples, 2 * FRAMES), 1):
        for result in chain(stream.push(chunk), stream.flush() if number == 2 * FRAMES else ()):
            if isinstance(result, DecodedFrame):
                check = checker.check(result.frame, result.found)
                counts.blocks += check.blocks
                counts.bits += check.bits
                counts.bit_errors += check.bit_errors
                if result.found.coded is not None:
                    add_coded(counts, result.found.coded)
                watch.see_frame(result)
        watch.see_samples(chunk)
    counts.events = dict(stream.events)
    counts.lost_blocks = {"missing": max(FRAMES * config.blocks - counts.blocks, 0)}
    return watch.report(counts, final=True)


def causes(report):
    return [finding.cause for finding in report.findings]


def with_gaps(x):
    return np.delete(
        x, (np.arange(12_000, len(x) - 900, 15_000)[:, None] + np.arange(701)).ravel(), 0
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        ONE_EACH,
        ADAPTIVE,
        ADAPTIVE | ONE_EACH | {"channel.snr_db": 0},
        ADAPTIVE | {"room.delay_spread_ns": 0, "waveform.cyclic_prefix": 0},
        ADAPTIVE | {"waveform.samples_per_symbol": 1},
    ],
)
def test_a_healthy_link_names_nothing(keys):
    report = examine(keys)
    assert report.findings == []
    assert report.subcarrier_snr_db.shape == (56,)


@pytest.mark.parametrize("keys", [{"frame.modulation": "64qam"}, ADAPTIVE, ADAPTIVE | ONE_EACH])
def test_a_short_prefix_is_named_with_a_value_that_cures_it(keys):
    keys = keys | {"room.delay_spread_ns": 150, "waveform.cyclic_prefix": 2}
    (finding,) = examine(keys).findings
    assert finding.cause == "short_prefix"
    assert " ns)" in finding.text
    advice = {
        key: int(value) for key, value in re.findall(r"(waveform\.\w+) = (\d+)", finding.text)
    }
    assert "short_prefix" not in causes(examine(keys | advice))


def test_the_delay_spread_of_two_equal_paths_is_half_their_distance():
    report = examine({"room.delay_spread_ns": 0}, then=lambda x: x + np.roll(x, 12, 0))
    assert report.signal.delay_spread_ns == pytest.approx(150, rel=0.1)


FAULTS = {
    "silence": ({}, {"then": np.zeros_like}),
    "noise_only": ({}, {"then": noise}),
    "foreign_signal": ({}, {"then": scrambled}),
    "clipping": ({}, {"then": clipped}),
    "twin_antennas": ({}, {"then": lambda x: x[:, [0, 0]]}),
    "dead_antenna": ({}, {"sending": lambda x: x * [0, 1]}),
    "another_layout": ({}, {"receiver_keys": {"frame.blocks": 3}}),
    "wrong_sample_rate": (
        {"waveform.samples_per_symbol": 4},
        {"receiver_keys": {"waveform.samples_per_symbol": 2}},
    ),
    "interference": ({}, {"then": lambda x: x + turned(0.07)(0 * x + 0.05)}),
    "dropped_samples": ({}, {"then": with_gaps}),
    "idle_surface": ({}, {"surface": False}),
    "weak_signal": ({"channel.snr_db": -4}, {}),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_other_faults_keep_their_names(cause):
    keys, fault = FAULTS[cause]
    assert causes(examine(keys, **fault)) == [cause]


def test_an_adaptive_single_carrier_is_pointed_to_ofdm_only_by_echoes():
    keys = ADAPTIVE | {"waveform.subcarriers": None, "waveform.cyclic_prefix": None}
    keys |= {"frame.blocks": 8, "frame.data_symbols": 120, "waveform.symbol_rate": 5e6}
    (finding,) = examine(keys).findings
    assert finding.cause == "delay_spread"
    assert "waveform.subcarriers" in finding.text
    assert not examine(keys | {"room.delay_spread_ns": 0}).findings


def test_a_radio_without_oversampling_stays_on_a_locked_signal():
    config = LinkConfig.load(None, {"waveform.samples_per_symbol": 1}, preset="wideband")
    assert not Retuner(config).advise(SyncStatus(state="locked", carrier_offset=1e-3), 1000)


def test_only_a_skew_beyond_the_prefix_is_named():
    assert causes(examine({}, sending=one_late(20))) == []
    (finding,) = examine({}, sending=one_late(50)).findings
    assert (finding.cause, "1 is about 50 sample" in finding.text) == ("antenna_skew", True)
