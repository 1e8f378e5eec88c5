"""Soft detection of one block, in the real-valued model.

A symbol vector is n real amplitudes: stream by stream, in-phase before quadrature. Its
log-likelihood is 2·xᵀ·matched[:, t] − xᵀ·gram·x, where `matched` is Wᴴ·y/σ² and `gram` is
Wᴴ·W/σ², both in real form. `levels` holds one axis's amplitudes, indexed by their bits.

Each detector writes the posterior means (n, T), the posterior second moments summed over time
(n, n), and the odds (2, bits, T): the unnormalised probabilities of a 0 and of a 1.
"""

import math

from irs_link.arrays import Real
from irs_link.jit import inlined, kernel

LLR_LIMIT = 30.0


@kernel
def decay(gap: float) -> float:
    """exp(−gap) for gap ≥ 0, to 1e-4, floored at exp(−LLR_LIMIT). Unlike `exp`, it vectorises."""
    u = min(gap, LLR_LIMIT) * (-1.0 / 128.0)
    value = 1.0 + u * (1.0 + u * (0.5 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120)))))
    for _ in range(7):
        value *= value
    return value


@inlined
def smallest(levels: Real) -> float:
    """The amplitude of which all `levels` are odd multiples."""
    step = math.inf
    for level in levels:
        step = min(step, abs(level))
    return step
