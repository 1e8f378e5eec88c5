"""The reflection coefficients that a surface can take."""

import numpy as np

from irs_link.arrays import Complex

# Finer sets are searched as if continuous, and then rounded.
_MOST_LISTED_BITS = 5


def phase_states(phase_bits: int | None) -> Complex:
    """The states to search among; none when any phase will do."""
    count = 0 if phase_bits is None or phase_bits > _MOST_LISTED_BITS else 1 << phase_bits
    states: Complex = np.exp(2j * np.pi * np.arange(count) / max(count, 1))
    return states


def nearest_phases(wanted: Complex, phase_bits: int | None) -> Complex:
    """Round each coefficient to unit modulus and the nearest of 2^phase_bits even phases."""
    angles = np.angle(wanted)
    if phase_bits is not None:
        step = 2 * np.pi / (1 << phase_bits)
        angles = np.round(angles / step) * step
    return np.exp(1j * angles)
