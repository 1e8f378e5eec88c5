"""Stage 1 of the enhanced receiver: paths carried from frame to frame, with a safety net."""

import math

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers
from receiver.kernels.fallback import rank_one_fit
from receiver.kernels.harmonics import atoms_of, wiener_gains
from receiver.kernels.linalg import peak
from receiver.least_squares import LeastSquares, Sounding, without_offset
from receiver.misfit import MisfitFilter
from receiver.path_fit import NO_PATTERNS, Fit, PathFitter
from receiver.results import Estimate, Paths
from receiver.steering import dominant_feedback

_WINDOW_VALUES = 1 << 19
# The search over a long window is costly, and a path too weak to show in one frame can wait.
_FRAMES_A_SEARCH = 4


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
        self._window: Complex = np.zeros((0, 0), complex)
        self._fit: Fit | None = None
        self._scale = 1.0
        self._unsearched_frames = 0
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
        size = peak(newest) or 1.0
        carried = 1e-4 < size / self._scale < 1e4
        if carried and self._fit is not None:
            carried = self._follow(self._fit, newest.reshape(1, -1) / self._scale)
        if not carried or self._fit is None:
            carried, self._scale = False, size
            self._window = newest.reshape(1, -1) / size
            self._fit = self._fitter.acquire(self._window)
        return self._finish(self._fit, sounding, direct, not carried, self._fitter.steps - steps)

    def _follow(self, last: Fit, newest: Complex) -> bool:
        """Refit with one more frame. False if the paths of the earlier frames do not explain it."""
        fitter = self._fitter
        window = np.concatenate([self._window, newest])[-self._memory :]
        fit = fitter.refine(window, last.frequencies, fitter.ridge(last))
        expected = last.noise * newest.size
        missed = np.vdot(fit.residual[-1], fit.residual[-1]).real - expected
        surprise = missed / expected * math.sqrt(newest.size)
        if (
            not self._short
            and surprise > 8
            and 2 * missed > np.vdot(newest, newest).real - expected
        ):
            return False
        if not self._short and missed < -0.9 * expected and last.noise > 1e-14 and newest.size > 16:
            return False  # the noise has fallen, and the older frames would only blur this one
        self._unsearched_frames += 1
        if self._short:
            fit = min(
                fitter.exchange(window, fitter.grow(window, fit)),
                fitter.acquire(window),
                key=fitter.cost,
            )
        elif surprise > 3 or self._unsearched_frames > len(window) // _FRAMES_A_SEARCH:
            fit, self._unsearched_frames = fitter.grow(window, fit), 0
        self._window, self._fit = window, fitter.prune(window, fit)
        return True

    def _finish(
        self, fit: Fit, sounding: Sounding, direct: Complex | None, acquired: bool, iterations: int
    ) -> Estimate:
        scale, averaged = self._scale, sounding.averaged * self._inverse_gain
        gains, powers = wiener_gains(fit.gains, fit.gram, fit.matched, fit.noise)
        if self._short:
            atoms = atoms_of(fit.frequencies, self._sizes, NO_PATTERNS)
            cascaded, noise, unmodelled = (gains[-1] @ atoms).reshape(self._shape), fit.noise, 0.0
            direct = self._least_squares.direct_path(sounding.channels, cascaded * scale)
        else:
            hint = min(self.noise_hint, sounding.noise_variance) / scale / scale / averaged
            cascaded, noise, unmodelled = self._misfit.apply(self._window, fit, gains, hint)
        if self._rank_one and min(self._shape[:2]) > 1:
            cascaded = rank_one_fit(cascaded)
        rms_gains = np.sqrt(powers) * scale
        return Estimate(
            self._groups.share_among_elements(cascaded * scale),
            dominant_feedback(self._groups, cascaded, None if direct is None else direct / scale),
            iterations=iterations,
            paths=Paths(fit.frequencies, gains[-1] * scale, rms_gains, unmodelled, acquired),
            direct=direct,
            noise_variance=noise * averaged * scale * scale,
        )
