"""Coordinate ascent on the power or the rate of W = D + Σ s[g]·R[g], over the J parts of a band."""

import math

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import inlined, long_kernel
from receiver.linalg import power
from receiver.steering.beamforming.rate import eliminate

FOR_POWER = 0.0
"""As the SNR: the limit in which greatest rate is greatest power."""
_MOST_SWEEPS = 30
_LEAST_GAIN = 1e-4
_PROBE_RADIANS = 0.1


@inlined
def _merit(
    band: Complex, part: Complex, step: complex, snr: float, moved: Complex, gram: Complex
) -> float:
    """Σ ‖W‖², or the geometric mean of det(I + snr·Wᴴ·W), for W = band + step·part.

    W is left in `moved`.
    """
    count, antennas, streams = band.shape
    energy, logs, product = 0.0, 0.0, 1.0
    for j in range(count):
        for m in range(antennas):
            for q in range(streams):
                moved[j, m, q] = band[j, m, q] + step * part[j, m, q]
                energy += power(moved[j, m, q])
        if snr != FOR_POWER:
            eliminate(moved, j, snr, gram)
            for q in range(streams):
                product *= gram[q, q].real
            if product > 1e100:
                logs, product = logs + math.log(product), 1.0
    if snr == FOR_POWER:
        return energy
    return math.exp((logs + math.log(product)) / count) if logs or count > 1 else product


@long_kernel
def ascend(parts: Complex, direct: Complex, snr: float, states: Complex, phases: Complex) -> float:
    """Improve the (G,) `phases` in place, for (G, J, M, Q) `parts`, and return their merit.

    Each group tries all `states`. With none, it takes the peak of the sinusoid through three
    probes, which is exact for power, and for rate on one carrier if its part has rank one.
    """
    channel, moved = direct.copy(), direct.copy()
    gram = np.empty((direct.shape[2], direct.shape[2]), np.complex128)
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
        # That share of the power, or of the rate, which is the determinant's logarithm.
        if best - before <= _LEAST_GAIN * best * (1.0 if snr == FOR_POWER else math.log(best)):
            break
    return best
