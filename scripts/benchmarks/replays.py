"""`receive --input` on a recording of each preset, over a bare matched filter on the same samples.

Usage: scripts/benchmark replays [CHECKOUT], to time another checkout of the project beside ours.
"""

import json
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import upfirdn

from scripts.benchmarks.processes import loopback, start

FRAMES = {"room": 200, "lab": 300, "wideband": 40}
ROUNDS, TAPS = 3, np.hanning(25).astype(np.float32)


def filter_seconds(recording):
    samples = (
        np.fromfile(recording.with_suffix(".sigmf-data"), np.complex64).reshape(-1, 2).T.copy()
    )
    started = time.perf_counter()
    upfirdn(TAPS, samples, 1, 2)
    return time.perf_counter() - started


def replay(recording, checkout, cores):
    """The summary. Its `seconds` leave out the start of the process."""
    process = start(
        "receive",
        "--input",
        recording,
        cwd=checkout,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    return json.loads(process.communicate()[0])


def measure(recording, checkouts):
    """(checkouts, 2) median ratios: on two cores, and on one, where wall time is CPU time."""
    cores, rounds = sorted(os.sched_getaffinity(0)), []
    for checkout in checkouts:
        print(f"  {checkout}: {replay(recording, checkout, cores)['good_bits']:,} bits delivered")
    for _ in range(ROUNDS):
        seconds = [[replay(recording, c, cores[:n])["seconds"] for n in (2, 1)] for c in checkouts]
        rounds.append(np.divide(seconds, filter_seconds(recording)))
    return np.median(rounds, axis=0)


if __name__ == "__main__":
    checkouts = [Path.cwd(), *map(Path, sys.argv[1:])]
    for name, frames in FRAMES.items():
        with TemporaryDirectory() as folder:
            recording = Path(folder) / "link.sigmf-meta"
            loopback("--preset", name, "--lockstep", "--frames", frames, "--record", recording)
            print(name, flush=True)
            for checkout, (two, one) in zip(checkouts, measure(recording, checkouts), strict=True):
                print(f"  {checkout}: {two:.2f} times the filter on two cores, {one:.2f} on one")
