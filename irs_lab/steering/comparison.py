"""The gain of each search as it goes on: against readings, or against time in the link."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import islice, pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track
from scipy.special import stdtrit

from irs_lab.channel.air import Air
from irs_lab.channel.interface import FrameTruth
from irs_lab.closed_loop import ClosedLoop
from irs_lab.experiments.emulated_bench import EmulatedBench
from irs_lab.steering.rig import BenchRig, open_rig
from irs_lab.steering.run import SteeringRun
from irs_lab.studies.workers import open_workers
from irs_link import ConfigError, InputError, LinkConfig, __version__
from irs_link.arrays import Complex, Integers, Real
from irs_link.files import write_csv
from irs_link.phy.cadence import Cadence
from irs_link.surface.quantiser import Quantiser
from receiver import Receiver
from receiver.chain import open_search, stage_name
from receiver.steering.searches.best_state import best_state

FORMAT_VERSION = 1
AXES = {"readings": "readings", "time": "seconds"}
STEERING, IDEAL = "receiver.steering", "Best state"
_POINTS, _USUAL_READINGS, _USUAL_PERIODS = 15, 300, 200
_NO_TRUTH = "comparing searches needs a channel.model that offers its truth"


def compare_searches(
    config: LinkConfig,
    points: Sequence[Mapping[str, Any]],
    against: str = "readings",
    runs: int = 20,
    length: int | None = None,
    meter: str = "emulator",
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[dict[str, Any]]:
    """One row for each point and moment, on the same draws. Gains are over random patterns.

    Args:
        points: the keys that each curve changes, such as `receiver.steering`.
        against: "readings" of `meter`, where the gain is that of the state that the search would
            end on; or "time" in the link, where it is that of the patterns themselves.
        length: in readings, or in frames.
        out: where steering.csv goes, with all whole draws, even after Ctrl-C.
    """
    configs = [config.replace(point) for point in points]
    for each in configs:
        open_search(each)  # a mistake should not wait for a worker
        if against == "time" and not each.probes:
            raise InputError(
                "--x time needs a slow surface; set irs.switch_seconds, or --x readings"
            )
    if not meter.lower().startswith("emulator"):
        raise InputError("a sweep draws its own rooms, so its --meter must be the emulator")
    cadence = Cadence.of(configs[0])
    usual = (
        round(_USUAL_PERIODS * cadence.period / cadence.frame)
        if against == "time"
        else _USUAL_READINGS
    )
    edges = np.unique(np.linspace(0, length or usual, _POINTS + 1).round().astype(int))
    draw = _against_time if against == "time" else _against_readings
    gains: list[Real] = []
    try:
        with open_workers(workers, scheduler) as (executor, depth):
            tasks = (
                executor.submit(draw, _for_run(each, run), edges, meter)
                for run, each in product(range(runs), configs)
            )
            pending = list(islice(tasks, depth - 1))
            for _ in track(range(runs * len(configs)), "steering", console=Console(stderr=True)):
                pending += islice(tasks, 1)
                gains.append(pending.pop(0).result())
    finally:
        whole = np.array(gains[: len(gains) - len(gains) % len(configs)])
        rows = _rows(configs, points, against, edges, whole) if len(whole) else []
        if rows and out is not None:
            write_csv(out / "steering.csv", rows)
    return rows


def _for_run(config: LinkConfig, run: int) -> LinkConfig:
    seed = np.random.SeedSequence([config.channel.seed, run]).generate_state(1)[0]
    return config.replace({"channel.seed": int(seed)})


def _against_readings(config: LinkConfig, edges: Integers, meter: str) -> Real:
    """(moments, 2) gains in dB, of the search and of the best state."""
    with closing(open_rig(config, meter)) as rig:
        assert isinstance(rig, BenchRig)
        assert isinstance(rig.bench, EmulatedBench)
        run, powers = SteeringRun(config, rig), []
        for count in np.diff(edges).tolist():
            run.try_patterns(count)
            if not rig.bench.channel.offers_truth:
                raise ConfigError(_NO_TRUTH)
            powers.append(_powers(config, *rig.bench.channel.truth(), run.search.best()))
    return _gains_db(np.array(powers))


def _against_time(config: LinkConfig, edges: Integers, _meter: str) -> Real:
    air, powers = Air(config), []
    if not air.channel.offers_truth:
        raise ConfigError(_NO_TRUTH)

    def note(_truth: FrameTruth, phases: Complex) -> None:
        powers.append(_powers(config, *air.channel.truth(), phases))

    for _ in ClosedLoop(config).run(air, Receiver(config), int(edges[-1]), on_truth=note):
        pass
    return _gains_db(np.array([np.mean(powers[a:b], axis=0) for a, b in pairwise(edges)]))


def _powers(config: LinkConfig, cascaded: Complex, direct: Complex | None, phases: Complex) -> Real:
    """‖W‖² under `phases`, under the best state, and on average under random ones."""
    quantiser, rows = Quantiser(config.irs), cascaded.reshape(-1, config.elements)
    offset = np.zeros(len(rows), complex) if direct is None else direct.ravel()
    grouped, states = quantiser.groups.sum_over_groups(rows), quantiser.phase_set.states
    mean, variance = (states.mean(), states.var()) if len(states) else (0, 1)
    best = best_state(grouped, offset, quantiser.phase_set)[1]
    channels = rows @ phases + offset, best, mean * rows.sum(axis=1) + offset
    powers: Real = np.sum(np.abs(channels) ** 2, axis=1)
    powers[-1] += variance * np.sum(np.abs(grouped) ** 2)
    return powers


def _gains_db(powers: Real) -> Real:
    return np.asarray(10 * np.log10(powers[:, :2] / powers[:, 2:] + 1e-30))


def _rows(
    configs: Sequence[LinkConfig],
    points: Sequence[Mapping[str, Any]],
    against: str,
    edges: Integers,
    gains: Real,
) -> list[dict[str, Any]]:
    by_point, curves = gains.reshape(-1, len(configs), *gains.shape[1:]).swapaxes(0, 1), {}
    for column in (0, 1):
        for config, point, draws in zip(configs, points, by_point, strict=True):
            name = IDEAL if column else stage_name("steering", config.receiver.steering)
            others = {key: value for key, value in point.items() if key != STEERING}
            tick = Cadence.of(config).frame if against == "time" else 1
            key = IDEAL if column else config.receiver.steering, repr(others)
            curves[key] = {"steering": name} | others, edges[1:] * tick, draws[..., column]
    rows = []
    for names, moments, draws in curves.values():
        runs, means = len(draws), draws.mean(axis=0)
        margins = (
            stdtrit(runs - 1, 0.975) * draws.std(axis=0, ddof=1) / runs**0.5 if runs > 1 else None
        )
        for i, (moment, mean) in enumerate(zip(moments.tolist(), means.tolist(), strict=True)):
            low, high = (
                (None, None)
                if margins is None
                else (mean - float(margins[i]), mean + float(margins[i]))
            )
            figures = {
                "gain_db": mean,
                "gain_db_low": low,
                "gain_db_high": high,
                "worst_gain_db": float(draws[:, i].min()),
            }
            made = {"runs": runs, "version": __version__, "format_version": FORMAT_VERSION}
            rows.append(names | {AXES[against]: moment} | figures | made)
    return rows
