"""Compiles the later stages in another process, while the receiver compiles the estimator.

Numba compiles on one core, so this shortens a first start. The two meet in the cache on disk. If
this process fails, the receiver simply compiles everything itself.
"""

import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from irs_link import LinkConfig
from irs_link.compiling.notice import announce_compilation
from irs_link.config.settings import is_class_reference
from irs_link.jit import disk_cache_in_use
from receiver.chain import make_stage, open_framer, open_link_layer
from receiver.own_tracker import OwnTracker
from receiver.results import Estimate
from receiver.steering.beamforming.interface import Beamformer
from receiver.tracking.interface import Tracker

_TABLES = {"arrays", "irs", "frame", "receiver", "waveform"}


@contextmanager
def later_stages_aside(config: LinkConfig) -> Iterator[None]:
    """Start that process if anything inside has to be compiled, and wait for it at the end."""
    helpers: list[subprocess.Popen[bytes]] = []
    with ExitStack() as stack:

        def start() -> None:
            if not disk_cache_in_use():
                return
            line = [sys.executable, "-P", "-m", __name__, config.model_dump_json(include=_TABLES)]
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            helpers.append(stack.enter_context(helper))

        with announce_compilation(start):
            yield
        for helper in helpers:
            helper.wait()


def warm_up_later_stages(config: LinkConfig, beamformer: Beamformer, tracker: Tracker) -> None:
    estimate = Estimate.blank(config)
    estimate.cascaded += 1
    frame = open_link_layer(config, Counter()).warm_up()
    beamformer.warm_up(estimate)
    if not isinstance(tracker, OwnTracker):  # a user's class never sees made-up samples
        tracker.start_blocks(frame)
        tracker.warm_up(estimate, frame.body.blocks)


def _compile(config: LinkConfig) -> None:
    # A user's class has nothing of ours to compile, and must not be started a second time.
    beamformer, tracker = (
        make_stage(kind, config, cheap if is_class_reference(config.stage(kind)) else None)
        for kind, cheap in (("beamformer", "random"), ("tracker", "tbt"))
    )
    warm_up_later_stages(config, beamformer, tracker)
    open_framer(config).warm_up()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _compile(LinkConfig.model_validate_json(sys.argv[1]))
