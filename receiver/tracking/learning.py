"""What the tracker learns as it goes: the noise level, and the correlation from block to block.

The state is one array: the noise variance and the number of samples behind it, then the real and
imaginary sums of the correlation, and their weight.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel
from receiver.linalg import power

_NOISE_MEMORY = 1000.0
_FORGETTING = 0.99
_HIGHEST_CORRELATION = 0.995


def nothing_learnt() -> Real:
    """No noise level yet, and a weak guess of 0.75 for the correlation."""
    return np.array([0.0, 0.0, 1.5, 0.0, 2.0])


@kernel
def learn_noise(learnt: Real, energy: float, freedom: int, mean_power: float) -> None:
    """Average in a residual of `freedom` complex samples. One that does not fit starts afresh."""
    floor = 1e-13 * mean_power
    if freedom:
        level = max(energy / freedom, floor)
        margin = (1.0 + 1.6 / math.sqrt(freedom)) ** 3 * (1.0 + 30.0 / freedom**2)
        if not learnt[0] < margin * level < margin * margin * learnt[0]:
            learnt[0], learnt[1] = level, 0.0
        learnt[1] = min(learnt[1], _NOISE_MEMORY) + freedom
        learnt[0] += (level - learnt[0]) * (freedom / learnt[1])
    elif not floor < learnt[0] < 1e3 * mean_power:
        learnt[0] = 0.1 * mean_power if learnt[0] > floor or not learnt[1] else floor


@kernel
def learn_correlation(learnt: Real, before: Complex, after: Complex) -> None:
    """Average in one pair of successive channels, weighted alike whatever their power."""
    product, earlier, later = 0j, 0.0, 0.0
    for a in range(before.shape[0]):
        for b in range(before.shape[1]):
            product += before[a, b].conjugate() * after[a, b]
            earlier += power(before[a, b])
            later += power(after[a, b])
    learn_pair(learnt, product, earlier, later)


@inlined
def learn_pair(learnt: Real, product: complex, earlier: float, later: float) -> None:
    """The same, from the pair's inner product and energies."""
    if 0.0 < earlier < 1e300 and later < 1e300:
        # The arithmetic mean reads a Rayleigh channel's correlation a little low, the safe side.
        product *= 2.0 / (earlier + later)
        learnt[2] = _FORGETTING * learnt[2] + product.real
        learnt[3] = _FORGETTING * learnt[3] + product.imag
        learnt[4] = _FORGETTING * learnt[4] + 1.0


@kernel
def learnt_correlation(learnt: Real) -> complex:
    """ρ, whose phase is the common turn from block to block."""
    correlation = complex(learnt[2] / learnt[4], learnt[3] / learnt[4])
    return correlation * min(1.0, _HIGHEST_CORRELATION / math.sqrt(power(correlation) + 1e-300))
