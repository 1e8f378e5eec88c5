"""Draws the rows of a study."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from irs_lab.studies.coverage import coverage_figure
from irs_lab.studies.figure_files import FONT, SavedFigure, write_figure
from irs_lab.studies.labels import axis_label, legend_label, literal, value_label
from irs_lab.studies.panels import PROBABILITIES, Panel, Row, sweep_panels
from irs_link.config.settings import STAGES
from irs_link.files import named_target

__all__ = ["STYLE", "Panel", "save_figure", "save_figures", "sweep_panels"]

_MOST_CURVES_INSIDE = 4
# Okabe and Ito's colours stay distinct for colour-blind readers; markers do so in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#000000")
_MARKERS = "os^vDPX<>"
STYLE: dict[Any, Any] = {
    "font.family": FONT,
    "font.size": 11,
    "mathtext.fontset": "stix",
    "legend.fontsize": 9,
    "axes.titlesize": 11,
}


def save_figure(path: str | PathLike[str], panels: Sequence[Panel]) -> SavedFigure:
    """Write the panels side by side, with 95% intervals as bands, as .png, .pdf or .svg."""
    _save(named_target(Path(path)), panels)
    return SavedFigure(Path(path))


def save_figures(folder: Path, name: str, panels: Sequence[Panel], formats: Sequence[str]) -> None:
    for ending in formats:
        _save(folder / f"{name}.{ending}", panels)


def _save(path: Path, panels: Sequence[Panel]) -> None:
    with mpl.rc_context(STYLE):
        write_figure(path, coverage_figure(panels) if panels[0].map_y else _figure(panels))


class _CurveNames:
    """Says in the legend what differs between the curves, and in a `note` what they share."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        rows = [row for panel in panels for row in panel.rows]
        receivers = {row.get("receiver") for row in rows}
        self._beside_no_surface = len(receivers) == 2 and "no-surface" in receivers
        self._one_receiver = len(receivers) == 1 and all(
            "receiver" in panel.curves and len(panel.curves) > 1 for panel in panels
        )
        shared = [legend_label("receiver", *receivers)] if self._one_receiver else []
        self._differing = []
        for kind in STAGES if any(panel.names_stages for panel in panels) else ():
            if len(names := {row[kind] for row in rows if row.get(kind)}) == 1:
                shared.append(f"{kind}: {names.pop()}")
            elif f"receiver.{kind}" not in panels[0].curves:
                self._differing.append(kind)
        self.note = _capitalised("; ".join(shared))

    def of(self, row: Row, panel: Panel) -> str:
        columns = [c for c in panel.curves if not (c == "receiver" and self._one_receiver)]
        words = {column: legend_label(column, row[column]) for column in columns}
        if self._beside_no_surface and row["receiver"] == "enhanced" and "receiver" in words:
            words["receiver"] = "With the surface"
        stages = [row[kind] for kind in self._differing if row.get(kind)]
        return ", ".join(words.values()) + (f"\n({' → '.join(stages)})" if stages else "")


def _figure(panels: Sequence[Panel]) -> Figure:
    figure, names = Figure(layout="constrained"), _CurveNames(panels)
    same_measure = len({panel.y for panel in panels}) == 1
    grid = figure.subplots(1, len(panels), squeeze=False, sharey=same_measure)[0]
    legend: dict[str, Line2D] = {}
    for axes, panel in zip(grid, panels, strict=True):
        _draw(axes, panel, names, legend)
        if same_measure:
            axes.label_outer()
    entries = list(legend.values()), list(map(literal, legend))
    if len(panels) == 1 and len(legend) <= _MOST_CURVES_INSIDE:
        grid[0].legend(*entries, framealpha=0.9, edgecolor="0.82", fancybox=False)
        figure.set_size_inches(4.4, 3.5)
    else:
        box = figure.legend(*entries, loc="outside right center", frameon=False)
        width, height = np.divide(box.get_window_extent().size, figure.dpi)
        figure.set_size_inches(3.8 * len(panels) + width + 0.2, max(3.6, height + 0.3))
    if names.note:
        figure.supxlabel(literal(names.note), fontsize=8, color="0.35", wrap=True)
    return figure


def _draw(axes: Axes, panel: Panel, names: _CurveNames, legend: dict[str, Line2D]) -> None:
    curves: dict[str, list[Row]] = {}
    for row in panel.rows:
        if row.get(panel.y) is not None:
            curves.setdefault(names.of(row, panel), []).append(row)
    values = [row[panel.x] for row in panel.rows]
    numeric = all(type(value) in (int, float) and np.isfinite(value) for value in values)

    def places(rows: list[Row]) -> Any:
        """Along the x axis. It sorts the `rows` to match."""
        if numeric:
            rows.sort(key=lambda row: row[panel.x])
        x = [row[panel.x] for row in rows]
        return np.array(x if numeric else [literal(value_label(panel.x, p)) for p in x])

    for name, rows in curves.items():
        styled = [each for each, line in legend.items() if line.get_linestyle() == "-"]
        style = styled.index(name) if name in styled else len(styled)
        colour, x = _COLOURS[style % len(_COLOURS)], places(rows)
        y, low, high = (
            np.array([row.get(panel.y + end) for row in rows], float)
            for end in ("", "_low", "_high")
        )
        if panel.y in PROBABILITIES:
            clean = y == 0
            if clean.all():  # only upper limits are known
                axes.plot(x, high, ls="", marker=r"$\downarrow$", ms=9, color=colour)
            y, low = np.where(clean, np.nan, y), np.where(clean, np.nan, low)
        marker = _MARKERS[style % len(_MARKERS)]
        (legend[name],) = axes.plot(x, y, color=colour, marker=marker, ms=4.5, lw=1.2, mfc="white")
        axes.fill_between(x, low, high, color=colour, alpha=0.18, lw=0)
    if panel.y == "goodput":
        bounds = _distinct_capacities(curves, panel.x)
        for name, rows in bounds.items():
            label = "Capacity" if len(bounds) == 1 else f"Capacity: {name}"
            shade = "black" if len(bounds) == 1 else legend[name].get_color()
            x, capacities = places(rows), [row["capacity"] for row in rows]
            (legend[label],) = axes.plot(x, capacities, "_--", color=shade, lw=1.2)
        axes.set_ylim(bottom=0)
    if panel.y in PROBABILITIES:
        axes.set_yscale("log")
        axes.grid(which="minor", axis="y", lw=0.3, color="0.92")
    if panel.log_x and numeric:
        ticks = sorted(set(values))
        axes.set_xscale("log")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
    labels = literal(axis_label(panel.x)), literal(axis_label(panel.y))
    axes.set(xlabel=labels[0], ylabel=labels[1], title=literal(panel.title))
    axes.grid(which="major", lw=0.5, color="0.82")


def _distinct_capacities(curves: dict[str, list[Row]], x: str) -> dict[str, list[Row]]:
    """Curves on the same channel share one, which goes by the name of the first."""
    distinct: dict[tuple[Any, ...], tuple[str, list[Row]]] = {}
    for name, rows in curves.items():
        if known := [row for row in rows if row.get("capacity") is not None]:
            points = tuple((str(row[x]), round(row["capacity"], 6)) for row in known)
            distinct.setdefault(points, (name, known))
    return dict(distinct.values())


def _capitalised(text: str) -> str:
    """Only our own words; a user's name for a receiver stays as it is."""
    return text[0].upper() + text[1:] if text.startswith(tuple(f"{k}:" for k in STAGES)) else text
