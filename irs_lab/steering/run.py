"""One run of `steer`: find the meter's lag, search, check the result afresh, and keep it."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import cycle, islice
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from irs_lab.experiments.settings import off_state
from irs_lab.steering.lag import Lag, find_lag, rounds_of_holds
from irs_lab.steering.meters import checked_level
from irs_lab.steering.rig import Rig
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.errors import LinkError
from irs_link.surface.quantiser import Quantiser
from receiver.chain import open_search
from receiver.steering.searches.interface import Measurement, Search

log = logging.getLogger(__name__)


# Of the readings: the most that go to finding the lag, and those that check the result.
_LAG_SHARE, _CHECK_SHARE, _MOST_CHECKS = 0.35, 0.08, 64
_CHECKS = ("best", "random", "off", "random")
_FIRST_MISSING, _MOST_MISSING = 5, 30
# It searches again once the median of so many readings has fallen by this much.
_WATCHED_READINGS, _FADE_DB, _WATCH_SECONDS = 7, 3.0, 0.2


class MeterReading(NamedTuple):
    seconds: float
    stage: str
    """lag, search, best, off, random or track."""
    phases: Complex
    """The state that the surface held. With a lag, `power_db` shows an earlier one."""
    power_db: float
    """NaN if it was missing."""


class Gain(NamedTuple):
    """In dB, with its 95% interval."""

    mean: float
    low: float
    high: float


class SteeringRun:
    """`steering` is as for `Receiver`, and `on_reading` is called after each."""

    def __init__(
        self,
        config: LinkConfig,
        rig: Rig,
        steering: Any = None,
        on_reading: Callable[[MeterReading], None] = lambda _: None,
    ) -> None:
        self.config, self.rig, self._on_reading = config, rig, on_reading
        self._open_search = partial(open_search, config, steering)
        self._quantiser, self._rng = (
            Quantiser(config.irs),
            np.random.default_rng([config.channel.seed, 3]),
        )
        self.search: Search = self._open_search()
        self.readings: list[MeterReading] = []
        self.lag: Lag | None = None
        self.best: Complex | None = None
        self.level_db: float | None = None
        """Of the best state, from fresh readings, as are the `gains` over off and random."""
        self.gains: dict[str, Gain] = {}
        self.searches = 0
        self._held: Complex | None = None
        self._started, self._missing = time.monotonic(), 0

    def steer(self, readings: int) -> None:
        """Take at most so many, and leave the surface on the best state."""
        end = len(self.readings) + readings
        if self.lag is None:
            self.lag = self._find_lag(int(_LAG_SHARE * readings))
        delay, hold = self.lag[:2]
        self.search, self.searches = (
            self._open_search() if self.searches else self.search,
            self.searches + 1,
        )
        checks = min(max(round(_CHECK_SHARE * readings / hold / 4), 2) * 4, _MOST_CHECKS)
        left = end - len(self.readings) - delay
        if 2 * (checks * hold + delay) > left:
            checks = 0
        self.try_patterns((left - (checks and checks * hold + delay)) // hold)
        self.best, self.level_db, self.gains = self.search.best(), None, {}
        if checks:
            self._check(self.best, checks)
        self.end_on_best()

    def try_patterns(self, count: int) -> None:
        jitter = None if self.lag is None else self.lag.jitter_db
        patterns = (("search", self.search.next_pattern()) for _ in range(count))
        for _, phases, level in self._measure(patterns):
            self.search.observe(
                Measurement(phases, self.readings[-1].seconds, level, jitter_db=jitter)
            )

    def track(self, readings: int, until: float = math.inf) -> None:
        """Hold the best state, and steer again whenever it fades, until so many seconds."""
        watched, level = deque[float](maxlen=_WATCHED_READINGS), self.level_db
        while self.best is not None and time.monotonic() - self._started < until:
            time.sleep(_WATCH_SECONDS)
            if math.isfinite(reading := self._read("track", self.best)):
                watched.append(reading)
            if len(watched) < _WATCHED_READINGS:
                continue
            if level is None:
                level = median(watched)
            elif median(watched) < level - _FADE_DB:
                log.info(
                    "the level has fallen by %.0f dB; searching again", level - median(watched)
                )
                self.steer(readings)
                watched, level = deque(maxlen=_WATCHED_READINGS), self.level_db

    def end_on_best(self) -> None:
        """Also after an interruption. A search that was cut short does not replace a whole one."""
        if self.best is None:
            self.best = self.search.best()
        self._apply(self.best)

    def _find_lag(self, most: int) -> Lag:
        levels, switches, lag = list[float](), list[int](), Lag()
        for holds in rounds_of_holds():
            for hold in holds:
                if len(levels) + hold > most:
                    return lag
                switches.append(len(levels))
                phases = self._quantiser.at_random(self._rng)
                levels += [self._read("lag", phases) for _ in range(hold)]
                lag = find_lag(np.array(levels), switches) if len(switches) >= len(holds) else lag
                if lag.is_sure:
                    return lag
        return lag

    def _measure(
        self, patterns: Iterable[tuple[str, Complex]]
    ) -> Iterator[tuple[str, Complex, float]]:
        """Each pattern with its own level, if that was not missing. A delay costs no readings,
        since the next patterns are set meanwhile."""
        delay, hold = (self.lag or Lag())[:2]
        waiting: deque[tuple[int, str, Complex]] = deque()

        def read(stage: str, phases: Complex) -> Iterator[tuple[str, Complex, float]]:
            level = self._read(stage, phases)
            if waiting[0][0] == len(self.readings):
                _, its_stage, its_phases = waiting.popleft()
                if math.isfinite(level):
                    yield its_stage, its_phases, level

        for stage, phases in patterns:
            waiting.append((len(self.readings) + delay + hold, stage, phases))
            for _ in range(hold):
                yield from read(stage, phases)
        while waiting:
            yield from read(*waiting[-1][1:])

    def _check(self, best: Complex, count: int) -> None:
        """In turn, so that a drift of the level meets all three alike."""
        fixed = {"best": best, "off": off_state(self.config)}
        patterns = (
            (name, fixed[name] if name in fixed else self._quantiser.at_random(self._rng))
            for name in islice(cycle(_CHECKS), count)
        )
        levels: dict[str, list[float]] = {name: [] for name in _CHECKS}
        for name, _, level in self._measure(patterns):
            levels[name].append(level)
        jitter = (self.lag or Lag()).jitter_db
        means = {name: _mean_level(each, jitter) for name, each in levels.items() if len(each) > 1}
        if "best" in means:
            self.level_db = means["best"][0]
            self.gains = {
                name: _gain(means["best"], means[name])
                for name in ("off", "random")
                if name in means
            }

    def _apply(self, phases: Complex) -> None:
        if self._held is None or not np.array_equal(phases, self._held):
            self._held = None  # should it be interrupted
            self.rig.apply(phases)
            self._held = phases

    def _read(self, stage: str, phases: Complex) -> float:
        self._apply(phases)
        try:
            level, self._missing = checked_level(self.rig.read()), 0
        except OSError as error:
            level, self._missing = math.nan, self._missing + 1
            never = self._missing > len(self.readings)
            if self._missing >= (_FIRST_MISSING if never else _MOST_MISSING):
                raise LinkError(
                    f"the meter gave no reading {self._missing} times in a row: {error}"
                ) from None
        self.readings.append(MeterReading(time.monotonic() - self._started, stage, phases, level))
        self._on_reading(self.readings[-1])
        return level


def _mean_level(levels: list[float], jitter_db: float) -> tuple[float, float, int]:
    """The mean power in dB, its variance, and the degrees of freedom of that.

    Rounded readings can agree by chance, so their spread counts as no less than half the jitter.
    """
    powers = 10 ** (np.subtract(levels, top := max(levels)) / 10)
    spread = max(10 / math.log(10) * powers.std(ddof=1) / powers.mean(), jitter_db / 2)
    return top + 10 * math.log10(powers.mean()), spread**2 / len(levels), len(levels) - 1


def _gain(first: tuple[float, float, int], second: tuple[float, float, int]) -> Gain:
    """Welch's interval."""
    mean, variance = first[0] - second[0], first[1] + second[1]
    freedom = variance**2 / (first[1] ** 2 / first[2] + second[1] ** 2 / second[2])
    margin = float(stdtrit(freedom, 0.975) * variance**0.5)
    return Gain(mean, mean - margin, mean + margin)
