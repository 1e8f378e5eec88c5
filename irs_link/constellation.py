"""Gray-mapped constellations of unit mean power."""

from functools import cache

import numpy as np

from irs_link.arrays import Bits, Complex, frozen

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4}

# Amplitudes of one axis, indexed by its bits. The first bit is the sign: 0 is positive.
_GRAY_AMPLITUDES = {"qpsk": (1.0, -1.0), "16qam": (1.0, 3.0, -1.0, -3.0)}


@cache
def constellation(modulation: str) -> Complex:
    """The points, indexed by their bits with the first bit highest. In-phase bits come first."""
    if modulation == "bpsk":
        return frozen(np.array([1.0 + 0j, -1.0 + 0j]))
    amplitudes = np.array(_GRAY_AMPLITUDES[modulation])
    points = (amplitudes[:, None] + 1j * amplitudes).ravel()
    return frozen(points / np.sqrt(np.mean(np.abs(points) ** 2)))


def modulate(bits: Bits, modulation: str, streams: int) -> Complex:
    """Map (..., T·streams·b) bits to (..., streams, T) symbols, filling one instant at a time."""
    grouped = bits.reshape(*bits.shape[:-1], -1, streams, BITS_PER_SYMBOL[modulation])
    labels = grouped[..., 0]
    for position in range(1, grouped.shape[-1]):
        labels = labels * np.uint8(2) + grouped[..., position]
    return constellation(modulation).take(labels.swapaxes(-1, -2))
