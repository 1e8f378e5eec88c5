"""Finds bursts of interference: a Markov chain of two states, quiet and burst, over the symbols."""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from receiver.linalg import eigenvectors

QUIET, BURST = range(2)
# Chances from one symbol to the next. A burst's evidence dwarfs them, so their order is enough.
_STARTS, _ENDS = 1e-3, 2e-2
# Anything weaker, over the noise, would only soak up the noise's own peaks.
FAINTEST = 8.0


@kernel
def burst_chances(evidence: Real) -> tuple[Real, float, float]:
    """The states' posteriors (2, T), from their log-likelihoods (2, T).

    Also returns the expected count of symbols in bursts, and the log-likelihood of the whole.
    """
    length = evidence.shape[1]
    chances, burst, total = np.empty((2, length)), _STARTS / (_STARTS + _ENDS), 0.0
    scale = 1.0
    for t in range(length):
        lead = evidence[BURST, t] - evidence[QUIET, t]
        lesser = math.exp(-abs(lead))
        quiet = (1.0 - burst) * (lesser if lead > 0 else 1.0)
        burst *= 1.0 if lead > 0 else lesser
        total, scale = total + max(evidence[QUIET, t], evidence[BURST, t]), scale * (quiet + burst)
        if scale < 1e-200 or t == length - 1:
            total, scale = total + math.log(scale), 1.0
        chances[QUIET, t], chances[BURST, t] = quiet / (quiet + burst), burst / (quiet + burst)
        burst = chances[QUIET, t] * _STARTS + chances[BURST, t] * (1.0 - _ENDS)
    for t in range(length - 2, -1, -1):
        expected = chances[QUIET, t] * _STARTS + chances[BURST, t] * (1.0 - _ENDS)
        quiet, burst = chances[QUIET, t + 1] / (1.0 - expected), chances[BURST, t + 1] / expected
        chances[QUIET, t] *= (1.0 - _STARTS) * quiet + _STARTS * burst
        chances[BURST, t] *= _ENDS * quiet + (1.0 - _ENDS) * burst
    bursting = 0.0
    for t in range(length):
        bursting += chances[BURST, t]
    return chances, bursting, total


@kernel
def burst_axes(covariance: Complex, noise: float) -> tuple[Complex, Real]:
    """The (M, M) basis in which both states' noise is uncorrelated, and its variances (2, M).

    An interferer fills the last axis alone, so the others are as good in a burst as outside.
    """
    values, axes = eigenvectors(covariance)
    variances = np.empty((2, len(values)))
    for m in range(len(values)):
        least = noise if m + 1 < len(values) else FAINTEST * noise
        variances[QUIET, m], variances[BURST, m] = noise, max(values[m], least)
    return axes, variances


def burst_runs(chances: Real, first: int) -> list[slice]:
    """The bursts from symbol `first` on that are long enough to show a direction."""
    hit = np.concatenate([[False], chances[BURST, first:] > 0.5, [False]])
    edges = first + np.flatnonzero(hit[1:] != hit[:-1]).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges.tolist() if stop - start > 2]
