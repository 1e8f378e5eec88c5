"""The part of a configuration that travels in a recording."""

import logging
from collections.abc import Mapping
from typing import Any

from irs_link.config import LinkConfig
from irs_link.config.link import flatten
from irs_link.config.settings import is_class_reference

log = logging.getLogger(__name__)

# What a receiver needs to decode the recording again. Addresses and devices are no part of that.
_RECORDED = ("arrays.", "irs.", "frame.", "receiver.", "waveform.", "radio.frequency_hz")
_LEFT_OUT = ("irs.driver", "irs.device")


def keys_to_record(config: LinkConfig) -> dict[str, Any]:
    """A user's class goes in by its file's name alone, as a reminder."""
    return {
        name: value.replace("\\", "/").rpartition("/")[2] if is_class_reference(value) else value
        for name, value in config.dotted().items()
        if _is_recorded(name)
    }


def keys_to_trust(found: Mapping[str, Any]) -> dict[str, Any]:
    """Anyone may have written a recording, so it cannot name code, files, devices or addresses."""
    keys = {name: value for name, value in flatten(found).items() if _is_recorded(name)}
    for name in [name for name, value in keys.items() if is_class_reference(value)]:
        log.warning(
            "this was recorded with %s = %r. A recording never loads code; use --set for that",
            name,
            keys.pop(name),
        )
    return keys


def _is_recorded(name: str) -> bool:
    return name.startswith(_RECORDED) and name not in _LEFT_OUT
