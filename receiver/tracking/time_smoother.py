"""Smooths the pilots' estimates of W over the blocks of one carrier."""

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from receiver.tracking.smoothing import FORGETTING, MODELS, smooth

# Over this correlation from block to block, the common rotation of W is a real one.
_COHERENT = 0.9
# Over the median change. Fading or noise on one antenna reaches it once in a million blocks.
_STEP = 20.0


class TimeSmoother:
    """For the frames of one stream, in order."""

    def __init__(self, streams: int) -> None:
        self._own_scores, self._aside_scores = np.zeros((2, streams, len(MODELS)))
        self._lag_sums = np.zeros(2, complex)

    def common_rotation(self, seen: Complex) -> tuple[float | None, float]:
        """|ρ| from block to block, and its phase if that can be trusted."""
        earlier, later = seen[:-1].reshape(-1, seen[0].size), seen[1:].reshape(-1, seen[0].size)
        sizes = np.sqrt(np.vecdot(earlier, earlier).real * np.vecdot(later, later).real)
        self._lag_sums = FORGETTING * self._lag_sums + [np.vdot(earlier, later), sizes.sum()]
        if not self._lag_sums[1]:
            return None, 0.0
        rho = complex(self._lag_sums[0] / self._lag_sums[1])
        return min(abs(rho), 0.995), float(np.angle(rho)) * (abs(rho) > _COHERENT)

    def smooth(
        self, seen: Complex, excesses: Real, error: float, rotation: float
    ) -> tuple[Complex, Complex, Real]:
        """As `smooth_grid`, for estimates of variance `error` times `excesses`."""
        units = np.exp(1j * rotation * np.arange(len(seen)))[:, None, None] * error**0.5
        parts, steps = [], _steps(seen / units, excesses)
        for part, errors in zip(
            np.split(seen / units, steps), np.split(excesses, steps), strict=True
        ):
            out, variances = self._smooth_by_subspace(part, errors)
            levels, slopes = out.swapaxes(0, 1)
            jumps = np.diff(levels, axis=0, append=levels[-1:] + slopes[-1:]) - slopes
            parts.append((levels, jumps, slopes, variances))
        levels, jumps, slopes, variances = map(np.concatenate, zip(*parts, strict=True))
        return levels * units, np.stack([jumps, slopes]) * units, variances * error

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


def _steps(seen: Complex, excesses: Real) -> Integers:
    """The blocks at which W starts afresh, as after a switch of the surface or the precoder."""
    good = np.flatnonzero(excesses == 1)
    changes = np.diff(seen[good], axis=0).reshape(-1, seen[0].size)
    if len(powers := np.vecdot(changes, changes).real) < 4:
        return good[:0]
    usual = np.partition(powers, len(powers) // 2)[len(powers) // 2]
    return np.asarray(good[:-1][powers > _STEP * usual] + 1)
