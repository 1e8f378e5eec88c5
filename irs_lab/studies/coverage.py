"""Draws a measure over two coordinates of a position, as a coverage map."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from irs_lab.studies.labels import axis_label, legend_label, literal
from irs_lab.studies.panels import PROBABILITIES, Panel, Row

_LANDMARKS = (
    ("room.surface_position_m", "IRS", "s"),
    ("room.bs_position_m", "Base station", "^"),
    ("room.ue_position_m", "User", "o"),
)
_MOST_COLUMNS = 4


def coverage_figure(panels: Sequence[Panel]) -> Figure:
    """A map for each panel and each of its curves. Those of a panel share their colours."""
    figure, groups = Figure(layout="constrained"), [_by_curve(panel) for panel in panels]
    columns = min(max(map(len, groups)), _MOST_COLUMNS)
    heights = [-(-len(maps) // columns) for maps in groups]
    parts = figure.subfigures(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for part, panel, maps, height in zip(parts, panels, groups, heights, strict=True):
        colours = _colour_scale(panel)
        grid = [part.add_subplot(height, columns, i + 1) for i in range(len(maps))]
        for axes, (name, rows) in zip(grid, maps.items(), strict=True):
            mesh = _draw(axes, panel, rows, colours)
            axes.set_title(literal(name))
        bar = part.colorbar(mesh, ax=grid, label=literal(axis_label(panel.y)), shrink=0.85)
        if isinstance(colours, LogNorm) and any(row.get(panel.y) == 0 for row in panel.rows):
            bar.set_label(f"{axis_label(panel.y)}\n(white: no errors)")
    figure.set_size_inches(3.8 * columns + 1.0, 3.7 * sum(heights))
    return figure


def _by_curve(panel: Panel) -> dict[str, list[Row]]:
    maps: dict[str, list[Row]] = {}
    for row in panel.rows:
        if row.get(panel.y) is not None:
            name = ", ".join(legend_label(column, row[column]) for column in panel.curves)
            maps.setdefault(name, []).append(row)
    return maps


def _colour_scale(panel: Panel) -> Normalize:
    values = np.array([row.get(panel.y) for row in panel.rows], float)
    values = values[np.isfinite(values)]
    if panel.y in PROBABILITIES:
        least = values[values > 0].min(initial=0.1)
        return LogNorm(10 ** np.floor(np.log10(least)), 1.0)
    return Normalize(values.min(), values.max()) if len(values) else Normalize(0, 1)


def _draw(axes: Axes, panel: Panel, rows: Sequence[Row], colours: Normalize) -> Any:
    assert panel.map_y is not None
    across, up = (sorted({row[key] for row in panel.rows}) for key in (panel.x, panel.map_y))
    values = np.full((len(up), len(across)), np.nan)
    for row in rows:
        values[up.index(row[panel.map_y]), across.index(row[panel.x])] = row[panel.y]
    shades = "viridis_r" if panel.y in PROBABILITIES else "viridis"  # bright is good in both
    mesh = axes.pcolormesh(across, up, values, shading="nearest", norm=colours, cmap=shades)
    for name, marker, place in _landmarks(rows[0], panel.x, panel.map_y):
        axes.plot(*place, marker, color="#D55E00", mec="white", ms=8, clip_on=False)
        box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
        axes.annotate(name, place, (6, 6), textcoords="offset points", fontsize=9, bbox=box)
    axes.set(xlabel=axis_label(panel.x), ylabel=axis_label(panel.map_y), aspect="equal")
    return mesh


def _landmarks(row: Row, *axes: str) -> list[tuple[str, str, tuple[float, float]]]:
    """What stays in its place. A table that does not say gives none."""
    moving, (first, second) = axes[0][:-2], ("xyz".index(axis[-1]) for axis in axes)
    with suppress(KeyError, IndexError, TypeError, ValueError):
        keys = json.loads(row["config"])
        return [
            (name, marker, (float(keys[key][first]), float(keys[key][second])))
            for key, name, marker in _LANDMARKS
            if key != moving
        ]
    return []
