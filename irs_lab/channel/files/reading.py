"""Reads `channel.file`: G and H, or R alone, and any direct path D."""

import logging
import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from irs_lab.array_files import array_names, read_arrays
from irs_lab.channel.files.echoes import longest_delay, read_echoes
from irs_lab.channel.files.layouts import arrange
from irs_lab.channel.files.names import AXES, BAND_AXES, OPTIONS, name_unused
from irs_lab.channel.files.shapes import link_names, shaped
from irs_lab.channel.files.succession import Succession, judge_succession
from irs_lab.channel.taps import Taps
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.reading import user_path

log = logging.getLogger(__name__)
_warn_once = cache(log.warning)
_ACROSS_THE_BAND = (np.arange(32) + 0.5) / 32 - 0.5


@dataclass(frozen=True)
class ChannelFile:
    """Scaled so that the mean of |R[m, q, n]|² over the file, and over the band, is 1."""

    path: Path
    arrays: dict[str, Complex]
    """G and H, or R, and perhaps D. Steps come first, and any array may have only one."""
    element_gain_db: float
    """That mean as the file had it."""
    succession: Succession
    holds_through_frame: bool
    """Whether a step lasts from one training to the next, and not for one block."""
    warnings: tuple[str, ...]
    taps: dict[str, Taps] | None = None
    """The same links, if any has echoes. `arrays` then has them at the carrier."""
    band_axes: dict[str, str] = field(default_factory=dict)
    """For each link with echoes, the name of the delays or frequencies that came with it."""
    origins: dict[str, str] = field(default_factory=dict)
    """For each link in a simulator's layout, which that is."""

    @property
    def longest_delay(self) -> float:
        """In periods of the symbol rate."""
        return 0.0 if self.taps is None else longest_delay(self.taps)

    @property
    def direct_power(self) -> float:
        """The mean of |D[m, q]|²."""
        if "D" not in self.arrays:
            return 0.0
        if self.taps is None:
            return float(np.mean(np.abs(self.arrays["D"]) ** 2))
        band = map(self.taps["D"].at_frequency, _ACROSS_THE_BAND)
        return float(np.mean([np.mean(np.abs(each) ** 2) for each in band]))

    @property
    def steps(self) -> int:
        return max(map(len, self.arrays.values()))

    @property
    def independent(self) -> bool:
        """Whether the steps are independent draws, and no time series."""
        return self.succession.independent


def load_links(config: LinkConfig) -> ChannelFile:
    """As `read_links`, and gives each of the file's warnings once in a process."""
    links = read_links(config)
    for warning in links.warnings:
        _warn_once(f"{links.path} {warning}")
    return links


def read_links(config: LinkConfig) -> ChannelFile:
    """Read and check `channel.file`."""
    path = user_path(config.channel.file or "")
    try:
        with np.errstate(over="raise"):
            return _read(path, config)
    except InputError as error:
        raise InputError(f"channel.file {path}: {error}") from None
    except FloatingPointError:
        raise InputError(f"channel.file {path}: its values are too large or too small") from None


