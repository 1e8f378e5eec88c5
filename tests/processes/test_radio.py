"""The real SoapySDR library and the real serial driver, against stand-ins."""

import json
import os
import re
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from irs_lab.channel import Emulator
from irs_lab.channel.room.channel import RoomChannel
from irs_lab.doctor import examine
from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from irs_link.transport.node import RunLimits
from scripts.benchmarks.slow_surface import best_state_power
from tests.processes.harness import TIMEOUT, summary_of, wait_until
from tests.stand_ins.room import Room
from transmitter.process import run_transmitter

pytestmark = pytest.mark.usefixtures("virtual_radio")

EXAMPLES = Path(__file__).parents[2] / "examples"
MIXING = np.array([[0.5, 0.1j], [-0.2, 0.4]])
RADIO = {
    "waveform": {"symbol_rate": 20_000, "samples_per_symbol": 2},
    "radio": {"frequency_hz": 5.53e9, "receive_antenna": "B", "clock_source": "external"},
    "channel": {"carrier_offset": 0.031, "clock_error_ppm": -40, "phase_noise_deg": 0.05},
}
SURFACE = {
    "irs": {
        "driver": "opensourceris",
        "rows": 16,
        "cols": 16,
        "phase_bits": 1,
        "state_phases_deg": [0, 150],
        "group_rows": 4,
        "group_cols": 4,
        "hold_symbols": 800,
        "settle_symbols": 60,
        "reference_every": 4,
    },
    "frame": {"direct_path": True, "blocks": 40, "training_interval": 3},
    "waveform.turnaround_symbols": 3000,
}


def open_room(lab, channel_at, transmit="", receive="", noise_variance=1e-5):
    room = lab.enter_context(closing(Room(lab.config, channel_at, noise_variance)))
    devices = {"transmit_device": room.device + transmit, "receive_device": room.device + receive}
    lab.configure({"radio": devices})
    return room


def fixed(channel):
    return lambda times: np.broadcast_to(channel, (len(times), *channel.shape))


def best_power(grouped, direct, states):
    every_choice = (np.arange(1 << 16) >> np.arange(16)[:, None]) & 1
    return np.sum(
        np.abs(grouped @ states[every_choice] + direct[..., None]) ** 2, axis=(0, 1)
    ).max()


@pytest.mark.parametrize("buffer", [160, 2620], ids=["4 ms buffers", "65 ms buffers"])
def test_closed_loop_with_a_slow_one_bit_surface(lab, firmware, buffer):
    lab.configure(RADIO)
    lab.configure(SURFACE | {"irs.device": firmware.path})
    truth = Emulator(lab.config.replace({"channel.direct_path_db": 0})).next_frame()
    cascaded, direct = truth.cascaded / 300, truth.direct[0] / 300
    # The direct path gets exactly the power that this surface has when set at random.
    direct *= np.linalg.norm(cascaded) / np.linalg.norm(direct)
    states = np.exp(1j * np.radians([0, 150]))

    def channel_at(times):
        moments, patterns = zip(*firmware.changes[-8:], strict=True)
        channels = np.array([cascaded @ states[pattern] + direct for pattern in patterns])
        return channels[(np.searchsorted(moments, times) - 1).clip(0)]

    room, observer = open_room(lab, channel_at, receive=f",buffer={buffer}"), lab.observer()
    record = lab.folder / "live.sigmf-meta"
    controller, receiver = (
        lab.start("irs", "--json"),
        lab.start("receive", "--record", record, "--json"),
    )
    transmitter = lab.start("transmit", "--json")
    trained = []
    observer.listeners.append(
        lambda rows: trained.extend(rows[np.isfinite(rows["random_phase_power"])])
    )
    wait_until(lambda: len(trained) >= 3, observer.poll)
    transmitter.terminate()
    summary_of(transmitter)
    wait_until(lambda: room.last_sent is not None and not room.last_sent.any())
    for process in (controller, receiver):
        process.terminate()
    live = summary_of(receiver)

    # The states that stayed longest are those that served the blocks.
    moments, patterns = zip(*firmware.changes[2:], strict=True)
    held = [
        p
        for p, seconds in zip(patterns, np.diff([*moments, time.monotonic()]), strict=True)
        if seconds > 0.3
    ]
    grouped = Grouping.of(lab.config.irs).sum_over_groups(cascaded)
    power = np.sum(np.abs(cascaded @ states[held[-2]] + direct) ** 2)
    assert 10 * np.log10(best_power(grouped, direct, states) / power) < 1.5
    assert live["ber"] < 0.005
    assert room.peak < 1
    assert firmware.ignored == 0
    replayed = lab.run("receive", "--input", record)
    assert [replayed[key] for key in ("blocks", "bit_errors")] == [
        live["blocks"],
        live["bit_errors"],
    ]


@pytest.mark.parametrize("buffer", [400, 6550], ids=["4 ms buffers", "65 ms buffers"])
def test_a_slow_surface_is_steered_while_the_payload_flows(lab, firmware, buffer):
    steer_over_the_air(lab, firmware, buffer, symbol_rate=50_000, data_symbols=40)


