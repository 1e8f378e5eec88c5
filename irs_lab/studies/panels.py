"""What a figure shows: which measures, against what, and in which curves."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from irs_link import InputError
from irs_link.config.settings import STAGES

log = logging.getLogger(__name__)

Row = Mapping[str, Any]

METRICS = {
    "nmse-r": "nmse_cascaded_db",
    "nmse-w": "nmse_channel_db",
    "ber": "ber",
    "gain": "irs_gain_db",
    "rate": "achievable_rate",
    "outage": "outage_probability",
    "goodput": "goodput",
    "capacity": "capacity",
    "bler": "codeword_error_rate",
    "codeword-errors": "codeword_error_rate",
    "ber-before": "ber_before_decoding",
}
PROBABILITIES = ("ber", "outage_probability", "codeword_error_rate", "ber_before_decoding")
_USUAL_METRICS = ("nmse_cascaded_db", "nmse_channel_db", "ber")
_CODED_METRICS = ("goodput", "codeword_error_rate", "ber")
_DERIVED_AXES = {"ebn0": "ebn0_db", "snr": "link_snr_db"}
_POWER_KEYS = ("channel.snr_db", "room.transmit_power_dbm")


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
    """Whether the figure gives each curve's estimator, beamformer and tracker."""
    map_y: str | None = None
    """A second coordinate. Each curve is then a map over `x` and this, with `y` as its colour."""


def metric_columns(metrics: Sequence[str]) -> list[str]:
    """From short names, or the columns' own, singly or with commas between."""
    names = [name.strip().lower() for text in metrics for name in text.split(",")]
    for name in names:
        if name not in METRICS and name not in METRICS.values():
            raise InputError(f"unknown metric {name}; there are {', '.join(METRICS)}")
    return list(dict.fromkeys(METRICS.get(name, name) for name in names))


def axis_and_curves(keys: Sequence[str], x: str | None) -> tuple[str, list[str]]:
    """The column along the x axis, and the columns that then tell the curves apart."""
    first = keys[0] if keys else "receiver"
    column = replaced = first if x is None else _DERIVED_AXES.get(x.lower(), x)
    if column in _DERIVED_AXES.values():
        replaced = next((key for key in keys if key in _POWER_KEYS), first)
    elif column not in (*keys, first):
        choices = ", ".join([*keys, *_DERIVED_AXES])
        raise InputError(f"{x} cannot be the x axis, as it is not varied; there are {choices}")
    return column, ["receiver", *(key for key in keys if key != replaced)]


def sweep_panels(
    rows: Sequence[Row], keys: Sequence[str], metrics: Sequence[str] = (), x: str | None = None
) -> list[Panel]:
    """A panel for each of the `metrics`, against `x`: one of the `keys`, "ebn0" or "snr".

    The defaults are the NMSEs and the BER, as far as the rows hold them, against the first key.
    With a coded link they are the goodput, the BLER and the BER. Without `x`, two coordinates of a
    position give a coverage map, by default of the achievable rate, or with a code the goodput.
    """
    plane = None if x else map_axes(rows, keys)
    x, curves = axis_and_curves(keys, plane[0] if plane else x)
    if x in _DERIVED_AXES.values() and not (rows := [r for r in rows if r.get(x) is not None]):
        raise InputError(f"these results have no {x}, since their channel gave no SNR")
    asked = metric_columns(metrics)
    coded = any(row.get("scheme") or row.get("codeword_error_rate") for row in rows)
    usual: Sequence[str] = _CODED_METRICS if coded else _USUAL_METRICS
    if plane:
        usual = ["goodput" if coded else "achievable_rate"]
    shown = [y for y in asked or usual if any(row.get(y) is not None for row in rows)]
    if missing := [y for y in asked or usual if y not in shown and (asked or not shown)]:
        message = f"these results have no {' or '.join(missing)}"
        if {METRICS["rate"], METRICS["outage"]} & set(missing):
            message += (
                ", which needs a channel that gives its truth and its noise; "
                "a folder of an earlier release gains it with more --runs"
            )
        if {"goodput", "capacity"} & set(missing):
            message += "; `sweep --metric goodput` with more --runs adds goodput and capacity"
        if "codeword_error_rate" in missing:
            message += "; the BLER needs a code: set frame.code = ldpc"
        if not shown:
            raise InputError(message)
        log.warning("%s", message)
    if plane:
        curves.remove(plane[1])
        return [Panel(rows, x, y, curves, map_y=plane[1]) for y in shown]
    along_curves = x.removeprefix("receiver.") not in (*STAGES, "algorithm")
    log_x = _doubles({row[x] for row in rows if type(row[x]) in (int, float)})
    log_x = log_x and not x.endswith(("_db", "_dbm"))
    return [Panel(rows, x, y, curves, "", log_x, along_curves) for y in shown]


def map_axes(points: Sequence[Row], keys: Sequence[str]) -> tuple[str, str] | None:
    """The first two coordinates of one position that both vary, if there are such."""
    varied = sorted(
        key
        for key in keys
        if re.fullmatch(r"room\.\w+_position_m\.[xyz]", key)
        and all(type(point.get(key)) in (int, float) for point in points)
        and len({point[key] for point in points}) > 1
    )
    return next(((a, b) for a, b in pairwise(varied) if a[:-1] == b[:-1]), None)


def steering_panel(rows: Sequence[Row]) -> Panel:
    """For the rows of `compare_searches`: their columns name a curve, a moment and its gain."""
    *curves, x = list(rows[0])[: list(rows[0]).index("gain_db")]
    return Panel(rows, x, "gain_db", curves)


def _doubles(values: set[float]) -> bool:
    """Or grows faster, at every step."""
    steps = list(pairwise(sorted(values)))
    return len(steps) > 1 and all(0 < 2 * before <= after for before, after in steps)
