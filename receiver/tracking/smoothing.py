"""Smooths the pilots' estimates of W over a frame's blocks, by a Kalman filter and an RTS smoother.

Each entry has a level and a slope. From one block to the next the level takes the slope and a
random jump, and the slope a random bend. Their variances, over that of a pilot estimate, are the
model, and each column of W takes the likeliest of `MODELS`.
"""

from itertools import product

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel
from receiver.tracking.model_scores import MISSING, SLOPE_BLOCKS, add_scores

_JUMPS, _BENDS = (0, 0.03, 0.3, 3, 30, 1e3, 1e5), (0, 1e-4, 2e-3, 0.04, 0.8, 16, 500, 3e4)
MODELS = np.array(list(product(_JUMPS, _BENDS)), float)
FORGETTING = 0.75
"""How much of the scores lasts from frame to frame."""


@inlined
def _filter(
    seen: Complex, q: int, errors: Real, jump: float, bend: float, means: Complex, variances: Real
) -> None:
    """Fill (K, 2, M) `means` and (K, 3) `variances` from column q of (K, M, Q)."""
    count, antennas, _ = seen.shape
    level, both, slope = MISSING, 0.0, SLOPE_BLOCKS * bend
    for k in range(count):
        spread = level + errors[k]
        for m in range(antennas):
            rise = means[k - 1, 1, m] if k else 0j
            expected = means[k - 1, 0, m] + rise if k else seen[0, m, q]
            miss = seen[k, m, q] - expected
            means[k, 0, m] = expected + miss * (level / spread)
            means[k, 1, m] = rise + miss * (both / spread)
        kept = errors[k] / spread
        level, both, slope = level * kept, both * kept, slope - both * both / spread
        variances[k, 0], variances[k, 1], variances[k, 2] = level, both, slope
        level, both, slope = level + 2 * both + slope + jump, both + slope, slope + bend


@kernel
def smooth(seen: Complex, errors: Real, models: Real, scores: Real) -> tuple[Complex, Real]:
    """(K, 2, M, Q) levels and slopes, from (K, M, Q) estimates of (K,) error variances.

    Adds each model's log-likelihood to what it remembers of the (Q, models) `scores`, and takes
    the best of the sums. Also returns the (K, Q) error variances of the levels.
    """
    count, antennas, streams = seen.shape
    for q in range(streams):
        for model in range(len(models)):
            scores[q, model] *= FORGETTING
    add_scores(seen, errors, models, scores)
    means, variances = np.empty((count, 2, antennas), np.complex128), np.empty((count, 3))
    out, error_variance = (
        np.empty((count, 2, antennas, streams), np.complex128),
        np.empty((count, streams)),
    )
    for q in range(streams):
        best = 0
        for model in range(len(models)):
            best = model if scores[q, model] > scores[q, best] else best
        jump, bend = models[best, 0], models[best, 1]
        _filter(seen, q, errors, jump, bend, means, variances)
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
            error_variance[k, q] = max(variances[k, 0], 0.0)
            for m in range(antennas):
                out[k, 0, m, q], out[k, 1, m, q] = means[k, 0, m], means[k, 1, m]
    return out, error_variance
