"""Runs a study in batches. They are folded in order, so the workers cannot change the result."""

import json
import logging
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from os import PathLike
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from irs_lab.stage_text import stage_text
from irs_lab.studies.checkpoint import Checkpoint
from irs_lab.studies.measures import Outcomes
from irs_lab.studies.statistics import Tally, ebn0_db
from irs_lab.studies.study import Cell, Study
from irs_lab.studies.trial import run_draws
from irs_lab.studies.workers import open_workers
from irs_link import __version__
from irs_link.compiling.notice import announce_compilation
from irs_link.config.settings import is_class_reference
from irs_link.config.shorthands import value_of
from irs_link.files import write_csv
from irs_link.phy.code import FrameCode
from irs_link.phy.layout import FrameLayout

log = logging.getLogger(__name__)

Row = dict[str, Any]

RESULTS_VERSION = 1
BATCH_RUNS = 50
# One bad geometry can make hundreds of errors, which says little about the mean.
MIN_RUNS_WITH_ERRORS = 20
_SAVE_SECONDS = 1.0


def run_study(
    study: Study,
    out: str | PathLike[str] | None = None,
    name: str = "sweep",
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Row]:
    """Return one row for each receiver at each point.

    With `out`, the rows go to `out/name.csv`, and `out/name.progress.json` lets the same call go on
    after an interruption. `workers` defaults to all cores; `scheduler` is a Dask address.
    """
    folder = None if out is None else Path(out)
    with announce_compilation():
        checkpoint = Checkpoint(study, folder, name)
    study, tallies = checkpoint.study, checkpoint.tallies
    made = zip(study.cells, checkpoint.provenance, strict=True)
    for line in dict.fromkeys(f"{c.name}: {stage_text(by.stages or {})}" for c, by in made):
        log.info("stages of %s", line)
    resumed = [tally.runs for tally in tallies]

    def save() -> None:
        for tally, before, made_by in zip(tallies, resumed, checkpoint.provenance, strict=True):
            if tally.runs > before and __version__ not in made_by.versions:
                made_by.versions = [*made_by.versions, __version__]
        checkpoint.save()
        if folder and (rows := _rows(checkpoint)):
            write_csv(folder / f"{name}.csv", rows)

    save()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    try:
        with (
            open_workers(workers, scheduler) as (executor, depth),
            Progress(*columns, console=Console(stderr=True)) as progress,
        ):
            bar = progress.add_task(name, total=study.runs * len(tallies))
            sweep = _Sweep(study, tallies)
            sweep.run(executor, depth, save, lambda done: progress.update(bar, completed=done))
    finally:
        save()
    return _rows(checkpoint)


class _Sweep:
    def __init__(self, study: Study, tallies: list[Tally]) -> None:
        self._study, self._tallies = study, tallies

    def run(
        self, executor: Executor, depth: int, save: Callable[[], None], show: Callable[[int], None]
    ) -> None:
        study, tallies = self._study, self._tallies
        pending: deque[tuple[list[int], Future[list[Outcomes]]]] = deque()
        planned = [tally.runs for tally in tallies]
        saved = time.monotonic()
        while unfinished := self._unfinished():
            show(study.runs * len(tallies) - sum(study.runs - tallies[i].runs for i in unfinished))
            while len(pending) < depth:
                first = min(planned[i] for i in unfinished)
                if first >= study.runs:
                    break
                stop = min((first // BATCH_RUNS + 1) * BATCH_RUNS, study.runs)
                chosen = sorted(i for i in unfinished if planned[i] == first)
                cells = [study.cells[i] for i in chosen]
                pending.append(
                    (chosen, executor.submit(run_draws, cells, first, stop, study.frames))
                )
                for i in chosen:
                    planned[i] = stop
            chosen, future = pending.popleft()
            updated = list(tallies)
            for i, draws in zip(chosen, future.result(), strict=True):
                if i in unfinished:
                    updated[i] = tallies[i].plus(draws)
            tallies[:] = updated  # in one step, so that Ctrl-C cannot split a batch
            if time.monotonic() - saved > _SAVE_SECONDS:
                save()
                saved = time.monotonic()
        for _, future in pending:
            future.cancel()
        show(study.runs * len(tallies))

    def _unfinished(self) -> set[int]:
        """Cells that need more draws. The receivers of a point stop together."""
        study = self._study
        pairs = list(zip(study.cells, self._tallies, strict=True))
        verdicts: dict[int, list[bool]] = {}
        for cell, tally in pairs:
            errors = tally.bit_errors(_bits_a_run(cell))
            if study.stop_errors is not None and errors is not None:
                spread = tally.runs_with_errors >= MIN_RUNS_WITH_ERRORS
                verdicts.setdefault(cell.point, []).append(spread and errors >= study.stop_errors)
        return {
            i
            for i, (cell, tally) in enumerate(pairs)
            if tally.runs < study.runs and not all(verdicts.get(cell.point, [False]))
        }


def _bits_a_run(cell: Cell) -> int | None:
    """None for a coded link, whose frames differ."""
    return None if cell.config.coded else cell.measured_frames * FrameCode(cell.config).payload_bits


def _snr_db(cell: Cell, tally: Tally) -> float | None:
    """The key, unless a link budget or a user's class decides."""
    channel = cell.config.channel
    budgeted = channel.model == "room" and cell.config.room.transmit_power_dbm is not None
    return tally.snr_db() if budgeted or is_class_reference(channel.model) else channel.snr_db


def _rows(checkpoint: Checkpoint) -> list[Row]:
    rows, study = [], checkpoint.study
    for cell, tally, made_by in zip(
        study.cells, checkpoint.tallies, checkpoint.provenance, strict=True
    ):
        if tally.runs:
            keys, bits = cell.config.dotted(), _bits_a_run(cell)
            goodput, frames = tally.goodput_figures(), cell.measured_frames
            symbols = frames * FrameLayout(cell.config).mean_length
            net_bits = goodput["goodput"] if bits is None else bits / symbols
            snr_db = _snr_db(cell, tally)
            rows.append(
                {key: value_of(key, keys) for key in study.keys}
                | {"receiver": cell.name}
                | tally.figures(bits)
                | {
                    "net_bits_per_symbol": net_bits,
                    "frames": study.frames,
                    "version": "+".join(made_by.versions),
                    "format_version": RESULTS_VERSION,
                    "config": json.dumps({k: v for k, v in keys.items() if "network." not in k}),
                }
                | (made_by.stages or {})
                | tally.rate_figures(frames * cell.config.blocks)
                | {
                    "outage_threshold": cell.outage_threshold,
                    "link_snr_db": snr_db,
                    "ebn0_db": ebn0_db(snr_db, net_bits),
                }
                | goodput
            )
    return rows
