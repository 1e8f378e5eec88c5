"""Stage 1 of the enhanced receiver: paths carried from frame to frame, with a safety net."""

import math

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.training import training_design
from receiver.kernels.factorise import dominant_phases
from receiver.kernels.fallback import rank_one_fit
from receiver.kernels.harmonics import atoms_of, wiener_gains
from receiver.kernels.linalg import peak
from receiver.least_squares import LeastSquares
from receiver.misfit import MisfitFilter
from receiver.path_fit import NO_PATTERNS, Fit, PathFitter
from receiver.results import Estimate, Paths

_WINDOW_VALUES = 1 << 19
# The search over a long window is costly, and a path too weak to show in one frame can wait.
_FRAMES_A_SEARCH = 4


class PathEstimator:
    """Estimates R as a few paths, plus whatever else in the samples stands above the noise."""

    def __init__(self, config: LinkConfig) -> None:
        arrays, design = config.arrays, training_design(config)
        self._least_squares = LeastSquares(config)
        self._short = design.family == "short"
        self._shape = (arrays.bs_antennas, arrays.ue_antennas, config.elements)
        self._sizes = np.array([*self._shape[:2], config.irs.rows, config.irs.cols])
        patterns = np.ascontiguousarray(design.patterns.T) if self._short else NO_PATTERNS
        self._fitter = PathFitter(self._sizes, patterns, config.receiver.max_paths)
        values = arrays.bs_antennas * arrays.ue_antennas * (len(patterns) or config.elements)
        self._memory = min(config.receiver.memory, max(2, _WINDOW_VALUES // values))
        self._misfit = MisfitFilter(self._shape, rank_one=True)
        self._samples_averaged = design.streams if self._short else design.symbols
        self.reset()

    def reset(self) -> None:
        self._window: Complex = np.zeros((0, 0), complex)
        self._fit: Fit | None = None
        self._scale = 1.0
        self._unsearched_frames = 0
        self.noise_hint = math.inf
        """σ² as measured on the blocks. With M or Q of 1, training alone hardly shows it."""

    def estimate(self, samples: Complex) -> Estimate:
        """Add a frame's finite (M, T0) training samples."""
        least_squares, steps = self._least_squares, self._fitter.steps
        newest = least_squares.despread(samples) if self._short else least_squares.estimate(samples)
        size = peak(newest) or 1.0
        carried = 1e-4 < size / self._scale < 1e4
        if carried and self._fit is not None:
            carried = self._follow(self._fit, newest.reshape(1, -1) / self._scale)
        if not carried or self._fit is None:
            carried, self._scale = False, size
            self._window = newest.reshape(1, -1) / size
            self._fit = self._fitter.acquire(self._window)
        return self._finish(self._fit, not carried, self._fitter.steps - steps)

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

    def _finish(self, fit: Fit, acquired: bool, iterations: int) -> Estimate:
        scale, averaged = self._scale, self._samples_averaged
        gains, powers = wiener_gains(fit.gains, fit.gram, fit.matched, fit.noise)
        if self._short:
            atoms = atoms_of(fit.frequencies, self._sizes, NO_PATTERNS)
            cascaded, noise, unmodelled = (gains[-1] @ atoms).reshape(self._shape), fit.noise, 0.0
        else:
            hint = self.noise_hint / scale / scale / averaged
            cascaded, noise, unmodelled = self._misfit.apply(self._window, fit, gains, hint)
        if min(self._shape[:2]) > 1:
            cascaded = rank_one_fit(cascaded)
        paths = Paths(
            fit.frequencies, gains[-1] * scale, np.sqrt(powers) * scale, unmodelled, acquired
        )
        return Estimate(
            cascaded * scale,
            Feedback(dominant_phases(cascaded.reshape(-1, self._shape[2]))),
            iterations=iterations,
            paths=paths,
            noise_variance=noise * averaged * scale * scale,
        )
