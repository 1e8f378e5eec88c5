"""Frames a second of the lockstep `loopback`, and runs a second of a coded sweep.

Usage: scripts/benchmark lockstep [NAME ...] [CHECKOUT], to time another checkout beside ours.
"""

import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np

from scripts.benchmarks.processes import checkouts, loopback

ROUNDS, RUNS = 3, (1, 11)


def frames_a_second(*link, checkout):
    found = loopback(*link, checkout=checkout)
    return found["frames"] / found["seconds"]


def sweep_seconds(runs, checkout):
    with TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "irs_lab", "sweep", "--preset", "room", "--out", folder]
        line += ["--vary", "channel.snr_db=10", "--runs", str(runs), "--workers", "1"]
        started = time.perf_counter()
        subprocess.run(line, cwd=checkout, check=True, capture_output=True)
        return time.perf_counter() - started


def runs_a_second(checkout):
    """A short sweep takes out the start and the figures."""
    return np.ptp(RUNS) / np.ptp([sweep_seconds(runs, checkout) for runs in RUNS])


CASES = {
    name: partial(frames_a_second, "--preset", name, "--lockstep", "--frames", frames)
    for name, frames in {"room": 120, "lab": 150, "wideband": 30}.items()
} | {"sweep": runs_a_second, "defaults": partial(frames_a_second, "--frames", 2000)}

if __name__ == "__main__":
    for name in [word for word in sys.argv if word in CASES] or CASES:
        rounds = np.array([[CASES[name](checkout=c) for c in checkouts()] for _ in range(ROUNDS)])
        for checkout, rates in zip(checkouts(), rounds.T, strict=True):
            ours = np.median(rounds[:, 0] / rates)
            print(
                f"{name}, {checkout}: {np.median(rates):.1f}; ours is {ours:.2f} times that",
                flush=True,
            )
