"""The channel of least norm that explains training with too few patterns."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from irs_link.arrays import Complex
from irs_link.phy.training import TrainingDesign

# Below this ratio of pivots, the normal equations lose too many digits.
_LEAST_PIVOT = 1e-3


@lru_cache(maxsize=2)
def least_norm_solver(design: TrainingDesign) -> Callable[[Complex], Complex]:
    """From (·, P) channels to (·, groups), by the P × P normal equations where they hold.

    A pseudo-inverse takes several times their memory and time, so it is kept for patterns that
    depend on each other, which happens on small surfaces.
    """
    from scipy.linalg import blas, lapack

    patterns = design.informative_patterns
    gram = blas.zherk(1.0, patterns.T, trans=2)
    if design.has_offset:  # the mean over the patterns is unseen, so any weight will do for it
        gram += np.trace(gram) / len(gram) ** 2
    factor, failed = lapack.zpotrf(gram, overwrite_a=True)
    pivots = factor.diagonal().real
    if failed or pivots.min() < _LEAST_PIVOT * pivots.max():
        inverse = np.linalg.pinv(patterns.T, 1e-10)
        return lambda channels: channels @ inverse

    def solve(channels: Complex) -> Complex:
        weights: Complex = lapack.zpotrs(factor, channels.conj().T)[0]
        return (weights.T @ patterns).conj()

    return solve
