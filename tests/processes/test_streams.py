"""Streams that end, restart or fall behind, and runs that must not pass for good."""

import json
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from irs_link.config.link import given_keys
from irs_link.transport.messages import Clock, FeedbackMessage, Received, SurfaceReport, Transmitted
from irs_link.transport.turn_queue import MOST_LEAD_SECONDS
from irs_link.transport.wire import Message, unpack_phases
from tests.fork_server import command_of
from tests.processes.harness import TIMEOUT, summary_of, wait_until
from tests.scenes import IMPAIRED


def leave_running(lab, *commands):
    return [lab.start(command, stderr=subprocess.DEVNULL) for command in commands]


def failure_of(process):
    output, log = process.communicate(timeout=TIMEOUT)
    summary = json.loads(output)
    assert (process.returncode, log.splitlines()[-1]) == (1, f"error: {summary['failure']}")
    return summary


def test_a_second_file_is_not_finished_with_the_start_of_the_first(lab, rng):
    lab.configure({"waveform.symbol_rate": 100_000})
    tail, first, second, arrived = rng.bytes(20_000), *(lab.folder / name for name in "abc")
    first.write_bytes(b"first" + tail)
    second.write_bytes(b"other" + tail)
    leave_running(lab, "channel", "irs")
    observer, receiver = lab.observer(), lab.start("receive", "--payload-out", arrived, "--json")
    killed = lab.start("transmit", "--payload", first, "--symbol-rate", 10_000)
    wait_until(lambda: observer.counts.packets > 5, observer.poll)
    killed.kill()
    killed.wait()
    lab.run("transmit", "--payload", second)
    summary_of(receiver)
    assert arrived.read_bytes() == second.read_bytes()


def test_a_new_receiver_waits_for_a_new_stream(lab):
    leave_running(lab, "channel", "irs")
    observer, receiver = lab.observer(), lab.start("receive", "--frames", 100, "--json")
    wait_until(lambda: "receiver" in observer.statuses, observer.poll)
    lab.run("transmit", "--frames", 10)
    assert summary_of(receiver)["frames"] == 10
    observer.poll()
    old, receiver = (
        observer.statuses["receiver"].sender,
        lab.start("receive", "--frames", 100, "--json"),
    )

    def has_waited_a_while():
        status = observer.statuses["receiver"]
        if status.sender != old and status.state == "waiting":
            beats.add(status.sequence)
        return len(beats) > 3

    beats = set()
    wait_until(lambda: receiver.poll() is not None or has_waited_a_while(), observer.poll)
    assert receiver.poll() is None
    lab.run("transmit", "--frames", 30)
    summary = summary_of(receiver)
    assert (summary["frames"], summary["first_frame"], summary["blocks_lost"]) == (30, 0, 0)


def test_a_second_stream_of_a_slow_surface_loses_nothing(lab):
    lab.configure(given_keys(None, preset="lab"))
    leave_running(lab, "channel", "irs", "receive")
    observer = lab.observer()
    for frames in (12, 7):
        lab.run("transmit", "--lockstep", "--frames", frames)
        blocks = frames * lab.config.blocks
        wait_until(
            lambda n=blocks: observer.counts.blocks in (n, 12 * lab.config.blocks + n),
            observer.poll,
        )
        assert not any(observer.counts.lost_blocks.values())


def test_a_slow_surface_runs_on_plain_symbols_in_lockstep(lab):
    lab.configure({"irs.switch_seconds": 0.003, "waveform.symbol_rate": 250e3})
    summary = lab.run("loopback", "--lockstep", "--frames", 20)
    assert (summary["frames"], summary["blocks_lost"]) == (20, 0)


@pytest.mark.parametrize("stopped", ["receive", "channel"])
def test_a_process_that_stops_until_the_end_fails_the_run_and_loses_its_blocks(lab, stopped):
    observer = lab.observer()
    link = lab.start("loopback", "--frames", 300, "--symbol-rate", 40_000, "--json")
    wait_until(lambda: observer.counts.frames, observer.poll)
    child = next(c for c in psutil.Process(link.pid).children() if command_of(c) == stopped)
    child.send_signal(signal.SIGSTOP)
    summary = failure_of(link)
    assert f"the {stopped} process" in summary["failure"]
    assert summary["blocks"] + summary["blocks_lost"] == summary["blocks_sent"] == 1500
    assert summary["blocks_lost"] > 0


