"""Gray-mapped constellations of unit mean power."""

from functools import cache

import numpy as np

from irs_link.arrays import Bits, Complex, Real, frozen
from irs_link.config.settings import BITS_PER_SYMBOL

__all__ = ["BITS_PER_SYMBOL", "axis_levels", "constellation", "modulate"]

# Amplitudes of one axis, indexed by its bits. The first bit is the sign: 0 is positive.
_GRAY_AMPLITUDES = {"bpsk": (1, -1), "qpsk": (1, -1), "16qam": (1, 3, -1, -3)}
_MEAN_POWER = {"bpsk": 1, "qpsk": 2, "16qam": 10}


@cache
def axis_levels(modulation: str) -> Real:
    """The amplitudes of the in-phase axis, indexed by its bits."""
    return frozen(np.array(_GRAY_AMPLITUDES[modulation]) / _MEAN_POWER[modulation] ** 0.5)


@cache
def constellation(modulation: str) -> Complex:
    """The points, indexed by their bits with the first bit highest. In-phase bits come first."""
    levels = axis_levels(modulation)
    return frozen(levels + 0j if modulation == "bpsk" else (levels[:, None] + 1j * levels).ravel())


def modulate(bits: Bits, modulation: str, streams: int) -> Complex:
    """Map (..., T·streams·b) bits to (..., streams, T) symbols, filling one instant at a time."""
    grouped = bits.reshape(*bits.shape[:-1], -1, streams, BITS_PER_SYMBOL[modulation])
    labels = grouped[..., 0]
    for position in range(1, grouped.shape[-1]):
        labels = labels * np.uint8(2) + grouped[..., position]
    return constellation(modulation).take(labels.swapaxes(-1, -2))
