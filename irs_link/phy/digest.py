"""The keys on which the processes must agree, and the digest by which they find out."""

import hashlib
import json
from typing import Any

from irs_link.config import LinkConfig

# These seed the preamble's checksum. One added later must count only when it is not at its
# default, or the preambles of older recordings would no longer match.
_AIR_KEYS = (
    *("arrays.ue_antennas", "irs.rows", "irs.cols", "irs.phase_bits", "irs.group_rows"),
    *("irs.group_cols", "irs.reference_every", "frame.blocks", "frame.pilot_symbols"),
    *("frame.data_symbols", "frame.modulation", "frame.repeat_data", "frame.direct_path"),
    *("frame.training_interval", "waveform.turnaround_symbols"),
)
_CODE_KEYS = ("frame.code", "frame.code_rate")
# The transmitter does not depend on these, but controller and receiver must mean the same states.
_SURFACE_KEYS = ("irs.state_phases_deg", "irs.state_gains_db", "irs.switch_seconds")
# These matter between processes, but a recording may be resampled or have its antennas mixed.
SAMPLE_KEYS = ("arrays.bs_antennas", "waveform.samples_per_symbol")


def layout_keys(config: LinkConfig) -> dict[str, Any]:
    """The keys that shape the stream, with defaults filled in."""
    values = config.dotted()
    return (
        {name: values[name] for name in (*SAMPLE_KEYS, *_AIR_KEYS)}
        | {name: _as_json(values[name]) for name in _SURFACE_KEYS if values[name] is not None}
        | {name: values[name] for name in _CODE_KEYS if config.coded and not config.adapts}
        | {
            "frame.training_symbols": config.training_symbols or None,
            "irs.hold_symbols": config.hold_symbols,
            "irs.settle_symbols": config.settle_symbols,
        }
    )


def _as_json(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def layout_digest(config: LinkConfig, on_air: bool = False) -> str:
    """Eight hex digits that change with any key of `layout_keys`, or any that matters `on_air`."""
    left_out = (*SAMPLE_KEYS, *_SURFACE_KEYS) if on_air else ()
    keys = {name: value for name, value in layout_keys(config).items() if name not in left_out}
    return hashlib.blake2s(json.dumps(keys, sort_keys=True).encode(), digest_size=4).hexdigest()


def layout_differences(theirs: dict[str, Any], ours: dict[str, Any]) -> str:
    """In words, from two sets of `layout_keys`. Empty if they agree."""
    changed = (name for name in ours | theirs if theirs.get(name) != ours.get(name))
    return "; ".join(
        f"{name} is {theirs.get(name)!r} there and {ours.get(name)!r} here" for name in changed
    )


def only_layout_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """Those of another process's `keys` that describe a layout, and so can name no code."""
    known = {*layout_keys(LinkConfig()), *_SURFACE_KEYS, *_CODE_KEYS}
    return {name: value for name, value in keys.items() if name in known}
