"""Stage 1 of the enhanced receiver: paths carried from frame to frame, with a safety net."""

import math
from collections import deque
from collections.abc import Sequence

import msgspec
import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real, complex_array
from receiver.estimation.dominant import dominant_feedback
from receiver.estimation.interface import Estimator
from receiver.estimation.least_squares import LeastSquares, without_offset
from receiver.estimation.paths.atoms import NO_PATTERNS, atoms_of
from receiver.estimation.paths.fallback import rank_one_fit
from receiver.estimation.paths.fit import Fit, PathFitter
from receiver.estimation.paths.follower import PathFollower
from receiver.estimation.paths.harmonics import significance, wiener_gains
from receiver.estimation.paths.misfit import MisfitFilter
from receiver.estimation.paths.own_noise import own_noise
from receiver.linalg import peak
from receiver.results import Estimate, Paths

_WINDOW_VALUES = 1 << 19
# Once this many frames fit well, one more hardly moves the frequencies. The window is then refitted
# only to search for more paths, or when a frame is a surprise.
_SETTLED_FRAMES = 4
_SURPRISE_DEVIATIONS = 3.0


class _Frame(msgspec.Struct):
    """The newest frame's estimate, in the window's units."""

    cascaded: Complex
    frequencies: Real
    gains: Complex
    noise: float
    unmodelled: float = 0.0


