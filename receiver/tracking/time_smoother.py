"""Smooths the pilots' estimates of W over the blocks of one carrier."""

import cmath
import math
from itertools import pairwise

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.linalg import power
from receiver.quantile import quantile
from receiver.tracking.smoothing import FORGETTING, MODELS, smooth

# Over this correlation from block to block, the common rotation of W is a real one.
_COHERENT = 0.9
# Over the median change. Fading or noise on one antenna reaches it once in a million blocks.
_STEP = 20.0


class TimeSmoother:
    """For the frames of one stream, in order. Estimates `seen` are (K, M, Q)."""

    def __init__(self, streams: int) -> None:
        self._own_scores, self._aside_scores = np.zeros((2, streams, len(MODELS)))
        self._products, self._sizes = 0j, 0.0

    def common_rotation(self, seen: Complex, excesses: Real) -> tuple[float | None, float]:
        """|ρ| from block to block, and its phase if that can be trusted."""
        products, sizes = _lag_sums(seen.reshape(len(seen), -1), excesses)
        self._products = FORGETTING * self._products + products
        self._sizes = FORGETTING * self._sizes + sizes
        if not self._sizes:
            return None, 0.0
        rho = self._products / self._sizes
        return min(abs(rho), 0.995), cmath.phase(rho) * (abs(rho) > _COHERENT)

    def smooth(
        self, seen: Complex, excesses: Real, error: float, rotation: float
    ) -> tuple[Complex, Complex, Real]:
        """As `smooth_grid`, for estimates of variance `error` times `excesses`."""
        units = np.exp(1j * rotation * np.arange(len(seen))) * error**0.5
        still, variances = seen / units[:, None, None], np.empty((len(seen), seen.shape[2]))
        found = np.empty((3, *seen.shape), complex)
        for first, stop in pairwise(_parts(still.reshape(len(seen), -1), excesses, _STEP).tolist()):
            part = slice(first, stop)
            fit, variances[part] = self._smooth_by_subspace(still[part], excesses[part])
            _spread_out(fit, units, first, found)
        return found[0], found[1:], variances * error

    def _smooth_by_subspace(self, seen: Complex, errors: Real) -> tuple[Complex, Real]:
        """Fading lies mostly in the signal's subspace, where spare antennas would hide it."""
        _, antennas, streams = seen.shape
        if antennas <= streams:
            return smooth(seen, errors, MODELS, self._own_scores)
        quiet = np.hstack(list(seen / errors[:, None, None]))
        basis = np.linalg.eigh(quiet @ quiet.conj().T)[1][:, ::-1]
        own, aside = (part.copy() for part in np.split(basis.conj().T @ seen, [streams], axis=1))
        own, variances = smooth(own, errors, MODELS, self._own_scores)
        aside, _ = smooth(aside, errors, MODELS, self._aside_scores)
        return basis @ np.concatenate([own, aside], axis=2), variances


@kernel
def _lag_sums(seen: Complex, excesses: Real) -> tuple[complex, float]:
    """Over the pairs of quiet neighbours: Σ⟨earlier, later⟩, and Σ‖earlier‖·‖later‖."""
    products, sizes = 0j, 0.0
    for k in range(1, len(seen)):
        if excesses[k - 1] == excesses[k] == 1:
            earlier = later = 0.0
            for n in range(seen.shape[1]):
                products += seen[k - 1, n].conjugate() * seen[k, n]
                earlier, later = earlier + power(seen[k - 1, n]), later + power(seen[k, n])
            sizes += math.sqrt(earlier * later)
    return products, sizes


@kernel
def _parts(seen: Complex, excesses: Real, step: float) -> Integers:
    """Their edges. W starts afresh at each, as after a switch of the surface or the precoder."""
    changes, after = np.zeros(len(seen)), np.empty(len(seen), np.int64)
    count, last = 0, -1
    for k in range(len(seen)):
        if excesses[k] == 1:
            if last >= 0:
                for n in range(seen.shape[1]):
                    changes[count] += power(seen[k, n] - seen[last, n])
                after[count], count = last + 1, count + 1
            last = k
    edges, parts = np.zeros(count + 2, np.int64), 1
    if count >= 4:
        usual = quantile(changes[:count].copy(), (count // 2) / (count - 1))
        for n in range(count):
            if changes[n] > step * usual:
                edges[parts], parts = after[n], parts + 1
    edges[parts] = len(seen)
    return edges[: parts + 1]


@kernel
def _spread_out(fit: Complex, units: Complex, first: int, found: Complex) -> None:
    """From a part's (·, 2, M, Q) levels and slopes to its (3, K, M, Q) W, jumps and slopes."""
    for k in range(len(fit)):
        for m in range(fit.shape[2]):
            for q in range(fit.shape[3]):
                level, slope, unit = fit[k, 0, m, q], fit[k, 1, m, q], units[first + k]
                jump = fit[k + 1, 0, m, q] - level - slope if k + 1 < len(fit) else 0j
                found[0, first + k, m, q] = level * unit
                found[1, first + k, m, q], found[2, first + k, m, q] = jump * unit, slope * unit
