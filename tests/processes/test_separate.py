"""The four commands started by hand."""

import sys
from pathlib import Path

import numpy as np
import pytest

from irs_lab.simulation import simulate
from irs_link.phy.prbs import frame_bits
from irs_link.transport.node import RunLimits, open_node
from tests.processes.harness import COMMANDS, summary_of, wait_until


@pytest.mark.parametrize("reverse", [False, True])
def test_any_start_order(lab, reverse):
    lab.configure({"receiver.algorithm": "paper", "receiver.bs_angles_deg": [40, 100]})
    observer, processes = lab.observer(), {}
    for role in list(COMMANDS)[:: -1 if reverse else 1]:
        processes[role] = lab.start(COMMANDS[role], "--frames", 30, "--json")
        wait_until(lambda role=role: role in observer.statuses, observer.poll)
    summaries = {role: summary_of(process) for role, process in processes.items()}
    assert [summary["frames"] for summary in summaries.values()] == [30] * 4
    assert summaries["receiver"]["bit_errors"] == simulate(lab.config, 30)["bit_errors"]


def test_the_example_subscribes_to_the_bits(lab):
    lab.configure({"channel.snr_db": 200})
    lab.start("loopback")
    example = Path(__file__).parents[2] / "examples" / "subscribe_bits.py"
    line = lab.spawn([sys.executable, "-u", example, lab.config.network.bits]).stdout.readline()
    frame, *snrs, bits = line.replace("[", "").replace("]", "").replace(",", "").split()
    assert bits == np.packbits(frame_bits(lab.config, int(frame))).tobytes().hex()
    assert [float(snr) > 60 for snr in snrs] == [True] * 5


def test_a_layout_mismatch_is_explained(lab):
    lab.start("irs", "--set", "frame.blocks=7")
    line = lab.start("channel").stderr
    explanation = next(text for text in line if "layout" in text)
    assert "frame.blocks is 7 there and 5 here" in explanation


def test_a_taken_port_is_named(lab):
    lab.network().publisher("controller")
    assert "network.controller" in lab.refusal("irs")


def test_a_time_limit_waits_for_a_peer_that_is_compiling(lab):
    limits = RunLimits()
    with open_node("receiver", lab.config, limits, [], []) as slow, slow.starting():
        observer, transmitter = lab.observer(), lab.start("transmit", "--duration", 0.5, "--json")
        wait_until(lambda: "transmitter" in observer.statuses, observer.poll)
        wait_until(lambda: observer.statuses["transmitter"].sequence > 12, observer.poll)
    assert summary_of(transmitter)["frames"] == 0