def steer_over_the_air(lab, firmware, buffer, symbol_rate, data_symbols):
    lab.configure(RADIO)
    irs = {"driver": "opensourceris", "device": firmware.path, "rows": 16, "cols": 16}
    lab.configure(
        {
            "irs": irs | {"state_phases_deg": [0, 150], "switch_seconds": 0.022},
            "frame": {"blocks": 24, "pilot_symbols": 8, "data_symbols": data_symbols},
            "waveform.symbol_rate": symbol_rate,
        }
    )
    scene = RoomChannel(LinkConfig.load(preset="lab"))
    cascaded, direct = (part / 1000 for part in scene.truth())
    states = PhaseSet.of(lab.config.irs).states

    def channel_at(times):
        moments, patterns = zip(*firmware.changes[-4:], strict=True)
        channels = np.array([cascaded @ states[pattern] + direct for pattern in patterns])
        return channels[(np.searchsorted(moments, times) - 1).clip(0)]

    noise = np.sum(np.abs(cascaded) ** 2) / 2 / 100  # 10 dB, after the transmitter's back-off
    room = open_room(lab, channel_at, receive=f",buffer={buffer}", noise_variance=noise)
    observer, record = lab.observer(), lab.folder / "live.sigmf-meta"
    controller, transmitter = lab.start("irs", "--json"), lab.start("transmit", "--json")
    wait_until(lambda: observer.state("transmitter") == "running", observer.poll)
    receiver = lab.start("receive", "--record", record, "--json")
    best = best_state_power(cascaded, direct, PhaseSet.of(lab.config.irs))

    def loss_db():
        held = states[np.array([pattern for _, pattern in firmware.changes[-30:]])]
        powers = np.sum(np.abs(cascaded @ held.T + direct[..., None]) ** 2, axis=(0, 1))
        return 10 * np.log10(best / powers.mean())

    wait_until(lambda: time.sleep(0.1) or loss_db() < 1)
    figures = {"loss_db": loss_db(), "patterns": len(firmware.changes)}
    receiver.terminate()
    live = summary_of(receiver)
    for process in (controller, transmitter):
        process.terminate()
    assert (live["steering"], firmware.ignored, room.peak < 1) == ("tracking", 0, True)
    replayed = lab.run("receive", "--input", record)
    # A replay has time for every second fit.
    same = ["blocks", "steering", *["bit_errors"] * ("hurried_block" not in live["events"])]
    assert [replayed[key] for key in same] == [live[key] for key in same]
    return figures | live


@pytest.mark.parametrize(("seconds", "verdict"), [(0.005, "failed"), (0.2, "ok")])
def test_doctor_measures_the_switching_time(lab, firmware, seconds, verdict):
    irs = {"driver": "opensourceris", "rows": 16, "cols": 16, "phase_bits": 1}
    lab.configure({"irs": irs | {"device": firmware.path, "switch_seconds": seconds}})
    (check,) = [each for each in islice(examine(lab.config), 4) if each.subject == "surface"]
    assert check.verdict == verdict
    # The stand-in takes 6 ms on the wire, and 4 to latch.
    assert 0.011 < float(re.search(r"irs.switch_seconds = ([\d.]+)", check.text)[1]) < 0.2


@pytest.mark.parametrize(
    ("fault", "counted", "frames_lost"),
    [
        ("timeout", "radio_timeout", 0),
        ("stuck", "radio_bad_timestamps", 0),
        ("overflow", "radio_overflow", 2),
        ("jump", "radio_timestamp_jump", 2),
        ("crash", "radio_reopened", 2),
    ],
)
def test_radio_faults_are_counted_and_survived(lab, fault, counted, frames_lost):
    lab.configure(RADIO | {"frame.blocks": 30, "receiver.precoding": False})
    samples_a_frame = 2 * FrameLayout(lab.config).longest
    sending = f",faults=timeout@{samples_a_frame}:underflow@{2 * samples_a_frame}"
    open_room(lab, fixed(MIXING), sending, f",faults={fault}@{round(8.4 * samples_a_frame)}")
    observer, transmitter = lab.observer(), lab.start("transmit", "--json")
    wait_until(lambda: observer.state("transmitter") == "running", observer.poll)
    received = lab.run("receive", "--frames", 13)
    transmitter.terminate()
    sent = summary_of(transmitter)["events"]
    assert received["events"][counted] >= 1
    assert received["events"]["radio_short_read"] > 0
    assert (sent["radio_underflow"], sent["radio_timeout"] > 0, sent["radio_short_write"] > 0) == (
        1,
        True,
        True,
    )
    assert received["blocks_lost"] <= 30 * frames_lost
    assert received["bit_errors"] <= 96 * frames_lost


def test_one_channel_radios_that_cannot_be_timed(lab):
    example = LinkConfig.load(EXAMPLES / "radio_1x1.toml").dotted()
    lab.configure({key: value for key, value in example.items() if "network" not in key} | RADIO)
    lab.configure({"frame.blocks": 4})
    open_room(lab, fixed(MIXING[:1, :1]), ",channels=1,untimed=1", ",channels=1,untimed=1")
    lab.start("transmit")
    received = lab.run("receive", "--frames", 5)
    assert (received["blocks"], received["bit_errors"]) == (20, 0)


