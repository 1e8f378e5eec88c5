"""What the benchmarks of the four-process link share."""

import json
import subprocess
import sys
import time

import zmq

from irs_link.config.link import preset_names

LONG_FRAMES = ("--set", "frame.blocks=100", "--set", "frame.data_symbols=240")
PRESETS = {"defaults": None} | {name: name for name in preset_names()}
_ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.REP)
socket.connect(sys.argv[1])
while True:
    socket.send(socket.recv())
"""


def preset_flags(name):
    return () if PRESETS[name] is None else ("--preset", name)


def lockstep_rate(*link):
    """Symbols a second, over about three seconds. In lockstep, `--duration` counts signal."""
    trial = loopback(*link, "--lockstep", "--frames", 10)
    frames = max(round(3 * 10 / trial["seconds"]), 20)
    return loopback(*link, "--lockstep", "--frames", frames)["symbols_per_second"]


def start(*arguments, **options):
    line = [sys.executable, "-m", "irs_lab", *map(str, arguments), "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    return subprocess.Popen(line, **pipes | options)


def loopback(*arguments):
    return json.loads(start("loopback", *arguments).communicate()[0])


def round_trip_seconds(count=20_000):
    """The mean time of a bare pyzmq request and reply between two processes, on loopback TCP."""
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        with subprocess.Popen([sys.executable, "-c", _ECHO, f"tcp://127.0.0.1:{port}"]) as echo:
            for trips in (1000, count):
                started = time.perf_counter()
                for _ in range(trips):
                    socket.send(b"ping")
                    socket.recv()
            elapsed = time.perf_counter() - started
            echo.kill()
    return elapsed / count
