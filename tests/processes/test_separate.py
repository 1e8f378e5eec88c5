"""The four commands started by hand."""

import json

import numpy as np
import pytest
import zmq

from irs_lab.simulation import simulate
from irs_link.prbs import frame_bits
from tests.processes.harness import COMMANDS, TIMEOUT, summary_of, wait_until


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


def test_bits_reach_a_plain_subscriber(lab):
    lab.configure({"channel.snr_db": 200})
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = TIMEOUT * 1000
        socket.subscribe(b"bits ")
        socket.connect(lab.config.network.bits)
        lab.start("loopback")
        line, payload = socket.recv().split(b"\n", 1)
    header = json.loads(line.removeprefix(b"bits "))
    bits = np.unpackbits(np.frombuffer(payload, np.uint8), count=header["bit_count"])
    assert (bits == frame_bits(lab.config, header["frame"]).ravel()).all()
    assert header["valid"] == [True] * 5
    assert min(header["snr_db"]) > 60


def test_a_layout_mismatch_is_explained(lab):
    lab.start("irs", "--set", "frame.blocks=7")
    line = lab.start("channel").stderr
    explanation = next(text for text in line if "layout" in text)
    assert "frame.blocks is 7 there and 5 here" in explanation


def test_a_taken_port_is_named(lab):
    lab.network().publisher("controller")
    assert "network.controller" in lab.refusal("irs")
