"""Checks a file's arrays against the link's sizes, and puts their steps first."""

from typing import Any

import numpy as np

from irs_lab.channel.files.names import AXES
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex

_KEYS_OF_AXES = {"M": "arrays.bs_antennas", "Q": "arrays.ue_antennas", "N": "irs.rows × irs.cols"}


def link_names(found: dict[str, Any]) -> str:
    names = "R" if "R" in found and not ("G" in found and "H" in found) else "GH"
    return names + "D" * ("D" in found)


def link_shape(name: str, config: LinkConfig) -> tuple[int, ...]:
    sizes = {"M": config.arrays.bs_antennas, "Q": config.arrays.ue_antennas, "N": config.elements}
    return tuple(sizes[axis] for axis in AXES[name])


def shaped(found: dict[str, Any], config: LinkConfig) -> dict[str, Complex]:
    """G and H, or R, and any D. Each has all of the file's steps, or one."""
    try:
        return _shaped(found, config)
    except InputError as error:
        if not _fits_swapped(found, config):
            raise
        raise InputError(
            f"{error}. G and H seem to be swapped: H leads from the user to the surface, "
            "and G from there to the base station"
        ) from None


def _fits_swapped(found: dict[str, Any], config: LinkConfig) -> bool:
    try:
        _shaped({"G": found["H"], "H": found["G"]}, config)
    except (KeyError, InputError):
        return False
    return True


def _shaped(found: dict[str, Any], config: LinkConfig) -> dict[str, Complex]:
    arrays, others_last = {}, False
    for name in link_names(found):
        array, shape = np.asarray(found[name]), link_shape(name, config)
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
        keys = ", ".join(_KEYS_OF_AXES[axis] for axis in AXES[name])
        further = ". A further axis needs delays or frequencies of its length"
        raise InputError(
            f"{name} has shape {array.shape}, but ({keys}) is {shape}; steps may come first or last"
            + further * (array.ndim > len(shape) + 1)
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    if name != "D" and not array.any():
        raise InputError(f"{name} is all zero")
    return array.reshape(padded).astype(complex, order="C")