def test_the_radio_steps_to_a_carrier_beyond_its_band(lab):
    lab.configure(RADIO | {"channel": {}, "arrays": {"bs_antennas": 1, "ue_antennas": 1}})
    open_room(lab, fixed(MIXING[:1, :1]), receive=",off_hz=-24400")
    lab.start("transmit")
    process = lab.start("receive", "--frames", 20, "--json")
    output, log = process.communicate(timeout=TIMEOUT)
    received = json.loads(output)
    assert received["events"]["radio_retuned"] == log.count("tuning to") > 0
    assert (received["frames"], received["ber"] < 0.01) == (20, True)


def test_a_paced_adaptive_ofdm_link_far_off_its_carrier(lab):
    lab.configure(RADIO | {"channel.carrier_offset": 5.4 / 64, "irs": {"rows": 2, "cols": 2}})
    frame = {"modulation": "adaptive", "blocks": 1, "data_symbols": 16}
    lab.configure({"waveform.subcarriers": 64, "waveform.cyclic_prefix": 8, "frame": frame})
    # The oscillator takes it on to 24.6 subcarriers, which is near the band's edge.
    room = open_room(lab, fixed(MIXING), receive=",off_hz=-6000")
    lab.start("transmit")
    received = lab.run("receive", "--frames", 10)
    assert (received["frames"], received["events"]["radio_retuned"]) == (10, 1)
    assert received["carrier_offset_hz"] == pytest.approx(6000 + 5.4 * 20_000 / 64, abs=10)
    assert received["clock_offset_ppm"] == pytest.approx(-40, abs=10)
    assert (received["bit_errors"], room.peak < 1) == (0, True)
    # Without feedback the transmitter would stay at its safest scheme.
    assert received["goodput_bits_per_symbol"] > 1.5


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "no emulator answers"),
        (RADIO | {"radio.receive_device": "driver=irsvirtual"}, "radio.transmit_device does not"),
    ],
    ids=["no emulator", "only a receive radio"],
)
def test_transmit_with_nowhere_to_send_says_so(lab, keys, cause, caplog):
    lab.configure(keys)
    assert run_transmitter(lab.config, RunLimits(seconds=0.1)).frames == 0
    (warning,) = caplog.messages
    assert cause in warning
    assert "Set radio.transmit_device or gnuradio.transmit_to, give --output, or start" in warning


@pytest.mark.parametrize(
    ("arguments", "keys", "advice"),
    [
        (",channels=1", {}, "set arrays.bs_antennas = 1"),
        (",rate=48000", {}, "waveform.symbol_rate"),
        ("", {"radio.receive_antenna": "RX2"}, "it offers A, B"),
    ],
)
def test_unsuitable_radios_say_what_to_set(lab, arguments, keys, advice):
    lab.configure(RADIO)
    lab.configure(keys | {"radio.receive_device": "driver=irsvirtual" + arguments})
    assert advice in lab.refusal("receive")


def test_a_missing_binding_says_what_to_install(lab):
    lab.configure(RADIO | {"radio.transmit_device": "driver=irsvirtual"})
    process = lab.start("transmit", env=os.environ | {"IRS_LINK_SOAPY_PATH": str(lab.folder)})
    assert "python3-soapysdr" in process.communicate(timeout=TIMEOUT)[1]
    assert process.returncode == 2


def test_doctor_checks_everything_and_sends_nothing(lab, firmware):
    lab.configure(RADIO)
    lab.configure(SURFACE | {"irs.device": firmware.path, "irs.hold_symbols": 100})
    room = open_room(lab, fixed(MIXING))
    process = lab.start("doctor", "--json")
    checks = json.loads(process.communicate(timeout=TIMEOUT)[0])["checks"]
    assert [check["verdict"] for check in checks] == ["ok", "ok", "ok", "failed", "ok"]
    assert "set irs.switch_seconds = 0.0" in checks[3]["text"]
    assert "irs.hold_symbols" in checks[3]["text"]
    assert (process.returncode, room.last_sent) == (1, None)


def test_a_lab_configuration_runs_on_the_emulator(lab):
    path, run = lab.folder / "log.jsonl", ("--frames", 110, "--lockstep")
    summary = lab.run("loopback", "--config", EXAMPLES / "radio_2x2.toml", *run, "--log", path)
    assert (summary["blocks"], summary["steering"]) == (110 * 24, "tracking")
    # How long the search takes in the first two seconds hangs on the last digits of its sums.
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    # 16 dB over the surface alone, beside which the direct path adds 3.2 dB to random phases.
    assert np.mean([row["irs_gain_db"] for row in rows[80:]]) > 16 - 3.2


def test_the_ofdm_example_runs_on_the_emulator(lab):
    summary = lab.run(
        "loopback", "--config", EXAMPLES / "radio_ofdm.toml", "--frames", 10, "--lockstep"
    )
    assert (summary["frames"], summary["bit_errors"]) == (10, 0)
    assert summary["goodput_bits_per_symbol"] > 1
