"""Leaves out a recording's damaged annotations. Their frames still decode, from their pilots."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.phy.training import training_design
from receiver.estimation.least_squares import checked_windows

log = logging.getLogger(__name__)

# Phases and precoders are of the order of 1.
_LARGEST = 1e3


def sound_annotations(
    config: LinkConfig, annotations: Iterable[Mapping[str, Any]]
) -> list[Mapping[str, Any]]:
    """Those that suit `config`, or are another program's. One warning tells of the rest."""
    sound, faults = [], []
    for number, fields in enumerate(annotations):
        try:
            _check(config, fields)
            sound.append(fields)
        except InputError as error:
            faults.append(f"number {number}: {error}")
    if faults:
        log.warning("%d damaged annotation(s) left out; the first is %s", len(faults), faults[0])
    return sound


def _check(config: LinkConfig, fields: Mapping[str, Any]) -> None:
    counts = [name for name in ("irs_link:frame", "irs_link:commanded") if name in fields]
    if not counts:
        return
    for name in counts:
        if type(fields[name]) not in (int, float) or not abs(fields[name]) < 1 << 62:
            raise InputError(f"{name} must be a number below 2^62")
    if "irs_link:frame" in fields and fields.get("core:label") not in ("training", "blocks"):
        raise InputError("core:label must be training or blocks")
    if fields.get("irs_link:windows") is not None:
        checked_windows(training_design(config), _numbers(fields, "irs_link:windows"))
    if fields.get("irs_link:phases") is not None or "irs_link:commanded" in fields:
        _check_complex(fields, "irs_link:phases", (config.elements,))
    if fields.get("irs_link:precoder") is not None:
        _check_complex(fields, "irs_link:precoder", config.precoder_shape)


def _check_complex(fields: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> None:
    values, pairs = _numbers(fields, name), (*shape[:-1], 2 * shape[-1])
    if values.shape != pairs:
        raise InputError(f"{name} has shape {values.shape}, and needs {pairs}")
    if not np.abs(values.astype(float)).max() < _LARGEST:
        raise InputError(f"{name} must be finite and below {_LARGEST:g}")


def _numbers(fields: Mapping[str, Any], name: str) -> np.ndarray[Any, Any]:
    try:
        values = np.asarray(fields.get(name))
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if values.dtype.kind not in "if":
        raise InputError(f"{name} must hold numbers")
    return values
