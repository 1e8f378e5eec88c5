"""The safety net of the path model: notices misfit, and falls back toward least squares."""

import math
from collections import deque

import numpy as np

from irs_link.arrays import Complex
from receiver.estimation.paths.fallback import colour, mode_weights, rank_one_fit, slice_noise
from receiver.estimation.paths.fit import Fit

_ALARM_DEVIATIONS = 4.5
_MOST_ROWS = 32
_MOST_FRAMES = 8


class MisfitFilter:
    """Adds back what the paths leave unexplained, as far as it stands above the noise.

    That needs a noise level which owes nothing to the path model. Every source of one gives an
    upper bound, so the lowest is taken.

    Args:
        shape: M, Q and N.
        rank_one: whether each element's M × Q slice has rank one.
    """

    def __init__(self, shape: tuple[int, int, int], rank_one: bool) -> None:
        self._shape = antennas, streams, elements = shape
        self._rank_one = rank_one
        self._slice_freedom = (antennas - 1) * (streams - 1) * elements * rank_one
        # Without the slices, the noise shows only in the weak modes of a wide matrix.
        rows = min(_MOST_ROWS, elements if self._slice_freedom else elements // 2)
        self._frames = min(max(2, rows // (antennas * streams)), _MOST_FRAMES)
        self.tested_frames = 2 if self._slice_freedom else self._frames
        self._slice_noises: deque[float] = deque(maxlen=_MOST_FRAMES)

    def add_frame(self, frame: Complex, noise_hint: float, first: bool) -> None:
        """Call once for each (M, Q, N) frame.

        `noise_hint` is a level measured elsewhere, or infinity.
        """
        self._noise, self._margin = noise_hint, 2.0
        if self._slice_freedom:
            if first:
                self._slice_noises.clear()
            self._slice_noises.append(slice_noise(frame))
            count = len(self._slice_noises)
            self._noise = sum(self._slice_noises) / count
            self._margin = 1 + _ALARM_DEVIATIONS / math.sqrt(self._slice_freedom * count)

    def is_noise(self, residuals: Complex, noise: float, newest_error: float) -> bool:
        """Whether the last frames' residuals are white, and no stronger than the noise."""
        rows = residuals[-self.tested_frames :].reshape(-1, self._shape[2])
        level = max(noise, newest_error / residuals.shape[1] / 1.2)
        quiet = level <= self._margin * self._noise and len(rows) > 1
        return quiet and colour(_wide(rows)) < _ALARM_DEVIATIONS

    def apply(self, window: Complex, fit: Fit, gains: Complex) -> tuple[Complex, float, float]:
        """The newest frame's (M, Q, N) estimate, from the (I, R) `gains` and what they leave.

        Also returns the noise variance, and the share of the estimate's energy that is misfit.
        """
        noise = self._noise
        frames = window[-self._frames :].reshape(-1, *self._shape)
        modelled = (gains[-self._frames :] @ fit.atoms).reshape(frames.shape)
        steady_noise = self._steady_noise(frames)
        kept, noise = _denoise(
            frames - modelled, min(noise, fit.noise, steady_noise), fit.free_share
        )
        estimates = modelled + kept
        estimate = estimates[-1]
        if steady_noise < 1.25 * noise:
            estimate = rank_one_fit(_side_by_side(estimates))[:, -self._shape[1] :].copy()
        share = np.vdot(kept[-1], kept[-1]).real / (np.vdot(estimate, estimate).real + 1e-300)
        return estimate, noise, min(float(share), 1.0)

    def _steady_noise(self, frames: Complex) -> float:
        """The noise variance if G has stood still, and more if it has not.

        With G fixed, each element's slices from all frames have rank one together.
        """
        count, antennas, streams, elements = frames.shape
        if not self._rank_one or antennas == 1 or count == 1:
            return math.inf
        joined = _side_by_side(frames)
        left = joined - rank_one_fit(joined)
        return float(np.vdot(left, left).real / ((antennas - 1) * (count * streams - 1) * elements))


def _side_by_side(frames: Complex) -> Complex:
    """(M, I·Q, N) from (I, M, Q, N)."""
    return np.concatenate(frames, axis=1)


def _wide(matrix: Complex) -> Complex:
    return matrix if matrix.shape[0] <= matrix.shape[1] else np.ascontiguousarray(matrix.T)


def _denoise(residual: Complex, noise: float, free_share: float) -> tuple[Complex, float]:
    """Shrink the modes between elements and all else. The fit left `free_share` of the noise."""
    matrix = residual.reshape(-1, residual.shape[-1])
    wide = _wide(matrix)
    rows, cols = wide.shape
    if rows == 1:  # nothing yet tells a misfit from noise
        return residual, noise
    energies, modes = np.linalg.eigh(wide @ wide.conj().T)
    seen = min(noise * free_share, 2 * abs(energies[(rows - 1) // 2]) / cols)
    if 2 * rows <= cols:
        seen = min(seen, 1.2 * abs(energies[0]) / (math.sqrt(cols) - math.sqrt(rows)) ** 2)
    kept = (modes * mode_weights(energies, cols, seen)) @ (modes.conj().T @ wide)
    return (kept if wide is matrix else kept.T).reshape(residual.shape), float(seen) / free_share
