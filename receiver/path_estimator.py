"""Stage 1 of the enhanced receiver: paths carried from frame to frame, with a safety net."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers
from receiver.kernels.fallback import rank_one_fit
from receiver.kernels.harmonics import atoms_of, fit_frame, significance, wiener_gains
from receiver.kernels.linalg import peak
from receiver.least_squares import LeastSquares, without_offset
from receiver.misfit import MisfitFilter
from receiver.path_fit import NO_PATTERNS, Fit, PathFitter
from receiver.results import Estimate, Paths
from receiver.steering import dominant_feedback

_WINDOW_VALUES = 1 << 19
# Once this many frames fit well, one more hardly moves the frequencies. They are then refined only
# every few frames, and searched less often still, unless a frame is a surprise.
_SETTLED_FRAMES = 8
_FRAMES_A_REFIT = 4
_SURPRISE_DEVIATIONS = 3.0
# A refit that gains this many noise variances a path shows that the paths move. Every frame is
# then refitted for a while.
_DRIFT_GAIN, _DRIFT_FRAMES = 2.5, 40


class _Frame(NamedTuple):
    """The newest frame's estimate, in the window's units."""

    cascaded: Complex
    gains: Complex
    noise: float
    unmodelled: float = 0.0


class PathEstimator:
    """Estimates R as a few paths, plus whatever else in the samples stands above the noise."""

    def __init__(self, config: LinkConfig) -> None:
        self._least_squares = LeastSquares(config)
        arrays, design = config.arrays, self._least_squares.design
        self._groups = groups = design.groups
        self._short = design.family == "short"
        self._shape = (arrays.bs_antennas, arrays.ue_antennas, groups.count)
        self._sizes = np.array([*self._shape[:2], groups.rows, groups.cols])
        patterns = without_offset(design, design.patterns).T.copy() if self._short else NO_PATTERNS
        self._fitter = PathFitter(self._sizes, patterns, config.receiver.max_paths)
        values = arrays.bs_antennas * arrays.ue_antennas * (len(patterns) or groups.count)
        self._memory = min(config.receiver.memory, max(2, _WINDOW_VALUES // values))
        # A single element's slice has rank one; the sum over a group need not.
        self._rank_one = groups.size == 1
        self._misfit = MisfitFilter(self._shape, self._rank_one)
        self._inverse_gain = (
            1 if self._short else design.pattern_count * abs(design.code_to_state[1]) ** 2
        )
        self.reset()

    def reset(self) -> None:
        self._frames: deque[Complex] = deque(maxlen=self._memory)
        self._fit: Fit | None = None
        self._scale, self._settled = 1.0, False
        self._unfitted_frames = self._unsearched_frames = self._drifting_frames = 0
        self.noise_hint = math.inf
        """σ² as measured on the blocks. With M or Q of 1, training alone hardly shows it."""

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        """Add a frame's finite (M, T0) training samples."""
        least_squares, steps = self._least_squares, self._fitter.steps
        sounding = least_squares.sound(samples, windows)
        if self._short:
            newest, direct = without_offset(least_squares.design, sounding.channels), None
        else:
            newest, direct = least_squares.solve(sounding.channels)
        averaged = sounding.averaged * self._inverse_gain
        hint = min(self.noise_hint, sounding.noise_variance) / averaged
        frame = self._add(newest, hint)
        assert self._fit is not None
        scale, cascaded = self._scale, frame.cascaded
        if self._short:
            direct = least_squares.direct_path(sounding.channels, cascaded * scale)
        if self._rank_one and min(self._shape[:2]) > 1:
            cascaded = rank_one_fit(cascaded)
        gains, rms_gains = frame.gains * scale, np.sqrt(self._powers) * scale
        return Estimate(
            self._groups.share_among_elements(cascaded * scale),
            dominant_feedback(self._groups, cascaded, None if direct is None else direct / scale),
            iterations=self._fitter.steps - steps,
            paths=Paths(self._fit.frequencies, gains, rms_gains, frame.unmodelled, self._acquired),
            direct=direct,
            noise_variance=frame.noise * averaged * scale * scale,
        )

    def catch_up(self) -> None:
        """Refine the frequencies on the frames that have coasted, if that is due."""
        if self._fit is not None and self._unfitted_frames >= _FRAMES_A_REFIT:
            window, last = np.array(self._frames), self._fit
            fit = self._fitter.refine(window, last.frequencies, last.ridge)
            gained = self._coasted_error - _energy(fit.residual[-self._unfitted_frames :])
            if gained > _DRIFT_GAIN * len(fit.frequencies) * fit.noise:
                self._drifting_frames, self._settled = _DRIFT_FRAMES, False
            self._adopt(window, fit, False)

    def load_kernels(self) -> None:
        """Run those that the first frames may not reach."""
        assert self._fit is not None
        self._coast(self._fit)
        self._misfit.apply(np.array(self._frames), self._fit, self._fit.gains)
        significance(self._fit.gains, self._fit.gram, self._fit.ridge)

    def _add(self, newest: Complex, noise_hint: float) -> _Frame:
        self.catch_up()
        size, last = peak(newest) or 1.0, self._fit
        if last is not None and 1e-4 < size / self._scale < 1e4:
            self._append(newest, noise_hint)
            self._acquired = False
            if frame := (self._settled and self._coast(last)) or self._follow(last):
                return frame
        self._frames.clear()
        self._scale, self._acquired = size, True
        self._append(newest, noise_hint)
        window = np.array(self._frames)
        self._unsearched_frames = 0
        return self._newest(window, self._adopt(window, self._fitter.acquire(window), False))

    def _append(self, newest: Complex, noise_hint: float) -> None:
        scaled = newest * (1 / self._scale)
        if not self._short:
            self._misfit.add_frame(scaled, noise_hint / self._scale / self._scale, not self._frames)
        self._frames.append(scaled.ravel())
        self._unfitted_frames += 1
        self._unsearched_frames += 1

    def _coast(self, fit: Fit) -> _Frame | None:
        """Fit the newest frame's gains alone. None if they leave more than noise, or much less."""
        newest, residuals = self._frames[-1], self._residuals
        model, gains, error = fit_frame(
            newest, fit.atoms, fit.gram, self._powers, fit.noise, residuals
        )
        surprise = (error / (fit.noise * newest.size) - 1) * math.sqrt(newest.size)
        if -2 * _SURPRISE_DEVIATIONS < surprise < _SURPRISE_DEVIATIONS and self._misfit.is_noise(
            residuals, fit.noise, error
        ):
            self._coasted_error += error
            return _Frame(model.reshape(self._shape), gains, fit.noise)
        return None

    def _follow(self, last: Fit) -> _Frame | None:
        """Refit the window. None if the paths of the earlier frames do not explain the newest."""
        fitter, window = self._fitter, np.array(self._frames)
        fit, newest = fitter.refine(window, last.frequencies, last.ridge), window[-1]
        if self._short:
            carried = fitter.exchange(window, fitter.grow(window, fit))
            fit, self._unsearched_frames = min(carried, fitter.acquire(window), key=fitter.cost), 0
            return self._newest(window, self._adopt(window, fit, False))
        expected = last.noise * newest.size
        missed = _energy(fit.residual[-1]) - expected
        surprise = missed / expected * math.sqrt(newest.size)
        if surprise > 8 and 2 * missed > _energy(newest) - expected:
            return None
        if missed < -0.9 * expected and last.noise > 1e-14 and newest.size > 16:
            return None  # the noise has fallen, and the older frames would only blur this one
        return self._newest(window, self._adopt(window, fit, surprise > _SURPRISE_DEVIATIONS))

    def _adopt(self, window: Complex, fit: Fit, surprised: bool) -> Complex:
        """Settle on the number of paths, and keep the fit. Returns the frames' Wiener gains."""
        # The longer the window, the longer a path too weak to show in one frame can wait.
        if surprised or self._unsearched_frames > len(window) // 3:
            fit, self._unsearched_frames = self._fitter.grow(window, fit), 0
        self._fit = fit = self._fitter.prune(window, fit)
        gains, self._powers = wiener_gains(fit.gains, fit.gram, fit.matched, fit.noise)
        self._residuals, self._unfitted_frames = fit.residual[-2:].copy(), 0
        self._coasted_error = 0.0
        return gains

    def _newest(self, window: Complex, gains: Complex) -> _Frame:
        fit, self._settled = self._fit, False
        assert fit is not None
        atoms = atoms_of(fit.frequencies, self._sizes, NO_PATTERNS) if self._short else fit.atoms
        if self._short or self._misfit.is_noise(
            self._residuals, fit.noise, _energy(fit.residual[-1])
        ):
            self._drifting_frames = max(self._drifting_frames - 1, 0)
            self._settled = len(window) >= _SETTLED_FRAMES and not (
                self._short or self._drifting_frames
            )
            return _Frame((gains[-1] @ atoms).reshape(self._shape), gains[-1], fit.noise)
        cascaded, noise, unmodelled = self._misfit.apply(window, fit, gains)
        return _Frame(cascaded, gains[-1], noise, unmodelled)


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)
