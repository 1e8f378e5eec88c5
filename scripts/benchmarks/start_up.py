"""Seconds from the command to the first decoded frame, with an empty and a warm kernel cache."""

import json
import os
import tempfile
import time
from pathlib import Path

from scripts.benchmarks.processes import start

CASES = {
    "defaults": (),
    "paper": ("--set", "receiver.algorithm=paper"),
    "waveform, QPSK": ("--set", "waveform.samples_per_symbol=4", "--set", "frame.modulation=qpsk"),
}


def first_frame_seconds(folder, arguments):
    log, started = Path(folder) / f"{time.time_ns()}.jsonl", time.time()
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    start("loopback", "--frames", 5, "--log", log, *arguments, env=environment).communicate()
    return json.loads(log.read_text().splitlines()[0])["time"] - started


if __name__ == "__main__":
    for name, arguments in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            cold, *warm = (first_frame_seconds(folder, arguments) for _ in range(4))
        print(
            f"{name}: first start {cold:.0f} s; then {min(warm):.1f} to {max(warm):.1f} s",
            flush=True,
        )
