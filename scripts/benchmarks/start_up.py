"""Seconds from the command to the first decoded frame, with an empty and a warm kernel cache.

Usage: scripts/benchmark start_up [NAME ...] [CHECKOUT], to time another checkout beside ours.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

from scripts.benchmarks.processes import PRESETS, checkouts, loopback, preset_flags


def first_frame_seconds(folder, name, checkout):
    log, started = Path(folder) / f"{time.time_ns()}.jsonl", time.time()
    link = *preset_flags(name), "--lockstep", "--frames", 5, "--log", log
    loopback(*link, checkout=checkout, env=os.environ | {"NUMBA_CACHE_DIR": folder})
    return json.loads(log.read_text().splitlines()[0])["time"] - started


if __name__ == "__main__":
    for name in [word for word in sys.argv if word in PRESETS] or PRESETS:
        for checkout in checkouts():
            with tempfile.TemporaryDirectory() as folder:
                cold, warm = (first_frame_seconds(folder, name, checkout) for _ in range(2))
            print(f"{name}, {checkout}: first start {cold:.0f} s; then {warm:.1f} s", flush=True)
