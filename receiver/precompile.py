"""Shares a first start's compiling with other processes, since Numba uses one core.

They meet in the cache on disk. If a helper fails, the receiver compiles its part too.
"""

import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from irs_link import LinkConfig
from irs_link.compiling.folder import kernel_store
from irs_link.compiling.notice import announce_compilation, runs_without_compiling
from irs_link.config.settings import is_class_reference
from irs_link.jit import disk_cache_in_use
from irs_link.workers import usable_cores
from receiver.chain import make_stage, open_framer, open_link_layer
from receiver.estimation.interface import Estimator
from receiver.linalg import peak
from receiver.own_tracker import OwnTracker
from receiver.results import Estimate
from receiver.steering.beamforming.interface import Beamformer
from receiver.tracking.interface import Tracker

_TABLES = {"arrays", "irs", "frame", "receiver", "waveform"}
_MOST_HELPERS, _LOWEST_PRIORITY = 3, 19

WarmUps = Mapping[str, Callable[[], None]]


def warm_ups(
    config: LinkConfig, estimator: Estimator, beamformer: Beamformer, tracker: Tracker
) -> WarmUps:
    """Those that take longest to compile come first."""
    estimate = Estimate.blank(config)
    estimate.cascaded += 1

    def train() -> None:
        if config.training_symbols:
            shape = 2, *config.band_shape, config.arrays.bs_antennas, config.training_symbols
            trainings = np.random.default_rng(0).standard_normal(shape) + 0j
            estimator.warm_up(list(trainings))
            peak(trainings[0])

    def track() -> None:
        frame = open_link_layer(config, Counter()).warm_up()
        if not isinstance(tracker, OwnTracker):  # a user's class never sees made-up samples
            tracker.start_blocks(frame)
            tracker.warm_up(estimate, frame.body.blocks)

    return {
        "estimator": train,
        "tracker": track,
        "beamformer": lambda: beamformer.warm_up(estimate),
    }


def warm_up_rare_paths(config: LinkConfig, tracker: Tracker) -> None:
    if not open_link_layer(config, Counter()).adapts_rate:  # that makes no second fits
        tracker.warm_up_rare_paths()


def run_shared(config: LinkConfig, tasks: WarmUps) -> None:
    """Run them all. If any has to compile, helpers take those that have not begun."""
    begun, left, helpers = list[str](), list[str](), list[subprocess.Popen[bytes]]()
    claims: Path | None = None

    def start_helpers() -> None:
        nonlocal claims
        if (folder := kernel_store().folder) is None:
            return
        with suppress(OSError):
            claims = Path(
                stack.enter_context(TemporaryDirectory(dir=folder, ignore_cleanup_errors=True))
            )
            for name in begun:
                _claim(claims, name)
            for _ in range(min(usable_cores() - 1, _MOST_HELPERS, len(tasks) - len(begun))):
                helpers.append(stack.enter_context(_start_helper(config, str(claims))))

    with ExitStack() as stack, announce_compilation(start_helpers):
        for name, task in tasks.items():
            if claims is None or _claim(claims, name):
                begun.append(name)
                task()
            else:
                left.append(name)
        for helper in helpers:
            helper.wait()
        for name in left:
            tasks[name]()


class RarePaths:
    """Kernels that most streams never need. If they are new, an idle core compiles them."""

    def __init__(self, config: LinkConfig, tracker: Tracker) -> None:
        self._load, self._helper = partial(warm_up_rare_paths, config, tracker), None
        if not disk_cache_in_use():
            with announce_compilation():
                self._load()
        elif not runs_without_compiling(self._load):
            self._helper = _start_helper(config)

    def are_ready(self) -> bool:
        """Until then, whoever needs them waits for the compiler."""
        if self._helper is not None and self._helper.poll() is not None:
            self.close()
            self._load()
        return self._helper is None

    def close(self) -> None:
        helper, self._helper = self._helper, None
        if helper is not None:
            with helper:
                helper.kill()


def _claim(folder: Path, name: str) -> bool:
    try:
        (folder / name).mkdir()
    except FileExistsError:
        return False
    return True


def _start_helper(config: LinkConfig, *claims: str) -> "subprocess.Popen[bytes]":
    line = [sys.executable, "-P", "-m", __name__, config.model_dump_json(include=_TABLES), *claims]
    quiet = subprocess.DEVNULL
    return subprocess.Popen(line, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)


def _help(config: LinkConfig, claims: Path | None) -> None:
    """With the tasks that nobody has claimed, or else with the rare paths."""
    # A user's class has nothing of ours to compile, and must not be started a second time.
    estimator, beamformer, tracker = (
        make_stage(kind, config, cheap if is_class_reference(config.stage(kind)) else None)
        for kind, cheap in (("estimator", "ls"), ("beamformer", "random"), ("tracker", "tbt"))
    )
    if claims is None:
        with suppress(AttributeError):  # Windows
            os.nice(_LOWEST_PRIORITY)
        return warm_up_rare_paths(config, tracker)
    tasks = warm_ups(config, estimator, beamformer, tracker)
    tasks = {**tasks, "framer": lambda: open_framer(config).warm_up()}
    for name, task in tasks.items():
        if _claim(claims, name):
            task()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _help(LinkConfig.model_validate_json(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None)
    os._exit(0)  # the receiver is waiting, and Numba's objects take a while to free