def test_a_run_that_decodes_nothing_fails(lab):
    assert "no samples" in failure_of(lab.start("receive", "--duration", 0.1, "--json"))["failure"]
    lab.configure({"waveform.samples_per_symbol": 2, "channel.snr_db": -40})
    assert failure_of(lab.start("loopback", "--frames", 4, "--json"))["blocks_lost"] == 20


def test_the_surface_takes_the_feedback_that_the_transmitter_has(lab):
    network, states = lab.network(), np.exp(1j * np.arange(4))
    clock, feedback = network.publisher("transmitter"), network.publisher("receiver")
    reports = network.subscriber(["controller"], [SurfaceReport])
    lab.start("irs")
    wait_until(lambda: clock.has_listeners() and feedback.has_listeners())
    wait_until(lambda: clock.send(Clock(epoch=1, turn=0)) or reports.receive())

    def answer(frame):
        header = FeedbackMessage(epoch=1, frame=frame, paced=True)
        feedback.send(header, np.full(32, states[frame]).tobytes())

    def applied(turn, named):
        clock.send(Clock(epoch=1, turn=turn, feedback_frame=named))
        report = wait_until(lambda: (m := reports.receive()) and m.header.turn == turn and m)
        assert report.header.feedback_frame == named
        return unpack_phases(report.payload, 32)[0]

    answer(0)
    assert applied(1, 0) == applied(2, 0) == pytest.approx(states[0])
    answer(1)  # too late for its own frame
    answer(2)  # in time for the surface, but not for the transmitter
    assert applied(3, 1) == pytest.approx(states[1])
    assert applied(4, 2) == pytest.approx(states[2])


def test_lockstep_ignores_the_pace_and_keeps_the_time_base(lab):
    fast = lab.run("loopback", "--lockstep", "--symbol-rate", 1e9, "--frames", 200)
    slow = lab.run("loopback", "--lockstep", "--symbol-rate", 1, "--duration", 200 * 384)
    for summary in (fast, slow):
        assert (summary["blocks"], summary["blocks_lost"], summary["events"]) == (1000, 0, {})
    assert fast["bit_errors"] == slow["bit_errors"]


def test_other_measured_states_are_a_mismatch(lab):
    lab.configure({"irs.state_phases_deg": [0, 180]})
    lab.start("irs", "--set", "irs.state_phases_deg=[0, 92]")
    explanation = next(line for line in lab.start("channel").stderr if "layout" in line)
    assert "irs.state_phases_deg is [0.0, 92.0] there and [0.0, 180.0] here" in explanation
    lab.run("transmit", "--frames", 1, "--output", path := lab.folder / "a.sigmf-meta")
    other = ("--set", "irs.state_gains_db=[0, -3]")
    assert "irs.state_gains_db" in lab.refusal("receive", "--input", path, *other)


def test_the_nmse_leaves_out_what_no_receiver_can_know(lab):
    lab.configure(IMPAIRED | {"channel.clip_db": None, "channel.phase_noise_deg": 0})
    summary = lab.run("loopback", "--frames", 60, "--set", "irs.group_cols=2")
    assert summary["nmse_channel_db"] < -30
    assert summary["nmse_cascaded_db"] < -25


def test_a_turn_leaves_with_its_feedback_but_arrives_no_sooner_than_due(lab):
    subscriber = lab.network().subscriber(["transmitter", "channel"], (Transmitted, Received))
    link, leads, margins = lab.start("loopback", "--frames", 30, "--symbol-rate", 10_000), [], []
    while link.poll() is None:
        match subscriber.receive():
            case Message(Transmitted() as turn, _):
                leads.append(turn.lead)
            case Message(Received() as turn, _):
                margins.append(time.time() - turn.due)
    assert link.returncode == 0
    assert 0 < max(leads) <= MOST_LEAD_SECONDS
    assert min(margins) > -1e-3
