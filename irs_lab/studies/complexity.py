"""The paper's complexity table, as measured times and iteration counts."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from irs_lab.channel import Emulator, inform_receiver
from irs_lab.studies.baselines import Krf
from irs_lab.studies.methods import METHODS
from irs_link import LinkConfig, __version__
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from receiver.estimation.least_squares import LeastSquares
from transmitter import Transmitter

Result = TypeVar("Result")

_FRAMES = 6
# Receiver, and the names of its two stages.
_RECEIVERS = (
    ("paper", "PARKRON", "TBT"),
    ("paper-repeated", None, "TBT, repeated data"),
    ("enhanced", "Enhanced stage 1", "Enhanced stage 2"),
)


class _Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
        self.iterations: dict[tuple[str, str], list[float]] = defaultdict(list)

    def time(self, row: tuple[str, str], function: Callable[[Any], Result], data: Any) -> Result:
        started = time.perf_counter()
        result = function(data)
        self.seconds[row].append(time.perf_counter() - started)
        if hasattr(result, "iterations"):
            self.iterations[row].append(float(np.mean(result.iterations)))
        return result


def measure_complexity(config: LinkConfig, runs: int) -> list[dict[str, Any]]:
    """Time each algorithm on `runs` geometries, in this process."""
    _run(config, 0, _Stopwatch())  # loads the kernels
    watch = _Stopwatch()
    for number in range(runs):
        _run(config, number, watch)
    rows = []
    for row, seconds in watch.seconds.items():
        iterations = watch.iterations.get(row)
        rows.append(
            {
                "algorithm": row[0],
                "call": row[1],
                "mean_us": round(1e6 * float(np.mean(seconds)), 1),
                "p99_us": round(1e6 * float(np.percentile(seconds, 99)), 1),
                "mean_iterations": round(float(np.mean(iterations)), 1) if iterations else None,
                "runs": runs,
                "version": __version__,
            }
        )
    return sorted(rows, key=lambda row: row["call"].startswith("K blocks"))


def _run(base: LinkConfig, number: int, watch: _Stopwatch) -> None:
    seed = (base.channel.seed, number)
    for name, first_stage, second_stage in _RECEIVERS:
        config = base.replace(METHODS[name].overrides)
        emulator, transmitter = Emulator(config, seed), Transmitter(config)
        receiver = Receiver(inform_receiver(config, seed))
        for frame in range(_FRAMES):
            emulator.next_frame()
            samples = np.array(emulator.training(transmitter.training()), complex, order="C")
            if name == "paper":
                watch.time(("LS", "a frame"), LeastSquares(config).estimate, samples)
                watch.time(("KRF", "a frame"), Krf(config).estimate, samples)
            if first_stage is None:
                estimate = receiver.train(samples)
            else:
                call = "frames 1 and 2" if frame < 2 else "a later frame"
                estimate = watch.time((first_stage, call), receiver.train, samples)
            sent = transmitter.frame_blocks(frame_bits(config, frame), estimate.feedback)
            blocks = emulator.blocks(sent, estimate.feedback.phases)
            watch.time((second_stage, "K blocks"), receiver.track, blocks)
