"""Processes that die, pause, fall behind or talk nonsense."""

import pytest
import zmq

from irs_link.transport.messages import Received
from irs_link.transport.wire import Encoder
from tests.processes.harness import COMMANDS, RunningLink, summary_of, wait_until

MODES = {"lockstep": {}, "paced": {"waveform.symbol_rate": 50_000}}


@pytest.mark.parametrize("mode", MODES)
def test_each_process_can_be_paused_and_killed(lab, mode):
    lab.configure(MODES[mode])
    link = RunningLink(lab)
    link.restart("transmitter")
    link.await_progress()
    before = link.observer.counts
    for role in COMMANDS:
        link.pause(role)
        link.await_progress()
    for role in ("channel", "controller", "receiver"):
        link.restart(role)
        link.await_progress()

    # From there on, every block of the stream is either decoded or counted as lost.
    after = link.observer.counts
    lost = sum(after.lost_blocks.values()) - sum(before.lost_blocks.values())
    assert after.blocks - before.blocks + lost == 5 * (after.next_frame - before.next_frame)
    assert (lost > 0) if mode == "paced" else set(after.lost_blocks) <= {"receiver_down"}
    assert after.bit_errors < 0.02 * after.bits


def test_overload_sheds_whole_blocks_and_counts_them(lab):
    summary = lab.run("loopback", "--symbol-rate", 1e9, "--frames", 10_000)
    assert summary["blocks"] + summary["blocks_lost"] == summary["blocks_sent"] == 50_000
    assert summary["blocks_lost"] > 0
    assert any(cause.endswith(".overload") for cause in summary["dropped_messages"])
    assert summary["bits"] == 96 * summary["blocks"]
    assert [finding["cause"] for finding in summary["findings"]] == ["too_slow"]


def test_blocks_decode_without_a_controller(lab):
    lab.configure(MODES["paced"] | {"channel.snr_db": 60})
    processes = [
        lab.start(command, "--frames", 20, "--json")
        for command in ("receive", "channel", "transmit")
    ]
    received = summary_of(processes[0])
    assert (received["blocks"], received["bit_errors"]) == (100, 0)
    assert received["events"]["untrained_frame"] == 20


def test_bad_messages_are_counted_and_the_stream_goes_on(lab):
    encoder, layout = Encoder(lab.config), Encoder(lab.config.replace({"frame.blocks": 6}))

    def turn(number, using=encoder):
        header = Received(epoch=1, turn=number, first=384 * number - 320, count=384)
        return using.encode(header, b"\x3f" * (16 * 384))

    with zmq.Context() as context, context.socket(zmq.XPUB) as impostor:
        impostor.bind(lab.config.network.channel)
        receiver = lab.start("receive", "--frames", 3, "--json")
        wait_until(lambda: impostor.poll(10) and impostor.recv() == b"\x01received ")
        first, second, third, fourth = map(turn, (1, 2, 3, 4))
        damaged = [second[:-1], second + b"x", second[:50], turn(2, layout)]
        damaged.append(second.replace(b'"version":1', b'"version":7'))
        for message in (first, first, *damaged, third, second, fourth):
            impostor.send(message)
        summary = summary_of(receiver)
    causes = (
        "truncated",
        "oversized",
        "malformed",
        "wrong_layout",
        "wrong_version",
        "repeated",
        "reordered",
    )
    assert summary["dropped_messages"] == dict.fromkeys((*causes, "missing"), 1)
    assert (summary["frames"], summary["lost_blocks"]) == (3, {"missing": 5})


SLOW_TRACKER = """
import time
from receiver.tracking.soft_tracker import SoftTracker

class Slow(SoftTracker):
    def track(self, blocks):
        time.sleep(0.02)
        return super().track(blocks)
"""


def test_overload_costs_only_the_turns_that_are_shed(lab):
    (path := lab.folder / "slow.py").write_text(SLOW_TRACKER)
    lab.configure({"receiver.tracker": f"{path}:Slow", "waveform.symbol_rate": 384 / 0.01})
    summary = lab.run("loopback", "--frames", 200)
    shed = sum(n for cause, n in summary["dropped_messages"].items() if cause.endswith("overload"))
    assert shed > 50
    assert summary["frames"] > 0.85 * (200 - shed)
