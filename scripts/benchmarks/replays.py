"""`receive --input` on a recording of each preset, over a bare matched filter on the same samples.

Usage: scripts/benchmark replays [CHECKOUT], to time another checkout of the project beside ours.
"""

import os
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.signal import upfirdn

from irs_link.phy.ldpc import soft_buffer
from irs_link.transport.node import RunLimits
from receiver.link.coded import CodedLink
from receiver.process import loop
from receiver.process.replay import Replay
from receiver.sync import demodulate
from receiver.sync.ofdm import analysis
from receiver.tracking import soft_tracker
from scripts.benchmarks.processes import checkouts, recorded, summary

FRAMES = {"room": 200, "lab": 250, "wideband": 48}
ROUNDS, TAPS = 3, np.hanning(25).astype(np.float32)
# What no receiver can do without, and what ours can hand to other threads.
PARTS = {
    "LDPC decoder": [(soft_buffer, "decode_block")],
    "FFTs or filter": [(analysis, "fft"), (demodulate, "demodulate")],
    "done aside": [(CodedLink, "decode"), (soft_tracker, "track_layers")],
}


def filter_seconds(recording):
    samples = np.fromfile(recording.with_suffix(".sigmf-data"), np.complex64).reshape(-1, 2)
    by_antenna, started = samples.T.copy(), time.perf_counter()
    upfirdn(TAPS, by_antenna, 1, 2)
    return time.perf_counter() - started


def ratio(recording, checkout, cores):
    """The summary's `seconds` leave out the start of the process."""
    pin = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
    before = filter_seconds(recording)
    seconds = summary("receive", "--input", recording, checkout=checkout, preexec_fn=pin)["seconds"]
    return 2 * seconds / (before + filter_seconds(recording))


def shares(recording):
    """Of the time on one thread."""
    spent = Counter()

    def timed(name, function):
        def call(*arguments, **options):
            started = time.perf_counter()
            result = function(*arguments, **options)
            spent[name] += time.perf_counter() - started
            return result

        return call

    with ExitStack() as stack:
        stack.enter_context(patch.object(loop, "usable_cores", lambda: 1))
        for name, places in PARTS.items():
            for place in places:
                stack.enter_context(patch.object(*place, timed(name, getattr(*place))))
        for _ in range(2):  # the first loads the kernels
            spent.clear()
            replay = Replay(recording, {})
            seconds = loop.run_receiver(replay.config, RunLimits(), replay.recording).seconds
    return ", ".join(f"{name} {spent[name] / seconds:.0%}" for name in PARTS)


if __name__ == "__main__":
    for name, frames in FRAMES.items():
        with recorded("--preset", name, "--frames", frames) as path:
            print(f"{name}: {shares(path)}", flush=True)
            rounds = [
                [[ratio(path, c, n) for n in (2, 1)] for c in checkouts()] for _ in range(ROUNDS)
            ]
            for checkout, (two, one) in zip(checkouts(), np.median(rounds, axis=0), strict=True):
                print(f"  {checkout}: {two:.2f} times the filter on two cores, {one:.2f} on one")
