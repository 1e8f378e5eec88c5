"""Finds the axes of a link that has taps or frequencies, or that a channel simulator wrote.

A layout has a letter for each axis:

    a, b    the receiving and the sending antennas; R has a third axis after them
    p       paths, or frequencies
    s       steps: snapshots, users or the examples of a batch
    r, x    Sionna's receivers and transmitters; each pair of them is a step
    t       times within each of those
"""

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from irs_lab.channel.files.names import AXES
from irs_lab.channel.files.shapes import link_names, link_shape
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Real


class Tool(NamedTuple):
    name: str
    taps: tuple[str, ...]
    delays: tuple[str, ...]
    """Beside a plain list of them."""
    responses: tuple[str, ...]


_OURS = Tool("irs-link", ("spab", "pab"), ("sp", "spab", "pab"), ("spab", "pab"))
_QUADRIGA = Tool("QuaDRiGa", ("abps",), ("ps", "abps"), ("abps",))
# quadriga-lib gives a list of snapshots, which NumPy stacks as DeepMIMO does its users.
_DEEPMIMO = Tool(
    "DeepMIMO or quadriga-lib",
    ("sabp", "sabpt", "abp"),
    ("sp", "sabp", "abp"),
    ("sabp", "sabpt", "abp"),
)
_SIONNA = Tool(
    "Sionna", ("raxbpt", "sraxbpt"), ("rxp", "raxbp", "srxp", "sraxbp"), ("raxbtp", "sraxbtp")
)
_TOOLS = _OURS, _QUADRIGA, _DEEPMIMO, _SIONNA
_ORDER = "srxtpabc"
_PATHS = _ORDER.index("p")


class ArrangedLink(NamedTuple):
    values: Complex
    """(steps, P, ...)."""
    places: Real
    """Delays or frequencies, with as many axes. Any but P may have length 1."""
    axis: str | None
    """The name of the array that gave them."""
    origin: str | None
    """In words, unless the layout is our own."""

    @property
    def is_flat(self) -> bool:
        return self.axis in (None, "frequencies") and self.values.shape[1] == 1


class _Fit(NamedTuple):
    """Both arrays have the axes of `_ORDER`."""

    values: Complex
    places: Real
    axis: str | None
    tool: Tool
    is_downlink: bool


def arrange(found: dict[str, Any], config: LinkConfig) -> dict[str, ArrangedLink]:
    """The links that have a further axis. The others are left to `shapes.shaped`."""
    fits = {name: each for name in link_names(found) if (each := _fits(found, name, config))}

    def support(tool: Tool) -> tuple[int, int]:
        own = [[fit for fit in each if fit.tool is tool] for each in fits.values()]
        return sum(map(bool, own)), sum(not each[0].is_downlink for each in own if each)

    # A shape that fits several tools is taken for the one that wrote the other links.
    likeliest = max(_TOOLS, key=support)
    chosen: dict[str, _Fit] = {}
    for name, each in fits.items():
        # A square D does not show its direction, but the user's other link does.
        downlink = name == "D" and "H" in chosen and chosen["H"].is_downlink
        chosen[name] = min(each, key=lambda f: (f.tool is not likeliest, f.is_downlink != downlink))
    steps = max((fit.values.shape[:_PATHS] for fit in chosen.values()), key=prod, default=())
    return {name: _link(name, fit, steps, config) for name, fit in chosen.items()}


def _fits(found: dict[str, Any], name: str, config: LinkConfig) -> list[_Fit]:
    """Every way to read it with the first array of delays or frequencies that suits it."""
    array, shape, own = np.asarray(found[name]), link_shape(name, config), f"{name}_delays"
    if array.dtype.kind not in "cfiu":
        return []
    may_be_flat = array.ndim <= len(shape) + 1
    if own in found:
        if fits := [*_readings(array, shape, own, np.asarray(found[own]))]:
            return fits
        raise InputError(
            f"{name} has shape {array.shape} and {own} {np.shape(found[own])}; they need "
            f"(steps, taps, {', '.join(map(str, shape))}) and (taps) or (steps, taps), or the axes "
            "that QuaDRiGa, Sionna or DeepMIMO gives them"
        )
    if may_be_flat and not config.ofdm:
        return []  # a flat channel's steps, beside an array that happens to be as long
    for axis in (each for each in ("delays", "frequencies") if each in found):
        fits = [*_readings(array, shape, axis, np.asarray(found[axis]))]
        if may_be_flat and shape in (array.shape[1:], array.shape[:-1]):
            fits = [fit for fit in fits if not fit.is_downlink]
        if fits and not (may_be_flat and axis == "frequencies" and np.size(found[axis]) == 1):
            return fits
    if may_be_flat:
        return []
    # One subcarrier needs no frequency, but Sionna's times could then be its paths.
    fits = [*_readings(array, shape, "frequencies", np.zeros(1))]
    return [fit._replace(axis=None) for fit in fits if fit.tool is not _SIONNA]


