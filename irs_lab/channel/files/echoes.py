"""Reads the arrays that have an axis of taps or of frequencies."""

from typing import Any, NamedTuple

import numpy as np

from irs_lab.channel.files.responses import fit_taps, shares_of_band
from irs_lab.channel.files.shapes import link_names, link_shape, shaped
from irs_lab.channel.taps import Taps
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.config.settings import USUAL_SYMBOL_RATE

_LONGEST_SAMPLES = 1024
_POOR_FIT = 0.1


class Echoes(NamedTuple):
    taps: dict[str, Taps]
    """Of every link. The first path arrives at delay 0."""
    axes: dict[str, str]
    """For each link that has a further axis, the name of the array that describes it."""
    warnings: list[str]


def read_echoes(found: dict[str, Any], config: LinkConfig) -> Echoes | None:
    """None if no array has a further axis."""
    taps: dict[str, Taps] = {}
    axes, warnings = {}, []
    for name in link_names(found):
        for axis in (f"{name}_delays", "delays", "frequencies"):
            if axis in found and (parts := _split(found, name, axis, config)) is not None:
                axes[name], (gains, places) = axis, parts
                break
            if axis == f"{name}_delays" and axis in found:
                raise InputError(
                    f"{name} has shape {np.shape(found[name])} and {axis} {np.shape(found[axis])}; "
                    f"they need (steps, taps, {', '.join(map(str, link_shape(name, config)))}), "
                    "and (taps) or (steps, taps)"
                )
        else:
            continue
        if axis != "frequencies":
            taps[name] = Taps(gains, places * (config.waveform.symbol_rate or USUAL_SYMBOL_RATE))
            continue
        taps[name], missed = fit_taps(gains, shares_of_band(places[0], config))
        if missed > _POOR_FIT:
            warnings.append(
                f"has {missed:.0%} of {name}'s power in what looks like noise from one frequency "
                "to the next; that is left out"
            )
    if not taps:
        return None
    taps = {name: _without_empty_paths(each) for name, each in taps.items()}
    flat = [name for name in link_names(found) if name not in taps]
    stand_ins = {name: np.ones(link_shape(name, config)) for name in taps}
    for name, array in shaped(found | stand_ins, config).items():
        if name in flat:
            taps[name] = Taps(array[:, None], np.zeros((1, 1)))
    _check_steps(taps)
    taps = _from_the_first_path(taps, "D" in flat)
    if (longest := longest_delay(taps) * config.waveform.samples_per_symbol) > _LONGEST_SAMPLES:
        raise InputError(
            f"its last echo is {longest:,.6g} samples after its first, and the limit is "
            f"{_LONGEST_SAMPLES:,}; delays are in seconds"
        )
    return Echoes(taps, axes, warnings)


def longest_delay(taps: dict[str, Taps]) -> float:
    through_surface = sum(each.delays.max() for name, each in taps.items() if name != "D")
    return float(max(through_surface, taps["D"].delays.max() if "D" in taps else 0))


def _split(
    found: dict[str, Any], name: str, axis: str, config: LinkConfig
) -> tuple[Complex, Real] | None:
    """(steps, P, ...) values and their (steps, P) places, if the link has that `axis`."""
    array, places, shape = (
        np.asarray(found[name]),
        np.asarray(found[axis]),
        link_shape(name, config),
    )
    if array.dtype.kind not in "cfiu" or places.dtype.kind not in "fiu" or not array.size:
        return None
    by_step = places.ndim == 2 and min(places.shape) > 1 and axis != "frequencies"
    if not by_step and (places.squeeze().ndim > 1 or (places.size < 2 and axis == "frequencies")):
        return None
    rank = len(shape)
    if array.ndim <= rank + 1 and not config.ofdm and axis in ("delays", "frequencies"):
        return None  # a flat channel's steps, beside an array that happens to be as long
    # MATLAB drops trailing axes of length 1, and a single step may lack its own.
    first = array[None] if array.ndim == rank + 1 else array
    last = array.reshape(array.shape + (1,) * (rank + 2 - array.ndim))
    readings = [(first, places)]
    if last.ndim == rank + 2:
        readings.append((np.moveaxis(last, (-1, -2), (0, 1)), places.T))
    for values, each in readings:
        each = each if by_step else each.reshape(1, -1)
        if values.shape[1:] == (each.shape[1], *shape) and len(each) in (1, len(values)):
            for label, checked in ((name, values), (axis, each)):
                if not np.isfinite(checked).all():
                    raise InputError(f"{label} holds NaN or infinity")
            if name != "D" and not values.any():
                raise InputError(f"{name} is all zero")
            return values.astype(complex, order="C"), each.astype(float)
    return None


def _without_empty_paths(taps: Taps) -> Taps:
    """Ray tracers pad with paths that have no gain, and any delay."""
    used = taps.gains.reshape(*taps.gains.shape[:2], -1).any(axis=2)
    used = used if len(taps.delays) > 1 else used.any(axis=0, keepdims=True)
    first = taps.delays[used].min() if used.any() else 0.0
    return Taps(taps.gains, np.where(used, taps.delays, first))


def _check_steps(taps: dict[str, Taps]) -> None:
    longest = max(taps, key=lambda name: len(taps[name].gains))
    for name, each in taps.items():
        if len(each.gains) not in (1, steps := len(taps[longest].gains)):
            raise InputError(f"{name} has {len(each.gains)} steps, but {longest} has {steps}")


def _from_the_first_path(taps: dict[str, Taps], has_flat_direct: bool) -> dict[str, Taps]:
    """A direct path without delays arrives with the surface's first path."""
    firsts = {name: each.delays.min() for name, each in taps.items() if name != "D"}
    surface = sum(firsts.values())
    if "D" in taps:
        is_timed = not has_flat_direct and taps["D"].gains.any()
        firsts["D"] = min(surface, taps["D"].delays.min()) if is_timed else taps["D"].delays.min()
        if is_timed:
            firsts["R" if "R" in taps else "G"] -= surface - firsts["D"]
    return {name: Taps(each.gains, each.delays - firsts[name]) for name, each in taps.items()}
