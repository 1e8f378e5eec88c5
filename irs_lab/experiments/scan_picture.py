"""Draws a scan: a map over both angles, or a curve along one."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irs_lab.experiments.angles import as_text
from irs_lab.experiments.power import decibels
from irs_lab.experiments.scan import Scan
from irs_lab.studies.plots import STYLE
from irs_link.arrays import Real
from irs_link.files import replacing

_RANGE_DB = 30
_BEST: dict[str, Any] = {"ls": "", "marker": "o", "ms": 8, "mfc": "#D55E00", "mec": "white"}
_TWIN: dict[str, Any] = {"ls": "", "marker": "D", "ms": 6, "mfc": "white", "mec": "#D55E00"}
_TWIN_LABEL = "Same pattern as the best"


def save_picture(path: Path, scan: Scan) -> None:
    plan, irs = scan.plan, scan.plan.config.irs
    powers = np.full((len(plan.elevations), len(plan.azimuths)), np.nan)
    powers.flat[: len(scan.beams)] = decibels([beam.reading.total for beam in scan.beams])
    is_cut = 1 in powers.shape
    with mpl.rc_context(STYLE), replacing(path) as draft:
        figure = Figure(figsize=(6.2, 4.2 if is_cut else 5.4), layout="constrained")
        axes = figure.subplots()
        (_draw_cut if is_cut else _draw_map)(axes, scan, powers)
        axes.xaxis.set_major_locator(_degree_ticks())
        axes.set_title(
            f"{irs.rows} × {irs.cols} surface ({scan.source}), "
            f"lit from {as_text(plan.codebook.incoming)}"
        )
        legend = figure.legend(loc="outside lower center", ncols=2, frameon=False)
        for text in (axes.title, axes.xaxis.label, *legend.get_texts()):
            text.set_text(text.get_text().replace("-", "−"))
        figure.savefig(draft, format="png", dpi=200)


def _draw_map(axes: Axes, scan: Scan, powers: Real) -> None:
    top = np.nanmax(powers)
    mesh = axes.pcolormesh(
        _edges(scan.plan.azimuths),
        _edges(scan.plan.elevations),
        powers,
        vmin=max(np.nanmin(powers), top - _RANGE_DB),
        vmax=top,
    )
    bar = axes.figure.colorbar(mesh, label=_power_label(scan))
    random = float(decibels(scan.random.total))
    bar.ax.axhline(random, color="white", lw=2.5)
    bar.ax.axhline(random, color="black", ls="--", lw=1)
    bar.ax.set_ylim(mesh.get_clim())
    axes.plot(*scan.best.direction, **_BEST, label=_best_label(scan))
    if twins := list(filter(scan.plan.covers, scan.twins)):
        axes.plot(*np.transpose(twins), **_TWIN, label=_TWIN_LABEL)
    axes.plot([], "k--", lw=1, label=f"Random patterns: {random:.1f} {scan.unit}")
    axes.set(xlabel="Azimuth of the beam (°)", ylabel="Elevation of the beam (°)")
    axes.yaxis.set_major_locator(_degree_ticks())


def _draw_cut(axes: Axes, scan: Scan, powers: Real) -> None:
    along, grids = int(len(powers) > 1), (scan.plan.azimuths, scan.plan.elevations)
    top = np.nanmax(powers)
    axes.plot(grids[along], powers.ravel(), color="#0072B2", marker=".", lw=1.2)
    axes.plot(scan.best.direction[along], top, **_BEST, label=_best_label(scan))
    if twins := [twin[along] for twin in scan.twins if scan.plan.covers(twin)]:
        axes.plot(twins, [top] * len(twins), **_TWIN, label=_TWIN_LABEL)
    for name, reading, style in (("Random patterns", scan.random, "--"), ("Off", scan.off, ":")):
        level = float(decibels(reading.total))
        axes.axhline(level, color="black", ls=style, lw=1, label=f"{name}: {level:.1f} {scan.unit}")
    swept, fixed = ("Elevation", "azimuth") if along else ("Azimuth", "elevation")
    axes.set_xlabel(f"{swept} of the beam (°), at {fixed} {grids[1 - along][0]:g}°")
    axes.set_ylabel(_power_label(scan))
    axes.grid(lw=0.5, color="0.82")


def _edges(centres: Real) -> Real:
    extended = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges: Real = np.clip((extended[1:] + extended[:-1]) / 2, -90, 90)
    return edges


def _degree_ticks() -> MaxNLocator:
    return MaxNLocator(8, steps=[1, 1.5, 3, 5, 10])


def _power_label(scan: Scan) -> str:
    return f"Received power ({scan.unit})"


def _best_label(scan: Scan) -> str:
    power = float(decibels(scan.best.reading.total))
    return f"Best: {power:.1f} {scan.unit} at {as_text(scan.best.direction)}"
