"""A channel replayed from a NumPy or MATLAB file: G and H, or R alone, and any direct path D."""

import logging
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from irs_lab.array_files import read_arrays
from irs_lab.channel.fading import FrameChannel
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.reading import user_path

_warn_once = cache(logging.getLogger(__name__).warning)

_AXES = {"G": "MN", "H": "NQ", "R": "MQN", "D": "MQ"}
_KEYS_OF_AXES = {"M": "arrays.bs_antennas", "Q": "arrays.ue_antennas", "N": "irs.rows × irs.cols"}


@dataclass(frozen=True)
class ChannelFile:
    """Scaled so that the mean of |R[m, q, n]|² over the file is 1."""

    arrays: dict[str, Complex]
    """G and H, or R, and perhaps D. Steps come first, and any array may have only one."""
    holds_through_frame: bool = False
    """Whether a step lasts from one training to the next, and not for one block."""

    @property
    def steps(self) -> int:
        return max(map(len, self.arrays.values()))


class ReplayedFading:
    """Plays a step for each block, training included, or for each trained frame. It loops."""

    def __init__(
        self, config: LinkConfig, links: ChannelFile | None = None, first_step: int = 0
    ) -> None:
        self._file, self._first_step = links or load_links(config), first_step
        self._length, self._interval = config.frame.blocks + 1, config.frame.training_interval
        self._frame = 0

    def next_frame(self) -> FrameChannel:
        if self._file.holds_through_frame:
            steps = np.full(self._length, self._frame // self._interval)
        else:
            steps = self._frame * self._length + np.arange(self._length)
        self._frame += 1
        played = {
            name: array.take((self._first_step + steps) % len(array), 0)
            for name, array in self._file.arrays.items()
        }
        return FrameChannel(*map(played.get, "GHDR"))


def load_links(config: LinkConfig) -> ChannelFile:
    """Read and check `channel.file`."""
    path = user_path(config.channel.file or "")
    try:
        found = read_arrays(path, (*_AXES, "holds_through_frame", "format_version"))
        if found is None or "" in found:
            raise InputError("not a NumPy .npz or a MATLAB .mat file of version 5 or 7.3")
        _option(found, "format_version", (1,))
        holds = _option(found, "holds_through_frame", (0, 1))
        arrays = _scaled(_shaped(found, config))
    except InputError as error:
        raise InputError(f"channel.file {path}: {error}") from None
    if "D" in arrays and config.channel.direct_path_db is not None:
        _warn_once(f"{path} has a direct path D, so channel.direct_path_db is not used")
    return ChannelFile(arrays, bool(holds))


def _option(found: dict[str, Any], name: str, allowed: tuple[int, ...]) -> int:
    """The first value that is `allowed` is the default."""
    value = np.asarray(found.get(name, allowed[0]))
    if value.size != 1 or value.dtype.kind not in "biufc" or value.item() not in allowed:
        raise InputError(f"this release reads a {name} of {' or '.join(map(str, allowed))}")
    return int(value.item().real)


def _shaped(found: dict[str, Any], config: LinkConfig) -> dict[str, Complex]:
    names = "R" if "R" in found and not ("G" in found and "H" in found) else "GH"
    sizes = {"M": config.arrays.bs_antennas, "Q": config.arrays.ue_antennas, "N": config.elements}
    arrays, others_last = {}, False
    for name in names + "D" * ("D" in found):
        if name not in found:
            raise InputError(f"it has no array named {name}; it needs G and H, or R")
        array, shape = np.asarray(found[name]), tuple(sizes[axis] for axis in _AXES[name])
        if array.dtype.kind not in "cfiu":
            raise InputError(f"{name} must be a dense array of numbers")
        fits_last = array.shape[:-1] == shape
        last = fits_last and (array.shape[1:] != shape or (name == "D" and others_last))
        others_last |= last
        arrays[name] = _steps_first(np.moveaxis(array, -1, 0) if last else array, name, shape)
    longest = max(arrays, key=lambda name: len(arrays[name]))
    for name, array in arrays.items():
        if len(array) not in (1, steps := len(arrays[longest])):
            raise InputError(f"{name} has {len(array)} steps, but {longest} has {steps}")
    return arrays


def _steps_first(array: Complex, name: str, shape: tuple[int, ...]) -> Complex:
    # MATLAB drops trailing axes of length 1, and people drop any.
    padded = array.shape + (1,) * (len(shape) + 1 - array.ndim)
    if array.squeeze().shape == tuple(size for size in shape if size > 1):
        padded = (1, *shape)
    if padded[1:] != shape or not array.size:
        keys = ", ".join(_KEYS_OF_AXES[axis] for axis in _AXES[name])
        raise InputError(
            f"{name} has shape {array.shape}, but ({keys}) is {shape}; steps may come first or last"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    if name != "D" and not array.any():
        raise InputError(f"{name} is all zero")
    return array.reshape(padded).astype(complex, order="C")


def _scaled(arrays: dict[str, Complex]) -> dict[str, Complex]:
    direct = arrays.pop("D", np.zeros(1))
    # By the largest values first, so that no square underflows.
    largest = {name: np.abs(array).max() for name, array in arrays.items()}
    scaled = {name: array / largest[name] for name, array in arrays.items()}
    if "R" in scaled:
        power = np.mean(np.abs(scaled["R"]) ** 2)
    else:
        bs_power, ue_power = (np.abs(scaled[name]) ** 2 for name in "GH")
        power = np.mean(bs_power.mean(1) * ue_power.mean(2))
    if not power > 0:
        raise InputError("no element of the surface joins G to H")
    scaled["R" if "R" in scaled else "H"] /= np.sqrt(power)
    if direct.any():
        scaled["D"] = direct / np.prod([*largest.values(), np.sqrt(power)])
    return scaled
