"""The paper's complexity table, as measured times and iteration counts."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from irs_lab.channel import inform_receiver
from irs_lab.channel.air import Air
from irs_lab.channel.emulator import at_symbol_level
from irs_lab.closed_loop import ClosedLoop
from irs_lab.studies.methods import METHODS
from irs_link import LinkConfig, __version__
from irs_link.config.settings import STAGES
from receiver import Detection, Estimate, Receiver
from receiver.estimation.krf import Krf
from receiver.estimation.least_squares import LeastSquares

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


class _TimedReceiver(Receiver):
    """Does all of a frame's training in `steer`, so that it is timed in one piece."""

    steers_early = False

    def __init__(self, config: LinkConfig, rows: tuple[str | None, str], watch: _Stopwatch) -> None:
        super().__init__(config)
        self._rows, self._watch, self._frames = rows, watch, 0

    def steer(self, samples: Any, windows: Any = None) -> Estimate:
        watch, self._frames = self._watch, self._frames + 1
        if self._rows[0] is None:
            return self._train(samples)
        if self._rows[0] == "PARKRON":
            watch.time(("LS", "a frame"), LeastSquares(self.config).estimate, samples)
            watch.time(("KRF", "a frame"), Krf(self.config).estimate, samples)
        call = "frames 1 and 2" if self._frames <= 2 else "a later frame"
        return watch.time((self._rows[0], call), self._train, samples)

    def track(self, samples: Any, phases: Any = None, precoder: Any = None) -> Detection:
        return self._watch.time((self._rows[1], "K blocks"), super().track, samples)

    def _train(self, samples: Any) -> Estimate:
        estimate = super().steer(samples)
        self.begin_frame()
        return estimate


def _run(base: LinkConfig, number: int, watch: _Stopwatch) -> None:
    seed, built_in = (base.channel.seed, number), {"receiver": dict.fromkeys(STAGES)}
    for name, first_stage, second_stage in _RECEIVERS:
        config = at_symbol_level(base.replace({**built_in, **METHODS[name].overrides}))
        receiver = _TimedReceiver(inform_receiver(config, seed), (first_stage, second_stage), watch)
        for _ in ClosedLoop(config).run(Air(config, seed), receiver, _FRAMES):
            pass
