"""The safety net of the path model: notices misfit, and falls back toward least squares."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from irs_link.arrays import Complex
from receiver.estimation.paths.fallback import colour, mode_weights, rank_one_fit, slice_noise, wide
from receiver.estimation.paths.fit import Fit

_ALARM_DEVIATIONS = 4.5
_UNLIKE = 4.0
_MOST_ROWS = 32
_MOST_FRAMES = 8


class MisfitFilter:
    """Adds back what the paths leave unexplained, as far as it stands above the noise.

    That needs a noise level which owes nothing to the path model. Every source of one gives an
    upper bound, so the lowest is taken. With none, all is added back, which is least squares.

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
        self._is_own_noise = False

    def add_frame(self, frame: Complex, noise_hint: float, first: bool) -> None:
        """Call once for each (M, Q, N) frame.

        `noise_hint` is a level measured elsewhere, or infinity.
        """
        self._hint, self._margin = noise_hint, 2.0
        if first or not self._is_own_noise:
            self._noise, self._is_own_noise = noise_hint, False
        if self._slice_freedom:
            if first:
                self._slice_noises.clear()
            self._slice_noises.append(slice_noise(frame))
            count = len(self._slice_noises)
            self._noise = sum(self._slice_noises) / count
            self._margin = 1 + _ALARM_DEVIATIONS / math.sqrt(self._slice_freedom * count)

    def add_fit(self, fit: Fit, own_noise: Callable[[], float]) -> None:
        """Call for each fit to the window, whose `own_noise` stands in for a missing level."""
        if not self._slice_freedom:
            # A level far over all that the paths leave was not that of the training.
            self._is_own_noise = self._hint > _UNLIKE * fit.noise
            self._noise = own_noise() if self._is_own_noise else self._hint

    def is_noise(self, residuals: Complex, noise: float, newest_error: float) -> bool:
        """Whether the last frames' residuals are white, and no stronger than the noise."""
        rows = residuals[-self.tested_frames :].reshape(-1, self._shape[2])
        level = max(noise, newest_error / residuals.shape[1] / 1.2)
        quiet = level <= self._margin * self._noise < math.inf and len(rows) > 1
        return quiet and colour(wide(rows)) < _ALARM_DEVIATIONS

    def apply(self, window: Complex, fit: Fit, gains: Complex) -> tuple[Complex, float, float]:
        """The newest frame's (M, Q, N) estimate, from the (I, R) `gains` and what they leave.

        Also returns the noise variance, and the share of the estimate's energy that is misfit.
        """
        noise = self._noise
        frames = window[-self._frames :].reshape(-1, *self._shape)
        modelled = (gains[-self._frames :] @ fit.atoms).reshape(frames.shape)
        kept, steady_noise = frames - modelled, math.inf
        if noise == math.inf:
            noise = fit.noise
        else:
            steady_noise = self._steady_noise(frames)
            kept, noise = _denoise(kept, min(noise, fit.noise, steady_noise), fit.free_share)
        estimates = modelled + kept
        estimate = estimates[-1]
        if steady_noise < 1.25 * noise:
            estimate = rank_one_fit(_side_by_side(estimates))[:, -self._shape[1] :].copy()
        share = np.vdot(kept[-1], kept[-1]).real / (np.vdot(estimate, estimate).real + 1e-300)
        return estimate, noise, min(float(share), 1.0)

    def warm_up(self, window: Complex, fit: Fit) -> None:
        """Run the kernels that wait for a noise level."""
        self._noise = fit.noise
        self.is_noise(fit.residual, fit.noise, 0.0)
        self.apply(window, fit, fit.gains)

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


def _denoise(residual: Complex, noise: float, free_share: float) -> tuple[Complex, float]:
    """Shrink the modes between elements and all else. The fit left `free_share` of the noise."""
    matrix = residual.reshape(-1, residual.shape[-1])
    flat = wide(matrix)
    rows, cols = flat.shape
    if rows == 1:  # a single mode, for which this is James and Stein's rule
        energy = np.vdot(flat, flat).real + 1e-300
        return residual * min(max(1 - noise * (free_share * cols - 1) / energy, 0), 1), noise
    energies, modes = np.linalg.eigh(flat @ flat.conj().T)
    seen = min(noise * free_share, 2 * abs(energies[(rows - 1) // 2]) / cols)
    if 2 * rows <= cols:
        seen = min(seen, 1.2 * abs(energies[0]) / (math.sqrt(cols) - math.sqrt(rows)) ** 2)
    kept = (modes * mode_weights(energies, cols, seen)) @ (modes.conj().T @ flat)
    return (kept if flat is matrix else kept.T).reshape(residual.shape), float(seen) / free_share
