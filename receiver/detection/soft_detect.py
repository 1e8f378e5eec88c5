"""Soft detection of one block, in the real-valued model.

A symbol vector is n real amplitudes: stream by stream, in-phase before quadrature. Its
log-likelihood is 2·xᵀ·matched[:, t] − xᵀ·gram·x, where `matched` is Wᴴ·y/σ² and `gram` is
Wᴴ·W/σ², both in real form. `levels` holds one axis's amplitudes, indexed by their bits.

Each detector writes the posterior means (n, T), the posterior second moments summed over time
(n, n), and the odds (2, bits, T): the unnormalised probabilities of a 0 and of a 1.
"""

import numpy as np

from irs_link.arrays import Real
from irs_link.jit import kernel

LLR_LIMIT = 30.0


@kernel
def decay(gap: float) -> float:
    """exp(−gap) for gap ≥ 0, to 1e-4, floored at exp(−LLR_LIMIT). Unlike `exp`, it vectorises."""
    u = min(gap, LLR_LIMIT) * (-1.0 / 128.0)
    value = 1.0 + u * (1.0 + u * (0.5 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120)))))
    for _ in range(7):
        value *= value
    return value


@kernel
def exhaustive(
    gram: Real, matched: Real, levels: Real, means: Real, moments: Real, odds: Real
) -> None:
    """Exact posteriors over every symbol vector."""
    size, length = matched.shape
    depth = odds.shape[1] // size
    count = 1 << (size * depth)
    vectors = np.empty((count, size))
    scores = np.empty((count, length))
    best, total = np.full(length, -np.inf), np.zeros(length)
    for h in range(count):
        for d in range(size):
            vectors[h, d] = levels[(h >> (d * depth)) & (levels.size - 1)]
        energy = 0.0
        for d in range(size):
            for e in range(size):
                energy += vectors[h, d] * gram[d, e] * vectors[h, e]
        scores[h].fill(-energy)
        for d in range(size):
            weight = 2.0 * vectors[h, d]
            for t in range(length):
                scores[h, t] += weight * matched[d, t]
        for t in range(length):
            best[t] = scores[h, t] if scores[h, t] > best[t] else best[t]
    for h in range(count):
        for t in range(length):
            scores[h, t] = decay(best[t] - scores[h, t])
            total[t] += scores[h, t]
    for t in range(length):
        total[t] = 1.0 / total[t]
    means.fill(0)
    moments.fill(0)
    odds.fill(0)
    for h in range(count):
        share = 0.0
        for t in range(length):
            scores[h, t] *= total[t]
            share += scores[h, t]
        for d in range(size):
            amplitude = vectors[h, d]
            for t in range(length):
                means[d, t] += amplitude * scores[h, t]
            for e in range(size):
                moments[d, e] += share * amplitude * vectors[h, e]
            for bit in range(depth):
                side = odds[(h >> (d * depth + depth - 1 - bit)) & 1, d * depth + bit]
                for t in range(length):
                    side[t] += scores[h, t]
