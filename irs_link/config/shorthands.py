"""Keys that stand for a part of another key, or for several, so that a sweep can vary them."""

import math
from typing import Any

from irs_link.config.ofdm_frame import FRAME_KEYS
from irs_link.errors import ConfigError

_AXES = ("x", "y", "z")
_POINTS = ("room.surface_position_m", "room.bs_position_m", "room.ue_position_m")
_ELEMENTS = "irs.elements"
SHORTHANDS = (_ELEMENTS, *(f"{point}.{axis}" for point in _POINTS for axis in _AXES))


def apply_layer(values: dict[str, Any], layer: dict[str, Any], defaults: dict[str, Any]) -> None:
    """Put the keys of `layer` on top of `values`, in place."""
    # Two ways to say the same thing: the one given later holds.
    if "channel.snr_db" in layer and "room.transmit_power_dbm" not in layer:
        values["room.transmit_power_dbm"] = None
    # With OFDM these count other symbols, so what lies beneath no longer holds.
    if layer.get("waveform.subcarriers") and not values.get("waveform.subcarriers"):
        for name in FRAME_KEYS:
            values.pop(name, None)
    values |= {name: value for name, value in layer.items() if name not in SHORTHANDS}
    for name in filter(layer.__contains__, SHORTHANDS):
        if name == _ELEMENTS:
            values["irs.rows"], values["irs.cols"] = _squarest_grid(layer[name])
        else:
            point, _, axis = name.rpartition(".")
            whole = values.get(point, defaults[point])
            if hasattr(whole, "__len__") and len(whole) == len(_AXES):  # else it is refused
                values[point] = [
                    layer[name] if a == axis else v for a, v in zip(_AXES, whole, strict=True)
                ]


def value_of(name: str, values: dict[str, Any]) -> Any:
    """Of any key, a shorthand too."""
    if name == _ELEMENTS:
        return values["irs.rows"] * values["irs.cols"]
    point, _, axis = name.rpartition(".")
    return values[point][_AXES.index(axis)] if name in SHORTHANDS else values[name]


def _squarest_grid(elements: Any) -> tuple[int, int]:
    try:
        whole = not isinstance(elements, bool | str) and 1 <= elements == int(elements) < 1 << 31
    except (TypeError, ValueError, OverflowError):
        whole = False
    if not whole:
        raise ConfigError(f"{_ELEMENTS} = {elements!r}: must be a whole number from 1")
    count = int(elements)
    cols = next(cols for cols in range(math.isqrt(count), 0, -1) if count % cols == 0)
    return count // cols, cols
