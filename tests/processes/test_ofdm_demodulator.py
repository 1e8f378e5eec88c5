"""The demodulator that was written from the manual, on recordings."""

import re
import sys
from contextlib import closing
from pathlib import Path

import pytest

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link.sample_io.sigmf_writer import SigmfWriter
from receiver import Receiver
from tests.processes.harness import TIMEOUT

EXAMPLE = Path(__file__).parents[2] / "examples" / "ofdm_demodulator.py"
SENT = {
    "waveform.subcarriers": 128,
    "arrays": {"bs_antennas": 3, "ue_antennas": 3},
    "frame.modulation": "64qam",
}
IN_A_ROOM = {
    "waveform": {
        "subcarriers": 64,
        "cyclic_prefix": 8,
        "symbol_rate": 5e6,
        "samples_per_symbol": 2,
    },
    "radio.frequency_hz": 5.53e9,
    "channel": {"model": "room", "snr_db": 35, "carrier_offset": -5.4 / 64, "clock_error_ppm": 10},
    "frame.modulation": "qpsk",
    "receiver": {"estimator": "ls", "precoding": False},
}


def transmit(lab, path):
    lab.run("transmit", "--output", path, "--frames", 3)


def record_in_a_room(lab, path):
    """What `loopback --lockstep --record` writes, without waiting for four processes to start."""

    class RecordedAir(Air):
        def carry(self, *turn):
            carried = super().carry(*turn)
            writer.write(*carried[:2])
            return carried

    with closing(SigmfWriter(path, lab.config, 2)) as writer:
        list(ClosedLoop(lab.config).run(RecordedAir(lab.config), Receiver(lab.config), 3))


@pytest.mark.parametrize(
    ("keys", "record", "offset"), [(SENT, transmit, 0), (IN_A_ROOM, record_in_a_room, -5.4)]
)
def test_it_recovers_the_test_sequence(lab, keys, record, offset):
    lab.configure(keys | {"frame.blocks": 2, "frame.training_interval": 2})
    record(lab, path := lab.folder / "take.sigmf-meta")
    assert not re.search(
        r"^\s*(from|import) (irs_|receiver|transmitter)", EXAMPLE.read_text(), re.M
    )
    output, log = lab.spawn([sys.executable, EXAMPLE, path]).communicate(timeout=TIMEOUT)
    frames = re.findall(r"frame (\d+): (\d+) errors in (\d+) bits, (\S+) sub", output)
    bits = str(lab.config.blocks * lab.config.bits_per_block)
    assert [each[:3] for each in frames] == [(number, "0", bits) for number in "012"], log
    assert [float(each[3]) for each in frames] == pytest.approx([offset] * 3, abs=0.05)
