"""Compiles the second stage in another process, while the receiver compiles the first.

Numba compiles on one core, so this shortens a first start. The two meet in the cache on disk. If
this process fails, the receiver simply compiles everything itself.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.compile_notice import announce_compilation
from receiver.results import Estimate
from receiver.tracking.soft_tracker import SoftTracker
from receiver.tracking.tbt import Tbt

_TABLES = {"arrays", "irs", "frame", "receiver", "waveform"}


@contextmanager
def second_stage_aside(config: LinkConfig) -> Iterator[None]:
    """Start that process if anything inside has to be compiled, and wait for it at the end."""
    helpers: list[subprocess.Popen[bytes]] = []
    with ExitStack() as stack:

        def start() -> None:
            line = [sys.executable, "-P", "-m", __name__, config.model_dump_json(include=_TABLES)]
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            helpers.append(stack.enter_context(helper))

        with announce_compilation(start):
            yield
        for helper in helpers:
            helper.wait()


def _compile(config: LinkConfig) -> None:
    antennas, streams = config.arrays.bs_antennas, config.arrays.ue_antennas
    tracker = Tbt(config) if config.receiver.algorithm == "paper" else SoftTracker(config)
    cascaded = np.ones((antennas, streams, config.elements), complex)
    tracker.start_frame(Estimate(cascaded, Feedback(cascaded[0, 0])))
    tracker.surface_took(cascaded[0, 0])
    tracker.track(np.ones((config.frame.blocks, antennas, config.block_symbols), complex))
    if config.shaped:
        from receiver.sync.demodulator import load_kernels

        load_kernels(config)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _compile(LinkConfig.model_validate_json(sys.argv[1]))
