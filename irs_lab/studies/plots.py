"""Draws the rows of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from irs_link.config.settings import STAGES
from irs_link.files import replacing

Row = Mapping[str, Any]

_LABELS = {
    "nmse_cascaded_db": "NMSE(R) (dB)",
    "nmse_channel_db": "NMSE(W) (dB)",
    "ber": "Bit error rate",
    "channel.snr_db": "SNR (dB)",
    "frame.pilot_symbols": "Pilots in a block, Tp",
    "elements": "Surface elements, N",
}
# Okabe and Ito's colours stay distinct for colour-blind readers; markers do so in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#000000")
_MARKERS = "os^vDPX<>"
STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "font.size": 11,
    "mathtext.fontset": "stix",
    "legend.fontsize": 9,
    "axes.titlesize": 11,
}


@dataclass(frozen=True)
class Panel:
    """Column `y` against column `x`, with one curve for each value of the `curves` columns."""

    rows: Sequence[Row]
    x: str
    y: str
    curves: Sequence[str] = ("receiver",)
    title: str = ""
    log_x: bool = False
    names_stages: bool = False
    """Whether the legend gives each curve's estimator, beamformer and tracker."""


def sweep_panels(rows: Sequence[Row], keys: Sequence[str]) -> list[Panel]:
    """A panel for each measure that the rows hold, against the first key."""
    x, curves = (keys[0], ["receiver", *keys[1:]]) if keys else ("receiver", ["receiver"])
    measures = ("nmse_cascaded_db", "nmse_channel_db", "ber")
    shown = [y for y in measures if any(row[y] is not None for row in rows)]
    along_curves = x.removeprefix("receiver.") not in (*STAGES, "algorithm")
    return [Panel(rows, x, y, curves, names_stages=along_curves) for y in shown]


def save_figure(path: Path, panels: Sequence[Panel]) -> None:
    """Write the panels side by side as a PNG, with 95% intervals as bands."""
    with mpl.rc_context(STYLE), replacing(path) as draft:
        figure = Figure(figsize=(3.8 * len(panels) + 1.8, 3.6), layout="constrained")
        same_measure = len({panel.y for panel in panels}) == 1
        grid = figure.subplots(1, len(panels), squeeze=False, sharey=same_measure)
        legend: dict[str, Line2D] = {}
        for axes, panel in zip(grid[0], panels, strict=True):
            _draw(axes, panel, legend)
            if same_measure:
                axes.label_outer()
        names = list(map(_literal, legend))
        figure.legend(list(legend.values()), names, loc="outside right center", frameon=False)
        figure.savefig(draft, format="png", dpi=200)


def _curve_name(row: Row, columns: Sequence[str]) -> str:
    def part(column: str) -> str:
        value = f"{row[column]:g}" if isinstance(row[column], float) else str(row[column])
        if column == "receiver":
            return value
        return f"SNR {value} dB" if column.endswith(".snr_db") else f"{column} = {value}"

    return ", ".join(map(part, columns))


def _draw(axes: Axes, panel: Panel, legend: dict[str, Line2D]) -> None:
    curves: dict[str, list[Row]] = {}
    for row in panel.rows:
        if row[panel.y] is not None:
            name = _curve_name(row, panel.curves)
            if panel.names_stages and (stages := [row[kind] for kind in STAGES if row.get(kind)]):
                name += f"\n({' → '.join(stages)})"
            curves.setdefault(name, []).append(row)
    values = [row[panel.x] for row in panel.rows]
    numeric = all(type(value) in (int, float) and np.isfinite(value) for value in values)
    for name, rows in curves.items():
        style = list(legend).index(name) if name in legend else len(legend)
        colour = _COLOURS[style % len(_COLOURS)]
        if numeric:
            rows.sort(key=lambda row: row[panel.x])
        x = np.array([row[panel.x] if numeric else _literal(row[panel.x]) for row in rows])
        y, low, high = (
            np.array([row[panel.y + end] for row in rows]) for end in ("", "_low", "_high")
        )
        if panel.y == "ber":
            clean = y == 0
            if clean.all():  # only upper limits are known
                axes.plot(x, high, ls="", marker=r"$\downarrow$", ms=9, color=colour)
            y, low = np.where(clean, np.nan, y), np.where(clean, np.nan, low)
        marker = _MARKERS[style % len(_MARKERS)]
        (legend[name],) = axes.plot(x, y, color=colour, marker=marker, ms=4.5, lw=1.2, mfc="white")
        axes.fill_between(x, low, high, color=colour, alpha=0.18, lw=0)
    if panel.y == "ber":
        axes.set_yscale("log")
        axes.grid(which="minor", axis="y", lw=0.3, color="0.92")
    if panel.log_x:
        axes.set_xscale("log")
        axes.set_xticks(sorted(set(values)), [str(value) for value in sorted(set(values))])
        axes.set_xticks([], minor=True)
    axes.set(xlabel=_LABELS.get(panel.x, panel.x), ylabel=_LABELS[panel.y], title=panel.title)
    axes.grid(which="major", lw=0.5, color="0.82")


def _literal(value: Any) -> str:
    """Keeps Matplotlib from reading a user's text as mathematics."""
    return str(value).replace("$", r"\$")
