"""What the benchmarks of the four-process link share."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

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


def checkouts():
    """Ours, and any others that the command line names."""
    return [Path.cwd(), *(Path(word).resolve() for word in sys.argv[1:] if Path(word).is_dir())]


def start(*arguments, checkout=None, **options):
    if checkout is not None:
        environment = options.get("env", os.environ) | {"PYTHONPATH": str(checkout)}
        options |= {"cwd": checkout, "env": environment}
    line = [sys.executable, "-m", "irs_lab", *map(str, arguments), "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    return subprocess.Popen(line, **pipes | options)


def summary(*arguments, **options):
    return json.loads(start(*arguments, **options).communicate()[0])


def loopback(*arguments, **options):
    return summary("loopback", *arguments, **options)


@contextmanager
def recorded(*link):
    """A recording of this lockstep link."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "link.sigmf-meta"
        loopback(*link, "--lockstep", "--record", path)
        yield path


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