def _readings(array: Complex, shape: tuple[int, ...], axis: str, places: Real) -> Iterator[_Fit]:
    if places.dtype.kind not in "fiu":
        return
    for tool in _TOOLS:
        # Simulators usually send from the base station, and the channel is reciprocal.
        for is_downlink in (False, True)[: 1 + (tool is not _OURS and len(shape) == 2)]:
            for layout in tool.responses if axis == "frequencies" else tool.taps:
                values = _in_order(array, layout, len(shape), is_downlink)
                if values is None or values.shape[_PATHS + 1 :] != shape:
                    continue
                for each in _places(places, axis, tool, values, is_downlink):
                    sizes = zip(each.shape, values.shape, strict=True)
                    if each.shape[_PATHS] == values.shape[_PATHS] and all(
                        size in (1, wanted) for size, wanted in sizes
                    ):
                        yield _Fit(values, each, axis, tool, is_downlink)


def _places(
    places: Real, axis: str, tool: Tool, values: Complex, is_downlink: bool
) -> Iterator[Real]:
    rank = values.ndim - _PATHS - 1
    if places.squeeze().ndim <= 1:
        yield places.reshape((1,) * _PATHS + (places.size,) + (1,) * rank)
    for layout in tool.delays if axis != "frequencies" else ():
        if (each := _in_order(places, layout, rank, is_downlink)) is None:
            continue
        if tool is _DEEPMIMO and layout == "sp" and axis != "delays":
            # It keeps the delays of the paths beyond its num_paths.
            each = each[:, :, :, :, : values.shape[_PATHS]]
        yield each


def _in_order(array: Any, layout: str, rank: int, is_downlink: bool) -> Any:
    """With all the axes of `_ORDER` that a link of that `rank` has. None if it has too many."""
    order = _ORDER[: _PATHS + 1 + rank]
    layout = layout.replace("ab", order[_PATHS + 1 :])
    # MATLAB drops trailing axes of length 1.
    if array.ndim > len(layout) or (array.ndim < len(layout) and not layout.endswith("ps")):
        return None
    layout += "".join(letter for letter in order if letter not in layout)
    padded = array.reshape(array.shape + (1,) * (len(order) - array.ndim))
    ordered = padded.transpose([layout.index(letter) for letter in order])
    return ordered.swapaxes(-1, -2) if is_downlink else ordered


def _link(name: str, fit: _Fit, most_steps: tuple[int, ...], config: LinkConfig) -> ArrangedLink:
    values, places, steps = fit.values, fit.places, fit.values.shape[:_PATHS]
    if not values.size:
        if name != "D":
            raise InputError(f"{name} is empty: it has no path, or no step")
        silence = np.zeros((1, 1, *link_shape(name, config)), complex)
        return ArrangedLink(silence, np.zeros((1, 1, 1, 1)), fit.axis, None)
    # A link may serve all of another's users, or stand still through its times.
    if 1 < prod(steps) < prod(most_steps) and all(
        size in (1, most) for size, most in zip(steps, most_steps, strict=True)
    ):
        steps = most_steps
    values = _by_step(values, steps).astype(complex, order="C")
    places = _by_step(places, steps).astype(float)
    if fit.tool is _SIONNA and "N" in AXES[name]:
        values, places = (
            _by_rows(each, 2 + AXES[name].index("N"), config) for each in (values, places)
        )
    origin = fit.tool.name + " for the downlink" * fit.is_downlink
    return ArrangedLink(values, places, fit.axis, None if fit.tool is _OURS else origin)


def _by_step(array: Any, steps: tuple[int, ...]) -> Any:
    rest = array.shape[_PATHS:]
    if prod(array.shape[:_PATHS]) > 1:
        array = np.broadcast_to(array, steps + rest)
    return array.reshape(-1, *rest)


def _by_rows(array: Any, axis: int, config: LinkConfig) -> Any:
    """Sionna counts an array's elements down its columns."""
    order = np.arange(config.elements).reshape(config.irs.cols, config.irs.rows).T.ravel()
    return array.take(order, axis) if array.shape[axis] > 1 else array
