"""The likelihoods of all of `smoothing`'s models at once, which vectorises over the models."""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import kernel

MISSING = 1e12
"""The error of a block that says nothing."""
# At the start, a slope has the variance that this many blocks' bends would give it.
SLOPE_BLOCKS = 100.0
# This many spreads of about MISSING can be multiplied, to share a logarithm.
_STEPS_A_LOG = 16
single = np.float32


@kernel
def add_scores(seen: Complex, errors: Real, models: Real, scores: Real) -> None:
    """Add the log-likelihoods to (Q, models) `scores`, for (K, M, Q) `seen`."""
    count, antennas, streams = seen.shape
    size = len(models)
    # The variances do not depend on the data, so all columns of W share them.
    jump, bend = models[:, 0].copy(), models[:, 1].copy()
    level, both, slope = np.full(size, MISSING), np.zeros(size), SLOPE_BLOCKS * bend
    spreads, weight = np.ones(size), np.empty(size)
    gains, missed = np.empty((2, size), single), np.empty(size, single)
    # The predicted level and the slope, each in phase and in quadrature.
    states = np.zeros((streams, antennas, 4 * size), single)
    for k in range(count):
        error = errors[k]
        for n in range(size):
            spread = level[n] + error
            weight[n], spreads[n] = 1.0 / spread, spreads[n] * spread
            gains[0, n], gains[1, n] = (level[n] + both[n]) * weight[n], both[n] * weight[n]
        for n in range(size):
            kept = error * weight[n]
            a, b, c = level[n] * kept, both[n] * kept, slope[n] - both[n] * both[n] * weight[n]
            level[n], both[n], slope[n] = a + 2 * b + c + jump[n], b + c, c + bend[n]
        for q in range(streams):
            missed.fill(0)
            for m in range(antennas):
                # From the first estimate on, which leaves single precision enough.
                value = seen[k, m, q] - seen[0, m, q]
                for axis in range(2):
                    part = single(value.imag if axis else value.real)
                    for n in range(size):
                        at, rise = (
                            np.uint64(2 * axis * size + n),
                            np.uint64((2 * axis + 1) * size + n),
                        )
                        miss = part - states[q, m, at]
                        states[q, m, at] += states[q, m, rise] + miss * gains[0, n]
                        states[q, m, rise] += miss * gains[1, n]
                        missed[n] += miss * miss
            for n in range(size):
                scores[q, n] -= missed[n] * weight[n]
        if (k + 1) % _STEPS_A_LOG == 0 or k + 1 == count:
            for n in range(size):
                cost, spreads[n] = antennas * math.log(spreads[n]), 1.0
                for q in range(streams):
                    scores[q, n] -= cost
