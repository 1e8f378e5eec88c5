"""The reflection coefficients that a surface can take."""

import numpy as np

from irs_link.arrays import Complex


def nearest_phases(wanted: Complex, phase_bits: int | None) -> Complex:
    """Round each coefficient to unit modulus and the nearest of 2^phase_bits even phases."""
    angles = np.angle(wanted)
    if phase_bits is not None:
        step = 2 * np.pi / (1 << phase_bits)
        angles = np.round(angles / step) * step
    return np.exp(1j * angles)
