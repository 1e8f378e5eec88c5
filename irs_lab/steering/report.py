"""What a run of `steer` leaves: its summary, the best pattern, and every reading."""

import math
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from irs_lab.experiments.pattern_file import write_pattern
from irs_lab.steering.run import SteeringRun
from irs_lab.studies.figure_files import write_figure
from irs_lab.studies.plots import STYLE
from irs_link.arrays import Complex
from irs_link.files import write_csv
from irs_link.surface.phase_set import PhaseSet

FORMAT_VERSION = 1
FILES = {"pattern": "best.csv", "table": "readings.csv", "picture": "readings.png"}
_STAGES = {
    "lag": ("Finding the lag", "#999999", "."),
    "search": ("Search", "#0072B2", "."),
    "track": ("Tracking", "#009E73", "."),
    "random": ("Random", "#E69F00", "s"),
    "off": ("Off", "black", "x"),
    "best": ("Best state", "#D55E00", "o"),
}
_MISSING_SHARE = 0.2


def summary_of(run: SteeringRun) -> dict[str, Any]:
    """What `--json` prints. A figure that was not measured is None."""
    missing = sum(math.isnan(reading.power_db) for reading in run.readings)
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "source": run.rig.name,
        "unit": run.rig.unit,
        "steering": run.config.receiver.steering.rpartition(":")[2],
        "readings": len(run.readings),
        "missing_readings": missing,
        "searches": run.searches,
        "lag_readings": run.lag and run.lag.delay + run.lag.hold - 1,
        "readings_a_pattern": run.lag and run.lag.hold,
        "power_db": None if run.level_db is None else round(run.level_db, 2),
    }
    for name in ("off", "random"):
        figures = [round(x, 2) for x in run.gains[name]] if name in run.gains else [None] * 3
        summary |= dict(
            zip((f"over_{name}_db{end}" for end in ("", "_low", "_high")), figures, strict=True)
        )
    warnings = []
    if run.gains and min(gain.mean for gain in run.gains.values()) < 1:
        warnings.append(
            "the best state is hardly better than off or random; check that the surface switches "
            "and that the meter hears it, or take more --readings"
        )
    if missing > _MISSING_SHARE * len(run.readings):
        warnings.append(f"{missing} of {len(run.readings)} readings were missing")
    if run.lag is not None and run.lag.hold > 3:
        warnings.append(
            f"each pattern took {run.lag.hold} readings; "
            "turn the meter's averaging off, or raise --settle"
        )
    return summary | {"warnings": warnings}


def summary_text(summary: dict[str, Any]) -> str:
    lines = [f"{summary['readings']} readings from the {summary['source']} meter"]
    if summary["lag_readings"]:
        lines[0] += f", which lags by {summary['lag_readings']}"
    if summary["power_db"] is None:
        return f"{lines[0]}. None were left to measure the gain; `irs-link hold` can."
    lines.append(f"Best state:  {summary['power_db']:.1f} {summary['unit']}")
    for name in ("off", "random"):
        mean, low, high = (summary[f"over_{name}_db{end}"] for end in ("", "_low", "_high"))
        if mean is not None:
            lines.append(f"{f'Over {name}:':13}{mean:+.1f} dB (95%: {low:+.1f} to {high:+.1f})")
    return "\n".join(lines)


def save_run(folder: Path, run: SteeringRun) -> dict[str, str]:
    """Returns the path of each file."""
    paths, phase_set = (
        {kind: folder / name for kind, name in FILES.items()},
        PhaseSet.of(run.config.irs),
    )
    rows = [
        {
            "format_version": FORMAT_VERSION,
            "reading": number,
            "seconds": round(reading.seconds, 4),
            "stage": reading.stage,
            "power_db": None if math.isnan(reading.power_db) else round(reading.power_db, 3),
            "pattern": _as_text(reading.phases, phase_set),
        }
        for number, reading in enumerate(run.readings, 1)
    ]
    write_csv(paths["table"], rows)
    if run.best is None:
        del paths["pattern"]
    else:
        write_pattern(paths["pattern"], run.config, run.best)
    with mpl.rc_context(STYLE):
        write_figure(paths["picture"], _figure(run))
    return {kind: str(path) for kind, path in paths.items()}


def _as_text(phases: Complex, phase_set: PhaseSet) -> str:
    """The hex string that `hold` takes, or else each element's phase in degrees."""
    if len(phase_set.states) == 2 and len(phases) % 8 == 0:
        return "0x" + np.packbits(phase_set.indices(phases)).tobytes().hex().upper()
    return " ".join(f"{degrees:.0f}" for degrees in np.angle(phases, deg=True).round() % 360)


def _figure(run: SteeringRun) -> Figure:
    """Each level is drawn as of the pattern that it shows. Those that show two are left out."""
    figure, late = (
        Figure(figsize=(7, 3.8), layout="constrained"),
        0 if run.lag is None else sum(run.lag[:2]) - 1,
    )
    axes, readings, points = figure.subplots(), run.readings, dict[str, list[tuple[int, float]]]()
    delay = 0 if run.lag is None else run.lag.delay
    for number, reading in enumerate(readings):
        first, last = readings[max(number - late, 0)], readings[max(number - delay, 0)]
        if first.stage == last.stage:
            points.setdefault(first.stage, []).append((number + 1, reading.power_db))
    for stage, (label, colour, marker) in _STAGES.items():
        if stage in points:
            axes.plot(
                *np.transpose(points[stage]), ls="", marker=marker, ms=4, color=colour, label=label
            )
    axes.set(xlabel="Reading", ylabel=f"Received power ({run.rig.unit})")
    axes.grid(lw=0.5, color="0.82")
    figure.legend(loc="outside right center", frameon=False)
    return figure
