"""What a study is: receivers, points and draws."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import inf, prod
from typing import Any

from irs_lab.studies.baselines import KrfRetrained
from irs_lab.studies.methods import METHODS, Method, Stages, method_with
from irs_link import InputError, LinkConfig
from irs_link.config.advice import warn_of_too_few_paths
from irs_link.config.settings import is_class_reference
from irs_link.phy.cadence import Cadence
from receiver.chain import stage_name

MAX_POINTS = 10_000
UNCODED_FRAMES, CODED_FRAMES = 2, 32
RUN_IN_FRAMES = 8
"""What an adaptive link takes to settle, from its cautious first scheme."""
_SLOW_PATTERNS = 160
_BY_THE_CODE: Any = None  # until `__post_init__` has seen the cells


def grid(axes: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of the values of some configuration keys. The first key varies fastest."""
    values = [list(axis) for axis in axes.values()]
    if prod(map(len, values)) > MAX_POINTS:
        raise InputError(f"{' × '.join(axes)} gives more than {MAX_POINTS:,} points")
    return [dict(zip(axes, chosen[::-1], strict=True)) for chosen in product(*values[::-1])]


def without_code(config: LinkConfig) -> LinkConfig:
    if not config.coded:
        return config
    uncoded = {"frame.modulation": config.modulation, "frame.code": "none"}
    return config.replace(config.dotted() | uncoded)  # in the very same frame


def _carried_bits(config: LinkConfig) -> float:
    """In a data symbol. An adaptive link has no one figure, and takes that of uncoded QPSK."""
    code_rate = config.frame.code_rate if config.coded and not config.adapts else 1
    return code_rate * config.bits_per_block / config.frame.data_symbols


@dataclass(frozen=True)
class Cell:
    """One receiver at one point."""

    point: int
    name: str
    method: Method
    config: LinkConfig
    stages: Stages
    outage_threshold: float
    """Bits a symbol."""
    measured_frames: int = 1
    """The last of a draw."""
    wants_capacity: bool = False
    counts_run_in: bool = False


@dataclass(frozen=True)
class Study:
    """Each receiver at each point, on the same draws of geometry, fading, bits and noise.

    Attributes:
        config: the starting configuration; `channel.seed` seeds the draws.
        points: the keys that each point changes, as `grid` gives them.
        receivers: names from `METHODS` or `file.py:Class`, or a mapping from names to `Method`s.
        runs: draws at each point, at most.
        frames: frames in a draw, from a cold start. The last one is measured, and the default is 2.
            If any cell is coded, all after a run-in are measured, and the default is 32.
            With a slow surface the second half is measured, and the default holds 160 patterns.
        stop_errors: end a point early once every receiver has made this many bit errors.
        outage_threshold: the rate, in bits a symbol, under which a block is in outage. None is what
            the modulation carries on all streams.
        capacity: measure it even though no cell is coded.
        counts_run_in: even in draws of few frames, the goodput counts late payloads of the run-in.
            A study from a progress file before version 5 goes on so.
    """

    config: LinkConfig
    points: Sequence[Mapping[str, Any]]
    receivers: Sequence[str] | Mapping[str, Method]
    runs: int = 1000
    frames: int = _BY_THE_CODE
    stop_errors: int | None = None
    outage_threshold: float | None = None
    capacity: bool = False
    counts_run_in: bool = False

    def __post_init__(self) -> None:
        if self.frames is _BY_THE_CODE:
            usual = CODED_FRAMES if self.coded else UNCODED_FRAMES
            object.__setattr__(self, "frames", self._slow_frames or usual)
        if min(self.runs, self.frames, len(self.points), len(self.receivers)) < 1:
            raise InputError("a study needs at least one run, frame, point and receiver")
        if self.outage_threshold is not None and not 0 < self.outage_threshold < inf:
            raise InputError("the outage threshold must be a positive number of bits a symbol")
        for cell in self.cells:  # a bad key is reported before any work
            if cell.stages.tracker and stage_name("tracker", cell.stages.tracker) == "tbt":
                warn_of_too_few_paths(cell.config, "receiver")
                warn_of_too_few_paths(cell.config, "channel")

    @cached_property
    def methods(self) -> Mapping[str, Method]:
        if isinstance(self.receivers, Mapping):
            return self.receivers
        for name in self.receivers:
            if name not in METHODS and not is_class_reference(name):
                close = difflib.get_close_matches(name, METHODS, n=1) or list(METHODS)
                raise InputError(f"unknown receiver {name}; did you mean {' or '.join(close)}?")
        return {name: METHODS.get(name) or method_with(name) for name in self.receivers}

    @cached_property
    def cells(self) -> list[Cell]:
        """Every combination, with its configuration checked."""
        if self._slow_frames:
            measured, wanted = (self.frames + 1) // 2, self.coded or self.capacity
            return [
                replace(cell, measured_frames=measured, wants_capacity=wanted)
                for cell in self._plain_cells
            ]
        if not self.coded:
            return [replace(cell, wants_capacity=self.capacity) for cell in self._plain_cells]
        # Uncoded cells too, so that all are compared on the same frames.
        measured = self.frames - min(RUN_IN_FRAMES, self.frames // 2)
        return [
            replace(cell, measured_frames=measured, wants_capacity=True)
            for cell in self._plain_cells
        ]

    @cached_property
    def _slow_frames(self) -> int:
        """The default for a slow surface, or 0 if there is none."""
        cadences = [Cadence.of(cell.config) for cell in self._plain_cells if cell.config.probes]
        return max((round(_SLOW_PATTERNS * c.period / c.frame) for c in cadences), default=0)

    @cached_property
    def coded(self) -> bool:
        """Whether any cell decodes a code."""
        return any(cell.config.coded and cell.stages.tracker for cell in self._plain_cells)

    @cached_property
    def _plain_cells(self) -> list[Cell]:
        for name, method in self.methods.items():
            if clash := set(method.overrides) & set(self.keys):
                raise InputError(f"receiver {name} fixes {clash.pop()}, so it cannot be varied")
        cells = []
        for number, point in enumerate(self.points):
            for name, method in self.methods.items():
                config = self._config_of(point, method)
                threshold = self.outage_threshold or _carried_bits(config)
                stages = method.stages(config, point)
                trains = (
                    stages.estimator is None or stage_name("estimator", stages.estimator) != "paths"
                )
                if config.probes and trains:
                    raise InputError(
                        f"receiver {name} needs a training, and a slow surface has none; leave it "
                        "out, or unset irs.switch_seconds"
                    )
                if config.ofdm and (stages.estimator is None or stages.tracker is KrfRetrained):
                    raise InputError(
                        f"receiver {name} holds only for a single carrier; leave it out, or unset "
                        "waveform.subcarriers"
                    )
                cell = Cell(number, name, method, config, stages, threshold)
                cells.append(replace(cell, counts_run_in=self.counts_run_in))
        return cells

    def _config_of(self, point: Mapping[str, Any], method: Method) -> LinkConfig:
        """A receiver that repeats its data does that in place of any code."""
        changes = {**point, **method.overrides}
        if not method.overrides.get("frame.repeat_data"):
            return self.config.replace(changes)
        once = self.config.replace(changes | {"frame.repeat_data": False})
        return without_code(once).replace({"frame.repeat_data": True})

    @cached_property
    def keys(self) -> list[str]:
        """The keys that the points change."""
        return list(dict.fromkeys(key for point in self.points for key in point))
