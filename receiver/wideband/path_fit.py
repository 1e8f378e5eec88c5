"""Fits paths, each with a delay, a wavefront and a free gain for every pair of antennas."""

import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from receiver.wideband.delays import DelaySpace
from receiver.wideband.wavefronts import Wavefronts

_MOST_ROUNDS, _STEPS_A_ROUND, _LAST_STEPS = 12, 2, 6
# A peak this far under the strongest may be its sidelobe, so it waits for the next round.
_PEAK_SHARE, _PEAKS_A_ROUND = 0.3, 4
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 10.0
# Keeps two paths from cancelling each other with huge gains.
_LEAST_RIDGE = 1e-9


class Fit(NamedTuple):
    """K paths, for (L, A, P) values: delay coordinates, pairs of antennas and patterns."""

    places: Real
    """(K, 1 + terms): each path's delay, then the shape of its wavefront."""
    gains: Complex
    """(K, A)."""
    by_delay: tuple[Complex, Complex]
    by_pattern: Complex
    inverse_gram: Complex
    rest: Complex
    """(L, A, P): what the paths leave."""
    cost: float


def superpose(by_delay: Complex, gains: Complex, by_column: Complex) -> Complex:
    """(L, A, C) from (K, L), (K, A) and (K, C)."""
    rows = by_delay.T[:, None] * gains.T
    flat = rows.reshape(rows.shape[0] * rows.shape[1], len(gains)) @ by_column
    return flat.reshape(*rows.shape[:2], -1)


class PathFitter:
    """Adds the strongest peaks of what is left, refines all paths together, and drops idle ones."""

    def __init__(
        self, space: DelaySpace, fronts: Wavefronts, values: Complex, noise: float
    ) -> None:
        self._space, self._fronts, self._noise = space, fronts, noise
        self._values = fronts.varying(values)
        self._stiffness = np.append(0, fronts.stiffness) * noise / 2
        self._ridge = max(noise / (np.vdot(self._values, self._values).real + noise), _LEAST_RIDGE)
        # Noise alone explains this much in the best of all cells (Laurent and Massart's bound).
        pairs, surprise = values.shape[1], math.log(len(space.delays) * fronts.count)
        self._least_energy = noise * (pairs + math.sqrt(2 * pairs * surprise) + surprise)

    def fit(self, most: int, start: Real | None = None) -> Fit:
        """Up to `most` paths, beginning with the places in `start`."""
        fit = self._solve(np.zeros((0, len(self._stiffness))) if start is None else start)
        fit = self._refine(fit, _STEPS_A_ROUND)
        scanned = self._space.responses(self._space.delays)[0].conj()
        scanned /= math.sqrt(len(self._space.frequencies))
        for _ in range(_MOST_ROUNDS):
            if len(fit.places) >= most:
                break
            new = self._peaks(np.tensordot(scanned, fit.rest, 1))[: most - len(fit.places)]
            if not len(new):
                break
            grown = self._solve(np.vstack([fit.places, new]))
            grown = self._prune(self._refine(grown, _STEPS_A_ROUND))
            if grown.cost > fit.cost - self._least_energy / 2:
                break
            fit = grown
        return self._prune(self._refine(fit, _LAST_STEPS))

    def _peaks(self, at_delays: Complex) -> Real:
        energies = self._fronts.scan(at_delays)
        is_peak = energies > max(self._least_energy, _PEAK_SHARE * energies.max())
        for axis in range(energies.ndim):
            is_peak &= energies >= np.maximum(
                np.roll(energies, 1, axis), np.roll(energies, -1, axis)
            )
        cells = np.argwhere(is_peak)[np.argsort(-energies[is_peak])]
        if self._fronts.has_high_sidelobes:
            cells = cells[np.sort(np.unique(cells[:, 0] // 4, return_index=True)[1])]
        cells = cells[:_PEAKS_A_ROUND]
        return np.column_stack(
            [self._space.delays[cells[:, 0]], self._fronts.shapes_at(cells[:, 1:])]
        )

    def _solve(self, places: Real) -> Fit:
        """The best gains for these places."""
        by_delay, by_pattern = (
            self._space.responses(places[:, 0]),
            self._fronts.responses(places[:, 1:]),
        )
        delays, patterns = by_delay[0], by_pattern[:, 0]
        gram = (delays.conj() @ delays.T) * (patterns.conj() @ patterns.T)
        ridge = self._ridge * len(self._space.frequencies) * self._fronts.count * patterns.shape[1]
        inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
        matched = np.tensordot(delays.conj(), self._values, 1)
        gains = inverse @ np.vecdot(patterns[:, None], matched)
        rest = self._values - superpose(delays, gains, patterns)
        cost = np.vdot(rest, rest).real + ridge * np.vdot(gains, gains).real
        cost += np.sum(self._stiffness * places**2)
        return Fit(places, gains, by_delay, by_pattern, inverse, rest, float(cost))

    def _refine(self, fit: Fit, steps: int) -> Fit:
        """Levenberg–Marquardt on the places, with the gains projected out."""
        damping = _FIRST_DAMPING
        for _ in range(steps if len(fit.places) else 0):
            curvature, slope = self._normal_equations(fit)
            scales = np.diag(curvature.diagonal() + 1e-9 * curvature.diagonal().max() + 1e-300)
            while True:
                step = np.linalg.solve(curvature + damping * scales, slope)
                moved = self._solve(fit.places + step.reshape(fit.places.shape))
                if moved.cost < fit.cost:
                    break
                if (damping := damping * 20) > _MOST_DAMPING:
                    return fit
            fit, gain, damping = moved, fit.cost - moved.cost, damping / 5
            if gain < self._noise:
                break
        return fit

    def _normal_equations(self, fit: Fit) -> tuple[Real, Real]:
        """Each derivative is a product of a delay and a pattern factor, and so are their Grams."""
        count, width = fit.places.shape
        (delays, delay_slopes), patterns = fit.by_delay, fit.by_pattern[:, 0]
        left = np.repeat(delays[:, None], width, axis=1)
        left[:, 0] = delay_slopes
        left, right = left.reshape(count * width, -1), fit.by_pattern.reshape(count * width, -1)
        cross = (left.conj() @ delays.T) * (right.conj() @ patterns.T)
        gram = (left.conj() @ left.T) * (right.conj() @ right.T)
        gram -= cross @ fit.inverse_gram @ cross.conj().T
        gains, stiffness = fit.gains.repeat(width, axis=0), np.tile(self._stiffness, count)
        matched = np.vecdot(right[:, None], np.tensordot(left.conj(), fit.rest, 1))
        curvature = (gram * (gains.conj() @ gains.T)).real + np.diag(stiffness)
        return curvature, np.vecdot(gains, matched).real - stiffness * fit.places.ravel()

    def _prune(self, fit: Fit) -> Fit:
        while len(fit.places):
            own_energies = np.vecdot(fit.gains, fit.gains).real / fit.inverse_gram.diagonal().real
            if own_energies.min() > self._least_energy:
                break
            fit = self._solve(np.delete(fit.places, own_energies.argmin(), axis=0))
        return fit
