"""Finds how many paths a window of frames holds, and their frequencies."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from receiver.estimation.paths.harmonics import leftover, refine, significance
from receiver.estimation.paths.search import best_start, grid_energy

_TOLERANCE = 0.5
_MAX_STEPS = 20
_CANDIDATE_CELLS = 8
# Up to this many rows and columns together, plain sums are quicker than an FFT.
_LARGEST_DIRECT_GRID = 48
_SPECTRUM_VALUES_AT_ONCE = 1 << 19
# A path stays until its evidence falls to this share of what a new one must show.
_KEEP_SHARE = 0.7
_FALSE_ALARMS = 0.003


class Fit(NamedTuple):
    """Paths on a window of I frames of D values each."""

    frequencies: Real
    """(R, 4)."""
    atoms: Complex
    """(R, D)."""
    gains: Complex
    """(I, R)."""
    gram: Complex
    matched: Complex
    residual: Complex
    """(I, D)."""
    error: float
    free_share: float
    """The share of the noise that stays in the residual."""
    noise: float
    """The noise variance, if the paths explain all else."""
    ridge: float
    """For the next refinement. It expects no gain far above the whole signal, so that close paths
    cannot cancel wildly."""


@cache
def _grid_steering(size: int, points: int) -> Complex:
    """(points, size) conjugate steering vectors at evenly spaced frequencies."""
    return np.array(
        np.exp(2j * np.pi / points * np.outer(np.arange(points), np.arange(size))), np.complex64
    )


def _fft_energy(surfaces: Complex, grid: tuple[int, ...]) -> Real:
    """Σ |bᴴ·surface|² on the `grid`, a few of the (·, rows, cols) surfaces at a time."""
    energy, step = np.zeros(grid), max(1, _SPECTRUM_VALUES_AT_ONCE // math.prod(grid))
    for first in range(0, len(surfaces), step):
        some = surfaces[first : first + step].astype(np.complex64)
        parts = np.fft.ifft2(some, grid, norm="forward").view(np.float32)
        squares = np.einsum("iab,iab->ab", parts, parts)
        energy += squares[:, ::2] + squares[:, 1::2]
    return energy


class PathFitter:
    """Adds and removes paths by a likelihood-ratio test, refining all of them after each change.

    Windows must be scaled to about unit peak.

    Args:
        sizes: M, Q, rows and cols.
        patterns: (P, N) for short training; empty when the window holds the elements themselves.
        max_paths: the most to fit.
    """

    def __init__(self, sizes: Integers, patterns: Complex, max_paths: int) -> None:
        self._sizes, self._patterns = sizes, patterns
        antennas, streams, rows, cols = sizes.tolist()
        values = antennas * streams * (len(patterns) or rows * cols)
        self.max_paths = max(1, min(max_paths, values // 4))
        fineness = 4 if len(patterns) else 2
        self._grid = tuple(fineness * size if size > 1 else 1 for size in (rows, cols))
        self._steering = None
        if rows + cols <= _LARGEST_DIRECT_GRID:
            self._steering = (
                _grid_steering(rows, self._grid[0]),
                _grid_steering(cols, self._grid[1]),
            )
        self._atom_energy = self._pattern_energy() + 1e-9 if len(patterns) else 1.0
        # Off the grid, noise has several chances in each cell of each axis.
        self._cells = math.prod(2 * size if size > 1 else 1 for size in sizes.tolist())
        self.steps = 0
        """Levenberg–Marquardt steps taken so far."""

    def refine(self, window: Complex, frequencies: Real, ridge: float) -> Fit:
        frequencies = frequencies.copy()
        atoms, gains, gram, matched, steps = refine(
            window, frequencies, self._sizes, self._patterns, ridge, _TOLERANCE, _MAX_STEPS
        )
        self.steps += steps
        residual, error, signal = leftover(window, atoms, gains, matched)
        free = max(window.size - gains.size - 2 * len(frequencies), 1)
        noise = error / free + 1e-16
        ridge = noise * float(gram[0, 0].real) / (signal + noise)
        return Fit(
            frequencies,
            atoms,
            gains,
            gram,
            matched,
            residual,
            error,
            free / window.size,
            noise,
            ridge,
        )

    def acquire(self, window: Complex) -> Fit:
        """Start from nothing. There is always one path, however weak."""
        return self.grow(window, self.refine(window, self._search(window)[0], 0.0))

    def grow(self, window: Complex, fit: Fit) -> Fit:
        """Add paths while each explains more than noise would."""
        threshold = self._threshold(len(window))
        while len(fit.frequencies) < self.max_paths and fit.noise > 1e-14:
            start, energy = self._search(fit.residual)
            # Refinement finds more than the grid does, but rarely twice as much.
            if energy < 0.5 * (threshold + len(window)) * fit.noise and not len(self._patterns):
                break
            larger = self.refine(window, np.vstack([fit.frequencies, start]), fit.ridge)
            if fit.error - larger.error < threshold * larger.noise:
                break
            fit = larger
        return fit

    def prune(self, window: Complex, fit: Fit) -> Fit:
        """Remove paths that no longer earn their place."""
        frames = len(window)
        threshold = frames + _KEEP_SHARE * (self._threshold(frames) - frames)
        while len(fit.frequencies) > 1:
            evidence = significance(fit.gains, fit.gram, fit.ridge)
            weakest = evidence.argmin()
            if evidence[weakest] > threshold * fit.noise:
                break
            fit = self.refine(window, np.delete(fit.frequencies, weakest, 0), fit.ridge)
        return fit

    def exchange(self, window: Complex, fit: Fit) -> Fit:
        """Look for each path afresh. Few patterns give sidelobes on which a fit can stick."""
        threshold = self._threshold(len(window))
        for _ in range(len(fit.frequencies) if len(fit.frequencies) > 1 else 0):
            rest = self.refine(window, fit.frequencies[1:], fit.ridge)
            if rest.error - fit.error < threshold * fit.noise and len(rest.frequencies) > 1:
                fit = rest
                continue
            start = np.vstack([rest.frequencies, self._search(rest.residual)[0]])
            turned = self.refine(window, np.roll(fit.frequencies, -1, 0), fit.ridge)
            fit = min(self.refine(window, start, fit.ridge), turned, key=lambda f: f.error)
        return fit

    def cost(self, fit: Fit) -> float:
        """Ranks fits with different numbers of paths: the lower, the better."""
        penalty = len(fit.frequencies) * self._threshold(len(fit.gains))
        return fit.residual.size * math.log(fit.error + 1e-300) + penalty

    def weakest_over_threshold(self, fit: Fit) -> float:
        """The evidence for the weakest path, over what a new one must show."""
        evidence = significance(fit.gains, fit.gram, fit.ridge).min() / fit.noise
        return float(evidence) / self._threshold(len(fit.gains))

    def _threshold(self, frames: int) -> float:
        """The energy, in noise variances, that the best of all atoms rarely takes from noise."""
        # The tail of Gamma(frames), by Wilson and Hilferty's cube of a normal variable.
        rarity = math.log(self._cells / _FALSE_ALARMS)
        normal = math.sqrt(max(2 * rarity - math.log(4 * math.pi * rarity), 1.0))
        return frames * (1 - 1 / (9 * frames) + normal / (3 * math.sqrt(frames))) ** 3

    def _spectrum(self, rows: Complex) -> Real:
        """Σ |bᴴ·row|² over (·, N) rows, for the surface's steering vectors b on the grid."""
        surface = rows.reshape(-1, *self._sizes[2:])
        if self._steering is not None:
            return grid_energy(surface, *self._steering)
        return _fft_energy(surface, self._grid).ravel()

    def _pattern_energy(self) -> Real:
        """The `_spectrum` of the conjugate patterns: how brightly they light each direction."""
        if self._steering is not None:
            return self._spectrum(self._patterns.conj())
        # An autocorrelation spans under twice the surface, so a coarser grid already holds it all.
        rows, cols = self._sizes[2:].tolist()
        coarse = _fft_energy(self._patterns.reshape(-1, rows, cols), (2 * rows, 2 * cols))
        lags = np.ix_(np.arange(1 - rows, rows), np.arange(1 - cols, cols))
        correlation = np.zeros(self._grid, complex)
        correlation[lags] = np.fft.ifft2(coarse)[lags]
        # Summing the other way round mirrors the grid, as conjugating the patterns would.
        energy: Real = np.abs(np.fft.ifft2(correlation, norm="forward")).ravel()
        return energy

    def _search(self, residual: Complex) -> tuple[Real, float]:
        rows = residual
        if len(self._patterns):
            rows = (residual.reshape(-1, len(self._patterns)).conj() @ self._patterns).conj()
        spectrum = self._spectrum(rows) / self._atom_energy
        strongest = np.argsort(spectrum)[-_CANDIDATE_CELLS:]
        cells = np.zeros((len(strongest), 4))
        cells[:, 2:] = 2 * np.pi * np.transpose(np.divmod(strongest, self._grid[1])) / self._grid
        return best_start(residual, cells, self._sizes, self._patterns)
