"""Gray-mapped constellations of unit mean power."""

from functools import cache

import numpy as np

from irs_link.arrays import Bits, Complex, Real, frozen
from irs_link.config.settings import BITS_PER_SYMBOL

__all__ = ["BITS_PER_SYMBOL", "axis_levels", "constellation", "modulate", "pam_levels"]

MOST_AXIS_BITS = 5


def _gray_amplitudes(bits: int) -> Real:
    """The odd integers of 3GPP TS 38.211, section 5.1. The first bit is the sign: 0 is positive."""
    amplitudes = np.zeros(1)
    for inner_bits in range(bits):
        magnitudes = 2**inner_bits - amplitudes
        amplitudes = np.concatenate([magnitudes, -magnitudes])
    return amplitudes


@cache
def pam_levels(bits: int) -> Real:
    """The 2**bits Gray amplitudes of one axis, of mean square 1, indexed with the sign highest."""
    if not 1 <= bits <= MOST_AXIS_BITS:
        raise ValueError(f"an axis carries 1 to {MOST_AXIS_BITS} bits, not {bits}")
    amplitudes = _gray_amplitudes(bits)
    return frozen(amplitudes / float(np.mean(amplitudes**2)) ** 0.5)


@cache
def axis_levels(modulation: str) -> Real:
    """The amplitudes of the in-phase axis, indexed by its bits."""
    axes = 1 if modulation == "bpsk" else 2
    amplitudes = _gray_amplitudes(BITS_PER_SYMBOL[modulation] // axes)
    return frozen(amplitudes / float(axes * np.mean(amplitudes**2)) ** 0.5)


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
