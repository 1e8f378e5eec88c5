"""Raises the sum rate over the parts of a band, one group of elements at a time."""

import cmath

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import kernel
from receiver.beamforming.rate import rate_and_outage

_MOST_SWEEPS = 20
_LEAST_GAIN = 2e-4
_PROBE_RADIANS = 0.3


@kernel
def _rate_after(band: Complex, part: Complex, step: complex, noise: float, moved: Complex) -> float:
    """The mean rate of band + step·part, which is left in `moved`."""
    before, change, after = band.ravel(), part.ravel(), moved.ravel()
    for index in range(after.size):
        after[index] = before[index] + step * change[index]
    return rate_and_outage(moved, noise, 0.0)[0]


@kernel
def ascend_band(
    parts: Complex, direct: Complex, noise: float, states: Complex, phases: Complex
) -> float:
    """Improve the (G,) `phases` in place, for (G, J, M, Q) `parts`, and return their mean rate.

    Each group tries all `states`. With none, it tries the peak of a sinusoid through three probes.
    """
    band, moved, best = direct.copy(), direct.copy(), 0.0
    for group in range(len(parts)):
        best = _rate_after(band, parts[group], phases[group], noise, moved)
        band, moved = moved, band
    probe, wanted = cmath.exp(1j * _PROBE_RADIANS), np.empty(1, np.complex128)
    for _ in range(_MOST_SWEEPS):
        before = best
        for group in range(len(parts)):
            part, now = parts[group], phases[group]
            if len(states) == 0:
                ahead = _rate_after(band, part, now * probe - now, noise, moved)
                behind = _rate_after(band, part, now * probe.conjugate() - now, noise, moved)
                bend = (2 * best - ahead - behind) / (1 - probe.real)
                turn = cmath.phase(complex(bend, (ahead - behind) / probe.imag))
                wanted[0] = now * cmath.exp(1j * turn)
            for state in states if len(states) else wanted:
                if state != phases[group]:
                    rate = _rate_after(band, part, state - phases[group], noise, moved)
                    if rate > best:
                        best, phases[group] = rate, state
                        band, moved = moved, band
        if best - before <= _LEAST_GAIN * best:
            break
    return best