class PathEstimator(Estimator):
    """Estimates R as a few paths, plus whatever else in the samples stands above the noise."""

    def __init__(self, config: LinkConfig) -> None:
        self._least_squares = LeastSquares(config)
        arrays, design = config.arrays, self._least_squares.design
        self._groups = groups = design.groups
        self._training_shape = arrays.bs_antennas, design.symbols
        self._short = design.family == "short"
        self._shape = (arrays.bs_antennas, arrays.ue_antennas, groups.count)
        self._sizes = np.array([*self._shape[:2], groups.rows, groups.cols])
        patterns = design.informative_patterns if self._short else NO_PATTERNS
        self._fitter = PathFitter(self._sizes, patterns, config.receiver.max_paths)
        values = arrays.bs_antennas * arrays.ue_antennas * (len(patterns) or groups.count)
        self._memory = min(config.receiver.memory, max(2, _WINDOW_VALUES // values))
        # A single element's slice has rank one; the sum over a group need not.
        self._rank_one = groups.size == 1
        # Without slices of rank one, training alone hardly shows the noise.
        self.uses_noise_hint = not self._rank_one or min(self._shape[:2]) == 1
        self._misfit = MisfitFilter(self._shape, self._rank_one)
        self._inverse_gain = (
            1 if self._short else design.pattern_count * abs(design.code_to_state[1]) ** 2
        )
        self.reset()

    def reset(self) -> None:
        self._frames: deque[Complex] = deque(maxlen=self._memory)
        self._fit: Fit | None = None
        self._follower: PathFollower | None = None
        self._scale = 1.0
        self._age = self._unsearched_frames = 0
        self.noise_hint = math.inf

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        """Add a frame's finite (M, T0) training samples."""
        least_squares, steps = self._least_squares, self._fitter.steps
        samples = complex_array(samples, self._training_shape, "the training block")
        sounding = least_squares.sound(samples, windows)
        if self._short:
            newest, direct = without_offset(least_squares.design, sounding.channels), None
        else:
            newest, direct = least_squares.solve(sounding.channels)
        averaged = sounding.averaged * self._inverse_gain
        hint = min(self.noise_hint, sounding.noise_variance) / averaged
        if self.uses_noise_hint:
            hint = min(hint, least_squares.spare_noise(sounding.channels) / self._inverse_gain)
        frame = self._add(newest, hint)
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
            paths=Paths(frame.frequencies, gains, rms_gains, frame.unmodelled, self._acquired),
            direct=direct,
            noise_variance=frame.noise * averaged * scale * scale,
        )

    def catch_up(self) -> None:
        """Search the window for paths that have come or gone, if that is due."""
        if self._follower is not None and self._search_is_due():
            window = np.array(self._frames)
            self._adopt(window, self._refit(window), False)
            self._follower = self._follower_after(window)

    def warm_up(self, trainings: Sequence[Complex]) -> None:
        super().warm_up(trainings)
        # The first frames may not reach these.
        assert self._fit is not None
        window = np.array(self._frames)
        if not self._short:
            self._follower_after(window).add(window[-1:])
            self._misfit.warm_up(window, self._fit)
        significance(self._fit.gains, self._fit.gram, self._fit.ridge)

    def _add(self, newest: Complex, noise_hint: float) -> _Frame:
        self.catch_up()
        size, last = peak(newest) or 1.0, self._fit
        if last is not None and 1e-4 < size / self._scale < 1e4:
            self._append(newest, noise_hint)
            self._acquired = False
            if frame := self._follow() or self._carry(last):
                return frame
        self._frames.clear()
        self._scale, self._acquired, self._age = size, True, 0
        self._append(newest, noise_hint)
        window = np.array(self._frames)
        self._unsearched_frames = 0
        return self._newest(window, self._adopt(window, self._fitter.acquire(window), False))

    def _append(self, newest: Complex, noise_hint: float) -> None:
        scaled = newest * (1 / self._scale)
        if not self._short:
            self._misfit.add_frame(scaled, noise_hint / self._scale / self._scale, not self._frames)
        self._frames.append(scaled.ravel())
        self._age += 1
        self._unsearched_frames += 1

    def _search_is_due(self) -> bool:
        """The longer the paths have held, the longer one too weak to show in a frame can wait."""
        return self._unsearched_frames > min(self._age // 3, 2 * self._memory)

    def _follow(self) -> _Frame | None:
        """Add the newest frame alone. None if the paths leave more than noise, or much less."""
        if (follower := self._follower) is None:
            return None
        newest = self._frames[-1]
        model, gains, frequencies, error = follower.add(newest[None])
        surprise = (error / (follower.noise * newest.size) - 1) * math.sqrt(newest.size)
        if -2 * _SURPRISE_DEVIATIONS < surprise < _SURPRISE_DEVIATIONS and self._misfit.is_noise(
            follower.residuals, follower.noise, error
        ):
            return _Frame(model, frequencies, gains, follower.noise)
        follower.frequencies = frequencies  # a frame that does not fit has no say in them
        return None

    def _refit(self, window: Complex) -> Fit:
        assert self._fit is not None
        return self._fitter.refine(
            window, (self._follower or self._fit).frequencies, self._fit.ridge
        )

    def _carry(self, last: Fit) -> _Frame | None:
        """Refit the window. None if the paths of the earlier frames do not explain the newest."""
        fitter, window = self._fitter, np.array(self._frames)
        fit, newest = self._refit(window), window[-1]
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
        if surprised or self._search_is_due():
            fit, self._unsearched_frames = self._fitter.grow(window, fit), 0
        self._fit = fit = self._fitter.prune(window, fit)
        gains, self._powers = wiener_gains(fit.gains, fit.gram, fit.matched, fit.noise)
        return gains

    def _follower_after(self, earlier: Complex) -> PathFollower:
        assert self._fit is not None
        fit, kept = self._fit, self._misfit.tested_frames
        return PathFollower(
            fit, earlier, self._powers, self._sizes, self._rank_one, self._memory, kept
        )

    def _newest(self, window: Complex, gains: Complex) -> _Frame:
        fit, self._follower = self._fit, None
        assert fit is not None
        if self._short:
            model = gains[-1] @ atoms_of(fit.frequencies, self._sizes, NO_PATTERNS)
            return _Frame(model.reshape(self._shape), fit.frequencies, gains[-1], fit.noise)
        self._misfit.add_fit(fit, lambda: own_noise(fit, self._fitter, self._sizes))
        if self._misfit.is_noise(fit.residual, fit.noise, _energy(fit.residual[-1])):
            follower = self._follower_after(window[:-1])
            if len(window) >= max(_SETTLED_FRAMES, self._misfit.tested_frames):
                self._follower = follower
            return _Frame(follower.add(window[-1:])[0], fit.frequencies, gains[-1], fit.noise)
        cascaded, noise, unmodelled = self._misfit.apply(window, fit, gains)
        return _Frame(cascaded, fit.frequencies, gains[-1], noise, unmodelled)


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)
