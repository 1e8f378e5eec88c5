"""Smooths the pilots' estimates of W over a frame's blocks, by Kalman's filter and its smoother.

Each entry has a level and a slope. From one block to the next the level takes the slope and a
random jump, and the slope a random bend. Their variances, over that of a pilot estimate, are the
model, and each column of W takes the likeliest of `MODELS`.
"""

import math
from itertools import product

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel
from receiver.linalg import power

_JUMPS, _BENDS = (0, 0.03, 0.3, 3, 30, 1e3, 1e5), (0, 1e-4, 2e-3, 0.04, 0.8, 16, 500, 3e4)
MODELS = np.array(list(product(_JUMPS, _BENDS)), float)
MISSING = 1e12
"""The error of a block that says nothing."""
FORGETTING = 0.75
"""How much of the scores lasts from frame to frame."""
# At the start, a slope has the variance that this many blocks' bends would give it.
SLOPE_BLOCKS = 100.0


@inlined
def _filter(
    seen: Complex, errors: Real, jump: float, bend: float, means: Complex, variances: Real
) -> float:
    """Fill (K, 2, M) `means` and (K, 3) `variances` from (K, M). Returns the log-likelihood."""
    count, antennas = seen.shape
    level, both, slope, total = MISSING, 0.0, SLOPE_BLOCKS * bend, 0.0
    for k in range(count):
        spread, missed = level + errors[k], 0.0
        for m in range(antennas):
            rise = means[k - 1, 1, m] if k else 0j
            expected = means[k - 1, 0, m] + rise if k else seen[0, m]
            miss = seen[k, m] - expected
            means[k, 0, m] = expected + miss * (level / spread)
            means[k, 1, m] = rise + miss * (both / spread)
            missed += power(miss)
        total -= antennas * math.log(spread) + missed / spread
        kept = errors[k] / spread
        level, both, slope = level * kept, both * kept, slope - both * both / spread
        variances[k, 0], variances[k, 1], variances[k, 2] = level, both, slope
        level, both, slope = level + 2 * both + slope + jump, both + slope, slope + bend
    return total


@kernel
def smooth(
    seen: Complex, errors: Real, models: Real, scores: Real, out: Complex, is_scored: bool = False
) -> Real:
    """out (K, 2, M, Q) = levels and slopes, from (K, M, Q) estimates of (K,) error variances.

    Adds each model's log-likelihood to (Q, models) `scores`, unless that `is_scored` already,
    and takes the best of the sums. Returns the (K, Q) variances of the levels.
    """
    count, antennas, streams = seen.shape
    means, variances = np.empty((count, 2, antennas), np.complex128), np.empty((count, 3))
    doubts = np.empty((count, streams))
    for q in range(streams):
        column = np.ascontiguousarray(seen[:, :, q])
        for model in range(len(models) * is_scored, len(models) + 1):
            chosen = model if model < len(models) else scores[q].argmax()
            jump, bend = models[chosen, 0], models[chosen, 1]
            score = _filter(column, errors, jump, bend, means, variances)
            if model < len(models):
                scores[q, model] += score
        for k in range(count - 2, -1, -1):
            a, b, c = variances[k, 0], variances[k, 1], variances[k, 2]
            # The prediction's covariance, and the gain P·Fᵀ·prediction⁻¹.
            u, v, w = a + 2 * b + c + jump, b + c, c + bend + 1e-30
            inverse = 1.0 / (u * w - v * v)
            g00, g01 = ((a + b) * w - b * v) * inverse, (b * u - (a + b) * v) * inverse
            g10, g11 = ((b + c) * w - c * v) * inverse, (c * u - (b + c) * v) * inverse
            for m in range(antennas):
                level = means[k + 1, 0, m] - means[k, 0, m] - means[k, 1, m]
                slope = means[k + 1, 1, m] - means[k, 1, m]
                means[k, 0, m] += g00 * level + g01 * slope
                means[k, 1, m] += g10 * level + g11 * slope
            u, v, w = variances[k + 1, 0] - u, variances[k + 1, 1] - v, variances[k + 1, 2] - w
            variances[k, 0] += g00 * (g00 * u + g01 * v) + g01 * (g00 * v + g01 * w)
            variances[k, 1] += g10 * (g00 * u + g01 * v) + g11 * (g00 * v + g01 * w)
            variances[k, 2] += g10 * (g10 * u + g11 * v) + g11 * (g10 * v + g11 * w)
        for k in range(count):
            doubts[k, q] = max(variances[k, 0], 0.0)
            for m in range(antennas):
                out[k, 0, m, q], out[k, 1, m, q] = means[k, 0, m], means[k, 1, m]
    return doubts
