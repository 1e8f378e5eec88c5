"""Draws a results folder again from its tables. What they hold is only ever text and numbers."""

import csv
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from irs_lab.studies.panels import METRICS, Panel, steering_panel, sweep_panels
from irs_lab.studies.paper import paper_panels
from irs_lab.studies.plots import save_figures
from irs_lab.studies.statistics import ebn0_db
from irs_lab.studies.sweep import RESULTS_VERSION, Row
from irs_link import InputError
from irs_link.config.settings import STAGES
from irs_link.files import uncelled

log = logging.getLogger(__name__)

_TEXT_COLUMNS = ("receiver", "steering", "version", "config", "scheme", *STAGES)
_NUMBER_COLUMNS = (*METRICS.values(), "gain_db", "net_bits_per_symbol", "link_snr_db", "ebn0_db")
_WORDS = {"": None, "True": True, "False": False}


def replot(
    folder: Path, out: Path, formats: Sequence[str], metrics: Sequence[str], x: str | None
) -> list[str]:
    """Draw each study of `folder` into `out`, and return their names."""
    tables = {
        path.stem: rows
        for path in sorted(folder.glob("*.csv"))
        if ".superseded-" not in path.name and (rows := read_results(path))
    }
    if not tables:
        raise InputError(f"{folder} is not a folder with results of `sweep` or `paper`")
    figures, refusals = {}, {}
    for name, rows in tables.items():
        try:
            figures[name] = _panels(name, rows, metrics, x)
        except InputError as error:
            refusals[name] = error
    if not figures:
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        log.warning("%s is left as it is: %s", name, refusal)
    for name, panels in figures.items():
        save_figures(out, name, panels, formats)
    return list(figures)


def read_results(path: Path) -> list[Row]:
    """The rows as `run_study` returned them; none if the file is some other table."""
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            reader = csv.DictReader(file)
            columns = reader.fieldnames or [""]
            is_of_searches = columns[0] == "steering" and "gain_db" in columns[2:]
            if not (is_of_searches or {"receiver", "format_version", "config"} <= set(columns)):
                return []
            return [_row(cells) for cells in reader]
    except (OSError, ValueError, TypeError, KeyError, RecursionError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _panels(name: str, rows: list[Row], metrics: Sequence[str], x: str | None) -> list[Panel]:
    if "receiver" not in rows[0]:
        return [steering_panel(rows)]
    keys = list(rows[0])[: list(rows[0]).index("receiver")]
    general = sweep_panels(rows, _independent(keys, rows, x), metrics, x)
    of_the_paper = [] if x else paper_panels(name, rows)
    if of_the_paper and metrics:  # on the same axes and curves
        layouts = {panel.title: panel for panel in of_the_paper}.values()
        return [replace(layout, y=panel.y) for panel in general for layout in layouts]
    return of_the_paper or general


def _row(cells: dict[str, str]) -> Row:
    if None in cells or None in cells.values():
        raise ValueError("a row does not have one value for each column")
    row = {column: _value(column, uncelled(text)) for column, text in cells.items()}
    if row["format_version"] != RESULTS_VERSION:
        raise ValueError(f"its format_version is {row['format_version']}")
    if "ebn0_db" not in row and "config" in row:  # an earlier release's
        keys = dict(json.loads(row["config"]))
        as_set = keys.get("channel.model", "geometric") in ("geometric", "rayleigh", "rician")
        row["link_snr_db"] = keys["channel.snr_db"] if as_set else None
        row["ebn0_db"] = ebn0_db(row["link_snr_db"], row["net_bits_per_symbol"])
    return row


def _value(column: str, text: str) -> Any:
    if column in _TEXT_COLUMNS:
        return text or None
    if column.removesuffix("_low").removesuffix("_high") in _NUMBER_COLUMNS:
        return float(text) if text else None
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return _WORDS.get(text, text)


def _independent(keys: list[str], rows: list[Row], x: str | None) -> list[str]:
    """Keys that only follow the others, as Td follows Tp, make no curves of their own."""
    kept: list[str] = []
    for key in keys:
        points = {tuple(row[k] for k in kept) for row in rows}
        finer = {tuple(row[k] for k in (*kept, key)) for row in rows}
        constant = len({row[key] for row in rows}) == 1
        if not kept or key == x or constant or len(finer) > len(points):
            kept.append(key)
    return kept