def _read(path: Path, config: LinkConfig) -> ChannelFile:
    found = read_arrays(path, (*AXES, *BAND_AXES, *OPTIONS))
    if found is None or "" in found:
        raise InputError("not a NumPy .npz or a MATLAB .mat file of version 5 or 7.3")
    _option(found, "format_version", (1,))
    holds = bool(_option(found, "holds_through_frame", (0, 1)))
    present = array_names(path)
    if "R" not in found and (missing := [name for name in "GH" if name not in found]):
        others = name_unused(present, found)
        raise InputError(
            f"it has no array named {missing[0]}; it needs G and H, or R"
            + (f". It has {others}" if others else "")
        )
    links = arrange(found, config)
    found |= {name: link.values[:, 0] for name, link in links.items() if link.is_flat}
    wide = {name: link for name, link in links.items() if not link.is_flat}
    taps, warnings = read_echoes(found, wide, config) if wide else (None, [])
    if taps is None:
        arrays, gain_db = _scaled(shaped(found, config))
    else:
        taps, gain_db = _scaled_taps(taps)
        arrays = {name: each.at_frequency(0) for name, each in taps.items()}
    used = [*link_names(found), *(link.axis for link in links.values() if link.axis), *OPTIONS]
    unused = name_unused(present, used)
    if config.channel.file_steps is not None:
        succession = Succession(config.channel.file_steps == "draws", "as channel.file_steps says")
    elif "holds_through_frame" in found:
        succession = Succession(False, "as its holds_through_frame says")
    else:
        succession = judge_succession(arrays)
    warnings += [f"has arrays that are not used: {unused}"] if unused else []
    if "D" in arrays and config.channel.direct_path_db is not None:
        warnings.append("has a direct path D, so channel.direct_path_db is not used")
    if config.room.transmit_power_dbm is not None and gain_db + _decibels(config.elements) > 0:
        warnings.append(
            "gives out more power than it takes in, so its gains are not physical; "
            "set channel.snr_db in place of room.transmit_power_dbm"
        )
    holds = holds or succession.independent
    axes = {name: str(link.axis) for name, link in wide.items()}
    origins = {name: link.origin for name, link in links.items() if link.origin}
    return ChannelFile(
        path, arrays, gain_db, succession, holds, tuple(warnings), taps, axes, origins
    )


def _decibels(power: float) -> float:
    return 10 * math.log10(power)


def _option(found: dict[str, Any], name: str, allowed: tuple[int, ...]) -> int:
    """The first value that is `allowed` is the default."""
    value = np.asarray(found.get(name, allowed[0]))
    if value.size != 1 or value.dtype.kind not in "biufc" or value.item() not in allowed:
        raise InputError(f"this release reads a {name} of {' or '.join(map(str, allowed))}")
    return int(value.item().real)


def _scaled(arrays: dict[str, Complex]) -> tuple[dict[str, Complex], float]:
    """Also returns the power that was taken out, in dB."""
    direct = arrays.pop("D", np.zeros(1))
    # By the largest values first, so that no square underflows.
    largest = {name: np.abs(array).max() for name, array in arrays.items()}
    scaled = {name: array / largest[name] for name, array in arrays.items()}
    power = _element_power(scaled)
    if not power > 0:
        raise InputError("no element of the surface joins G to H")
    scaled["R" if "R" in scaled else "H"] /= np.sqrt(power)
    if direct.any():
        scaled["D"] = direct / np.prod([*largest.values(), np.sqrt(power)])
    return scaled, _decibels(power) + 2 * sum(map(_decibels, largest.values()))


def _scaled_taps(taps: dict[str, Taps]) -> tuple[dict[str, Taps], float]:
    """As `_scaled`, by the mean power over the band."""
    direct = taps.pop("D", None)
    largest = {name: np.abs(each.gains).max() for name, each in taps.items()}
    scaled = {name: Taps(each.gains / largest[name], each.delays) for name, each in taps.items()}
    band = ({n: each.at_frequency(f) for n, each in scaled.items()} for f in _ACROSS_THE_BAND)
    if not (power := float(np.mean([*map(_element_power, band)]))) > 0:
        raise InputError("no element of the surface joins G to H")
    scaled["R" if "R" in scaled else "H"].gains[:] /= power**0.5
    if direct is not None and direct.gains.any():
        scaled["D"] = Taps(direct.gains / np.prod([*largest.values(), power**0.5]), direct.delays)
    return scaled, _decibels(power) + 2 * sum(map(_decibels, largest.values()))


def _element_power(links: dict[str, Complex]) -> float:
    """The mean of |R[m, q, n]|²."""
    if "R" in links:
        return float(np.mean(np.abs(links["R"]) ** 2))
    bs_power, ue_power = (np.abs(links[name]) ** 2 for name in "GH")
    return float(np.mean(bs_power.mean(1) * ue_power.mean(2)))
