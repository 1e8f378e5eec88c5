"""What the tracker learns as it goes: the noise level, and the correlation from block to block."""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from receiver.linalg import power

# The state is one array: σ² and the samples behind it, the sums for ρ and their weight, what a
# still W left of the last block that did not fit, σ² as something else has measured it or infinity,
# and the waveform's own distortion over the signal.
NOISE, NOISE_SAMPLES, REAL_SUM, IMAGINARY_SUM, PAIRS, RESIDUAL, HINT, FLOOR = range(8)
# No radio is cleaner than this, so a fainter residual is no sign of motion or of a burst.
LEAST_DISTORTION = 1e-4

_NOISE_MEMORY = 1000.0
_FORGETTING = 0.99
_HIGHEST_CORRELATION = 0.995


def nothing_learnt() -> Real:
    """No noise level yet, and a weak guess of 0.75 for the correlation."""
    return np.array([0.0, 0.0, 1.5, 0.0, 2.0, 0.0, math.inf, 0.0])


@kernel
def learn_noise(learnt: Real, energy: float, freedom: int, mean_power: float) -> None:
    """Average in a residual of `freedom` complex samples. One that does not fit starts afresh."""
    floor = (1e-13 + learnt[FLOOR]) * mean_power
    if freedom:
        level = max(energy / freedom, floor)
        margin = (1.0 + 1.6 / math.sqrt(freedom)) ** 3 * (1.0 + 30.0 / freedom**2)
        if not learnt[NOISE] < margin * level < margin * margin * learnt[NOISE]:
            learnt[NOISE], learnt[NOISE_SAMPLES] = level, 0.0
        learnt[NOISE_SAMPLES] = min(learnt[NOISE_SAMPLES], _NOISE_MEMORY) + freedom
        learnt[NOISE] += (level - learnt[NOISE]) * (freedom / learnt[NOISE_SAMPLES])
    elif not learnt[NOISE_SAMPLES]:
        # From too high a guess, a dense alphabet would stay blurred for many frames.
        guess = learnt[HINT] if learnt[HINT] < 1e3 * mean_power else 1e-3 * mean_power
        learnt[NOISE] = max(guess, LEAST_DISTORTION * mean_power)
    elif not floor < learnt[NOISE] < 1e3 * mean_power:
        learnt[NOISE] = 0.1 * mean_power if learnt[NOISE] > floor else floor


@kernel
def learn_correlation(learnt: Real, before: Complex, after: Complex) -> None:
    """Average in one pair of successive channels, weighted alike whatever their power."""
    product, earlier, later = 0j, 0.0, 0.0
    for a in range(after.shape[0]):
        for b in range(after.shape[1]):
            product += before[a, b].conjugate() * after[a, b]
            earlier += power(before[a, b])
            later += power(after[a, b])
    if 0.0 < earlier < 1e300 and later < 1e300:
        # The arithmetic mean reads a Rayleigh channel's correlation a little low, the safe side.
        product *= 2.0 / (earlier + later)
        learnt[REAL_SUM] = _FORGETTING * learnt[REAL_SUM] + product.real
        learnt[IMAGINARY_SUM] = _FORGETTING * learnt[IMAGINARY_SUM] + product.imag
        learnt[PAIRS] = _FORGETTING * learnt[PAIRS] + 1.0


@kernel
def learnt_correlation(learnt: Real) -> complex:
    """ρ, whose phase is the common turn from block to block."""
    correlation = complex(learnt[REAL_SUM] / learnt[PAIRS], learnt[IMAGINARY_SUM] / learnt[PAIRS])
    return correlation * min(1.0, _HIGHEST_CORRELATION / math.sqrt(power(correlation) + 1e-300))
