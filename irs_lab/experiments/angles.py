"""Angles as they are typed on the command line."""

import math

import numpy as np

from irs_link import InputError
from irs_link.arrays import Real
from irs_link.surface.codebook import Direction

_FINEST_STEP = 0.01


def parse_direction(text: str, what: str) -> Direction:
    """AZIMUTH or AZIMUTH,ELEVATION."""
    return Direction(*_degrees(text, ",", 2, f"{what} takes AZIMUTH or AZIMUTH,ELEVATION"))


def parse_sweep(text: str | None, what: str) -> Real | tuple[float, float] | None:
    """The angles of ANGLE or FROM:TO:STEP, or the span FROM:TO for the codebook to divide."""
    if text is None:
        return None
    values = _degrees(text, ":", 3, f"{what} takes ANGLE, FROM:TO or FROM:TO:STEP")
    if len(values) == 1:
        return np.array(values)
    low, high, *step = values
    if low >= high or (step and not _FINEST_STEP <= step[0] <= high - low):
        raise InputError(f"{what} {text} must rise from FROM to TO, by a STEP of 0.01 or more")
    if not step:
        return low, high
    return (low + step[0] * np.arange(math.floor((high - low) / step[0] + 1e-9) + 1)).round(6)


def as_text(direction: Direction) -> str:
    return f"azimuth {direction.azimuth:.1f}°, elevation {direction.elevation:.1f}°"


def _degrees(text: str, separator: str, most: int, usage: str) -> list[float]:
    try:
        values = [float(part.strip("° ").replace("−", "-")) for part in text.split(separator)]
    except ValueError:
        values = []
    if not 0 < len(values) <= most or not all(abs(value) <= 90 for value in values):
        raise InputError(f"{usage}, in degrees from -90 to 90, not {text!r}")
    return values
