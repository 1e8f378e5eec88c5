"""Reads the arrays that have an axis of taps or of frequencies."""

from typing import Any, NamedTuple

import numpy as np

from irs_lab.channel.files.layouts import ArrangedLink
from irs_lab.channel.files.responses import fit_taps, shares_of_band
from irs_lab.channel.files.shapes import link_names, link_shape, shaped
from irs_lab.channel.files.shared_delays import share_delays
from irs_lab.channel.taps import Taps
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.config.settings import USUAL_SYMBOL_RATE

_LONGEST_SAMPLES = 1024
_POOR_FIT = 0.1


class Echoes(NamedTuple):
    taps: dict[str, Taps]
    """Of every link. The first path arrives at delay 0."""
    warnings: list[str]


def read_echoes(
    found: dict[str, Any], links: dict[str, ArrangedLink], config: LinkConfig
) -> Echoes:
    """`links` are those of the file's arrays that have a further axis. The others are flat."""
    taps: dict[str, Taps] = {}
    warnings = []
    for name, link in links.items():
        values, places = _checked(name, link)
        if link.axis != "frequencies":
            taps[name] = _taps_of_paths(values, places, config)
            continue
        taps[name], missed = fit_taps(values, shares_of_band(places.ravel(), config))
        if missed > _POOR_FIT:
            warnings.append(
                f"has {missed:.0%} of {name}'s power in what looks like noise from one frequency "
                "to the next; that is left out"
            )
    taps = {name: _without_empty_paths(each) for name, each in taps.items()}
    flat = [name for name in link_names(found) if name not in taps]
    stand_ins = {name: np.ones(link_shape(name, config)) for name in taps}
    for name, array in shaped(found | stand_ins, config).items():
        if name in flat:
            taps[name] = Taps(array[:, None], np.zeros((1, 1)))
    _check_steps(taps)
    taps = _from_the_first_path(taps, "D" in flat)
    _check_length(longest_delay(taps), config)
    return Echoes(taps, warnings)


def longest_delay(taps: dict[str, Taps]) -> float:
    through_surface = sum(each.delays.max() for name, each in taps.items() if name != "D")
    return float(max(through_surface, taps["D"].delays.max() if "D" in taps else 0))


def _checked(name: str, link: ArrangedLink) -> tuple[Complex, Real]:
    """Padding may have NaN for its delay, and then for its gain too."""
    values, is_missing = link.values, ~np.isfinite(link.places)
    values = np.where(is_missing & np.isnan(values), 0, values)
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity")
    if (is_missing & ((values != 0) | (link.axis == "frequencies"))).any():
        raise InputError(f"{link.axis} holds NaN or infinity where {name} is not zero")
    if name != "D" and not values.any():
        raise InputError(f"{name} is all zero")
    return values, link.places


def _taps_of_paths(gains: Complex, seconds: Real, config: LinkConfig) -> Taps:
    rate = config.waveform.symbol_rate or USUAL_SYMBOL_RATE
    if seconds[0, 0].size == 1:
        return Taps(gains, seconds.reshape(seconds.shape[:2]) * rate)
    delays = np.where(gains != 0, seconds, np.nan) * rate
    if gains.any():
        _check_length(float(np.nanmax(delays) - np.nanmin(delays)), config)
    return share_delays(gains, delays)


def _check_length(periods: float, config: LinkConfig) -> None:
    if (longest := periods * config.waveform.samples_per_symbol) > _LONGEST_SAMPLES:
        raise InputError(
            f"its last echo is {longest:,.6g} samples after its first, and the limit is "
            f"{_LONGEST_SAMPLES:,}; delays are in seconds"
        )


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
