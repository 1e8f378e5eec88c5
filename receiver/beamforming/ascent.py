"""Raises the power or the rate of W = D + Σ s[g]·R[g], one group of elements at a time."""

import math

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import inlined, kernel
from receiver.beamforming.rate import eliminate
from receiver.linalg import power

FOR_POWER = 0.0
"""As the SNR: the limit in which greatest rate is greatest power."""
_MOST_SWEEPS = 30
_LEAST_GAIN = 1e-4
_PROBE_RADIANS = 0.1


@inlined
def _merit(
    channel: Complex, part: Complex, step: complex, snr: float, moved: Complex, gram: Complex
) -> float:
    """‖W‖² or det(I + snr·Wᴴ·W), for W = channel + step·part, which is left in `moved`."""
    total = 0.0
    for m in range(channel.shape[0]):
        for q in range(channel.shape[1]):
            moved[m, q] = channel[m, q] + step * part[m, q]
            total += power(moved[m, q])
    if snr == FOR_POWER:
        return total
    eliminate(moved, snr, gram)
    total = 1.0
    for q in range(len(gram)):
        total *= gram[q, q].real
    return total


@kernel
def ascend(parts: Complex, direct: Complex, snr: float, states: Complex, phases: Complex) -> float:
    """Improve the (G,) `phases` in place, for (G, M, Q) `parts`, and return their merit.

    Each group tries all `states`. With none, it takes the peak of the sinusoid through three
    probes, which is exact for power, and for rate if its part has rank one.
    """
    channel, moved = direct.copy(), direct.copy()
    gram = np.empty((direct.shape[1], direct.shape[1]), np.complex128)
    best = 0.0
    for group in range(len(parts)):
        best = _merit(channel, parts[group], phases[group], snr, moved, gram)
        channel, moved = moved, channel
    probe = complex(math.cos(_PROBE_RADIANS), math.sin(_PROBE_RADIANS))
    for _ in range(_MOST_SWEEPS):
        before = best
        for group in range(len(parts)):
            part, now = parts[group], phases[group]
            peak = now
            if len(states) == 0:
                ahead = _merit(channel, part, now * probe - now, snr, moved, gram)
                behind = _merit(channel, part, now * probe.conjugate() - now, snr, moved, gram)
                bend = (2 * best - ahead - behind) / (1 - probe.real)
                turn = complex(bend, (ahead - behind) / probe.imag)
                if turn != 0:
                    peak = now * turn * (1.0 / abs(turn))
            for index in range(max(len(states), 1)):
                state = states[index] if len(states) else peak
                if state != phases[group]:
                    merit = _merit(channel, part, state - phases[group], snr, moved, gram)
                    if merit > best:
                        best, phases[group] = merit, state
                        channel, moved = moved, channel
        # A determinant starts from 1, and at a low SNR all that counts is its excess.
        if best - before <= _LEAST_GAIN * (best - (snr != FOR_POWER)):
            break
    return best
