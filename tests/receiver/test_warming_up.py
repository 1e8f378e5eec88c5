"""A kernel that is first needed by a frame would stall the link for seconds."""

import json
import subprocess
import sys

import pytest

STREAM = """
import json, sys
from irs_lab.channel.air import Air
from irs_lab.cli.options import load_config
from irs_lab.closed_loop import ClosedLoop
from irs_link.compiling.cache import KernelCache
from receiver.stream import StreamReceiver

preset, keys, frames = json.loads(sys.argv[1])
config = load_config(None, None, keys, None, preset)
air, stream, late = Air(config), StreamReceiver(config), []
stream.warm_up()
ClosedLoop(config).modulator.turn(0, None)  # as the transmitter warms up
load = KernelCache.load_overload

def note(cache, *arguments):
    function = cache._dispatcher.py_func
    late.extend([function.__name__] * (not function.__module__.startswith("irs_lab")))
    return load(cache, *arguments)

KernelCache.load_overload = note
print(len(list(ClosedLoop(config).run(air, stream.receiver, frames))) > 0.9 * frames, late)
"""
DISTURBED = {"channel.burst_db": 30, "channel.burst_share": 0.05}


@pytest.mark.parametrize(
    ("preset", "keys", "frames"),
    [
        (None, {"receiver.algorithm": "paper"}, 200),
        (None, {}, 200),
        (None, {"waveform.samples_per_symbol": 2, "frame.modulation": "qpsk"} | DISTURBED, 50),
        ("room", DISTURBED, 20),
        ("lab", {}, 40),
        ("wideband", {}, 3),
    ],
)
def test_warming_up_loads_every_kernel_that_streaming_needs(preset, keys, frames):
    line = [sys.executable, "-c", STREAM, json.dumps([preset, keys, frames])]
    assert subprocess.check_output(line, text=True) == "True []\n"
