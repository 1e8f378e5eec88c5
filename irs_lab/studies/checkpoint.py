"""Saves a study's sums, so that an interrupted run goes on where it stopped."""

import json
from pathlib import Path
from typing import Any

import msgspec

from irs_lab.studies.statistics import Tally
from irs_lab.studies.study import Study
from irs_link import InputError, LinkConfig
from irs_link.files import replace_text

CHECKPOINT_VERSION = 1


def _identity(study: Study) -> dict[str, Any]:
    """All that decides the result of a draw. The number of runs may grow between starts."""
    cells = [{"receiver": cell.name, "config": cell.config.dotted()} for cell in study.cells]
    return {"frames": study.frames, "cells": cells}


def save_checkpoint(path: Path, study: Study, tallies: list[Tally]) -> None:
    content = {"format_version": CHECKPOINT_VERSION, **_identity(study)}
    replace_text(path, json.dumps(content | {"tallies": msgspec.to_builtins(tallies)}))


def load_checkpoint(path: Path, study: Study) -> list[Tally]:
    """The saved sums, or empty ones if there is no file. Refuses another study's file."""
    if not path.exists():
        return [Tally() for _ in study.cells]
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        if saved["format_version"] != CHECKPOINT_VERSION:
            raise ValueError(f"its format_version is {saved['format_version']}")
        # Loading fills in any key that was added since the file was written.
        cells = [(c["receiver"], LinkConfig.load(None, c["config"])) for c in saved["cells"]]
        frames, tallies = saved["frames"], msgspec.convert(saved["tallies"], list[Tally])
    except (OSError, ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
        raise InputError(f"cannot resume from {path}: {error}") from None
    same = frames == study.frames and cells == [(c.name, c.config) for c in study.cells]
    if not same or len(tallies) != len(cells):
        raise InputError(f"{path} belongs to a different study; choose another output folder")
    return tallies
