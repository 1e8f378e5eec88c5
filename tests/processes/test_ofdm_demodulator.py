"""The demodulator that was written from the manual, on recordings from the command line."""

import re
import sys
from pathlib import Path

import pytest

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
    "receiver.precoding": False,
}


@pytest.mark.parametrize(
    ("keys", "command", "offset"),
    [
        (SENT, ["transmit", "--output"], 0),
        (IN_A_ROOM, ["loopback", "--lockstep", "--record"], -5.4),
    ],
    ids=["as sent", "through a room"],
)
def test_it_recovers_the_test_sequence(lab, keys, command, offset):
    lab.configure(keys | {"frame.blocks": 2, "frame.training_interval": 2})
    lab.run(*command, path := lab.folder / "take.sigmf-meta", "--frames", 3)
    assert not re.search(
        r"^\s*(from|import) (irs_|receiver|transmitter)", EXAMPLE.read_text(), re.M
    )
    output, log = lab.spawn([sys.executable, EXAMPLE, path]).communicate(timeout=TIMEOUT)
    frames = re.findall(r"frame (\d+): (\d+) errors in (\d+) bits, (\S+) sub", output)
    bits = str(lab.config.blocks * lab.config.bits_per_block)
    assert [each[:3] for each in frames] == [(number, "0", bits) for number in "012"], log
    assert [float(each[3]) for each in frames] == pytest.approx([offset] * 3, abs=0.05)
