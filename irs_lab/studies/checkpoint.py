"""Saves a study's sums, so that an interrupted run goes on where it stopped."""

import json
import logging
import shutil
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import msgspec

from irs_lab.studies.measures import MEASURES
from irs_lab.studies.methods import METHODS
from irs_lab.studies.provenance import Provenance, agree, as_saved, own_files_digest, plays_draws
from irs_lab.studies.statistics import Tally
from irs_lab.studies.study import Study
from irs_lab.studies.trial import try_cells
from irs_link import InputError, LinkConfig
from irs_link.files import replace_text, replacing

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 5
# Version 1 does not say what made its sums. Only this release wrote it.
_VERSION_1 = "0.1.0"
_ENDING = ".progress.json"
# Capacity may be asked for at one start and not at the next.
_COMPARED = slice(MEASURES.index("capacity"))


class Checkpoint:
    """The sums of a study, from `path` if it is there. Refuses another study's file.

    It runs draw 0 of every cell, which finds mistakes at once and fills the kernel cache.
    """

    def __init__(self, study: Study, folder: Path | None, name: str) -> None:
        self.study, self._folder, self._name = study, folder, name
        self.tallies, self._saved_version = [Tally() for _ in study.cells], CHECKPOINT_VERSION
        saved = self._load() if folder and (folder / (name + _ENDING)).exists() else None
        cells, files = self.study.cells, dict[Path, bytes]()
        measures, names, self._has_direct_path = try_cells(cells, study.frames)
        self.provenance = []
        for cell, first, stages in zip(cells, measures, names, strict=True):
            digest = own_files_digest(cell, files)
            first_draw = as_saved(first[_COMPARED]) if digest else None
            self.provenance.append(Provenance([], stages, digest, first_draw, plays_draws(cell)))
        if saved is not None:
            self._keep_what_holds(saved)

    def save(self) -> None:
        if self._folder is not None:
            content = {
                "format_version": CHECKPOINT_VERSION,
                "frames": self.study.frames,
                "outage_threshold": self.study.outage_threshold,
                "counts_run_in": self.study.counts_run_in,
                "cells": [
                    {"receiver": c.name, "config": c.config.dotted()} for c in self.study.cells
                ],
                "tallies": msgspec.to_builtins(self.tallies),
                "provenance": msgspec.to_builtins(self.provenance),
            }
            replace_text(self._folder / (self._name + _ENDING), json.dumps(content))

    def _load(self) -> list[Provenance]:
        assert self._folder is not None
        path = self._folder / (self._name + _ENDING)
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            if saved["format_version"] == 1:
                saved["provenance"] = [{"versions": [_VERSION_1]}] * len(saved["cells"])
            elif saved["format_version"] not in (2, 3, 4, CHECKPOINT_VERSION):
                raise ValueError(f"its format_version is {saved['format_version']}")
            self._saved_version = saved["format_version"]
            # Loading fills in any key that was added since. These are only ever compared.
            cells = [(c["receiver"], LinkConfig.load(None, c["config"])) for c in saved["cells"]]
            frames, tallies = saved["frames"], msgspec.convert(saved["tallies"], list[Tally])
            self.tallies = [tally.widened() for tally in tallies]
            provenance = msgspec.convert(saved["provenance"], list[Provenance])
        except (OSError, ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
            raise InputError(f"cannot resume from {path}: {error}") from None
        if (counts_run_in := bool(saved.get("counts_run_in", True))) != self.study.counts_run_in:
            self.study = replace(self.study, counts_run_in=counts_run_in)
        for earlier in (_as_first_released, _with_one_frame):
            if cells != _identity(self.study) and _is_identity(cells, earlier(self.study)):
                self.study = earlier(self.study)
        whole = len(self.tallies) == len(provenance) == len(cells)
        # Before version 4, a coded link's sums came from its last frame alone.
        whole = whole and not (self.study.coded and saved["format_version"] < 4)
        if not whole or frames != self.study.frames or cells != _identity(self.study):
            raise InputError(f"{path} belongs to a different study; choose another output folder")
        threshold = saved.get("outage_threshold")
        counted = any(tally.runs > tally.runs_without_rate for tally in self.tallies)
        if counted and threshold != self.study.outage_threshold:
            raise InputError(
                f"{path} counts outages under {threshold or 'the default threshold'}; "
                "keep to that, or choose another output folder"
            )
        return provenance

    def _keep_what_holds(self, saved: list[Provenance]) -> None:
        outdated: dict[str, str] = {}
        unchecked: set[str] = set()
        for index, (cell, then) in enumerate(zip(self.study.cells, saved, strict=True)):
            if self.tallies[index].runs and (reason := self._change(index, then)):
                outdated[self._curve_name(index)], self.tallies[index] = reason, Tally()
            elif self.tallies[index].runs:
                self.provenance[index].versions = then.versions
                if then.stages is None and self.provenance[index].own_files:
                    unchecked.add(cell.name)
        for name in sorted(unchecked):
            log.warning(
                "%s goes on from results that do not say which of your files made them; "
                "if you have changed those since, choose another output folder",
                name,
            )
        if outdated:
            kept = self._set_aside()
            for name, reason in outdated.items():
                log.warning("%s starts again, as %s; the old results are in %s", name, reason, kept)

    def _curve_name(self, index: int) -> str:
        """With any stage that is varied, since one receiver then has several curves."""
        cell = self.study.cells[index]
        stages = ("receiver.estimator", "receiver.beamformer", "receiver.tracker")
        varied = (value for key, value in self.study.points[cell.point].items() if key in stages)
        return " with ".join([cell.name, *map(str, varied)])

    def _change(self, index: int, then: Provenance) -> str | None:
        cell, now = self.study.cells[index], self.provenance[index]
        assert now.stages is not None
        same_files = then.own_files in (None, now.own_files)
        if now.file_of_draws and not then.file_of_draws and same_files:
            return "its channel file holds independent draws, which were played as a time series"
        if self._saved_version < 5 and (reason := self._redefined(index)):
            return reason
        if then.stages is None:
            blind = now.stages["tracker"] in ("held", "KrfRetrained")
            wrong = blind and cell.config.frame.direct_path
            return f"irs-link {_VERSION_1} left the direct path out of it" if wrong else None
        if then.own_files != now.own_files:
            return "its code or channel file has changed"
        if then.stages != now.stages:
            return "its stages have changed"
        if then.first_draw and now.first_draw and not agree(then.first_draw, now.first_draw):
            # A class that draws unseeded random numbers never agrees with itself.
            again = as_saved(try_cells([cell], self.study.frames)[0][0])
            return (
                "its first draw now comes out otherwise" if agree(again, now.first_draw) else None
            )
        return None

    def _redefined(self, index: int) -> str | None:
        """Why sums from before version 5 cannot be added to, if they cannot."""
        cell, tally = self.study.cells[index], self.tallies[index]
        if self._has_direct_path[index] and not cell.method.without_surface:
            return "its gain over random phases now counts the direct path on both sides"
        unread = tally.runs * cell.measured_frames - sum(tally.schemes.values())
        if cell.config.coded and cell.stages.tracker and unread:
            return "its BLER now counts the codewords of frames that were not read"
        return None

    def _set_aside(self) -> Path:
        assert self._folder is not None
        names = (self._folder / f"{self._name}.superseded-{number}.csv" for number in count(1))
        table = next(path for path in names if not path.with_suffix(_ENDING).exists())
        for ending, target in ((".csv", table), (_ENDING, table.with_suffix(_ENDING))):
            if (source := self._folder / (self._name + ending)).exists():
                with replacing(target) as draft:
                    shutil.copyfile(source, draft)
        return table


def _identity(study: Study) -> list[tuple[str, LinkConfig]]:
    """The number of runs may grow between starts."""
    return [(cell.name, cell.config) for cell in study.cells]


def _is_identity(cells: list[tuple[str, LinkConfig]], study: Study) -> bool:
    with suppress(InputError):
        return cells == _identity(study)
    return False


def _with_one_frame(study: Study) -> Study:
    """All points of an OFDM study once shared the derived keys. A study begun so goes on so."""
    return replace(study, config=study.config.replace(study.config.dotted()))


def _as_first_released(study: Study) -> Study:
    """`random-phases` once meant the paper's receiver. A study begun that way goes on so."""
    paper = METHODS["paper"].swap(beamformer="random")
    methods = {n: paper if m is METHODS["random-phases"] else m for n, m in study.methods.items()}
    return study if "receiver.algorithm" in study.keys else replace(study, receivers=methods)
