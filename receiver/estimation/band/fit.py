"""Fits paths, each with a delay, a wavefront and a free gain for every pair of antennas."""

import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from receiver.estimation.band.delays import DelaySpace
from receiver.estimation.band.wavefronts import Wavefronts

_MOST_ROUNDS, _STEPS_A_ROUND, _LAST_STEPS = 12, 2, 6
# A peak this far under the strongest may be its sidelobe, so it waits for the next round.
_PEAK_SHARE, _PEAKS_A_ROUND = 0.3, 4
_STEPS_APART = 4
# Early picks may be wrong, which shows only once the right ones have joined them.
_SPARE_PATHS = 8
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 10.0
# Keeps two paths from cancelling each other with huge gains.
_LEAST_RIDGE = 1e-9
# Radians over a training: the spread expected of what the front end leaves of the carrier offset.
_USUAL_CFO = 0.5
# In standard deviations. A false CFO costs far more than a faint one that is missed.
_CLEAR_CFO = 6.0
# The share of a dense scene that paths may explain beyond the usual.
_LUCK = 0.15
# Earlier paths that leave more than this share of the channel are no place to start.
_STALE_SHARE = 0.1


class BandFit(NamedTuple):
    """K paths, for (L, A, P) values: delay coordinates, pairs of antennas and patterns."""

    places: Real
    """(K, 1 + terms): each path's delay, then the shape of its wavefront."""
    cfo: float
    """The residual carrier frequency offset, in radians over the training."""
    derotated: Complex
    """(L, A, P): the values without that."""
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
    flat: Complex = rows.reshape(rows.shape[0] * rows.shape[1], len(gains)) @ by_column
    return flat.reshape(*rows.shape[:2], -1)


def derotate(values: Complex, cfo: float) -> Complex:
    """(..., P) values as they would have been in the middle of the training."""
    return np.array(values * np.exp(-1j * cfo * _moments(values.shape[-1])))


def _moments(patterns: int) -> Real:
    return (np.arange(patterns) + 0.5) / patterns - 0.5


class BandPathFitter:
    """Adds the strongest peaks of what is left, refines all paths together, and drops idle ones."""

    def __init__(
        self, space: DelaySpace, fronts: Wavefronts, values: Complex, noise: float
    ) -> None:
        self._space, self._fronts, self._noise = space, fronts, noise
        self._values, varying = values, fronts.varying(values)
        self._stiffness = np.append(0, fronts.stiffness) * noise / 2
        self._ridge = max(noise / (np.vdot(varying, varying).real + noise), _LEAST_RIDGE)
        self._cfo_stiffness, self._fits_cfo = noise / 2 / _USUAL_CFO**2, True
        # Noise alone explains this much in the best of all cells (Laurent and Massart's bound).
        pairs, surprise = values.shape[1], math.log(len(space.delays) * fronts.count)
        self._least_energy = noise * (pairs + math.sqrt(2 * pairs * surprise) + surprise)

    def fit(self, most: int, earlier: Real | None = None) -> BandFit:
        """Up to `most` paths. The places of an `earlier` fit spare most of the search."""
        start = None if earlier is None else self._resumed(earlier)
        if start is None:
            start = self._refine(
                self._solve(np.zeros((0, len(self._stiffness))), 0.0), _STEPS_A_ROUND
            )
        fit = self._grow(start, most + _SPARE_PATHS)
        fit = self._prune(self._refine(self._prune(fit, most), _LAST_STEPS))
        if not self._has_clear_cfo(fit):
            self._fits_cfo = False
            fit = self._refine(self._solve(fit.places, 0.0), _STEPS_A_ROUND)
        return fit

    def misfit(self, fit: BandFit) -> float:
        """The channel that the paths leave, over what as many would leave of a dense scene."""
        values, noise = self._fronts.varying(fit.derotated), self._noise
        unknowns = fit.gains.size + fit.places.size / 2
        freedom = max(values[..., 0].size * self._fronts.freedom - unknowns, 1)
        left = max(np.vdot(fit.rest, fit.rest).real - noise * freedom, noise * freedom**0.5)
        whole = max(np.vdot(values, values).real - noise * (freedom + unknowns), 0.0)
        by_chance = max(self._left_by_chance(fit) - _LUCK, 0.0)
        return float(left / (whole * by_chance + 1e-9 * left))

    def _left_by_chance(self, fit: BandFit) -> float:
        """Paths that share a delay share the patterns, and enough of them fit any scene."""
        if not len(fit.places):
            return 1.0
        delays, weights = fit.by_delay[0], np.linalg.norm(fit.gains, axis=1) + 1e-300
        likeness = np.abs(delays.conj() @ delays.T / len(self._space.frequencies)) ** 2
        crowd = np.average(likeness.sum(axis=1), weights=weights)
        unknowns = crowd * (1 + len(self._fronts.stiffness) / 2 / fit.gains.shape[1])
        return float(max(1 - unknowns / self._fronts.freedom, 0.0) ** 2)

    def _resumed(self, places: Real) -> BandFit | None:
        """None if the scene, or the front end's timing, has moved too far."""
        fit = self._refine(self._solve(places, 0.0), _STEPS_A_ROUND)
        values = self._fronts.varying(fit.derotated)
        noise = self._noise * values.size
        left, whole = np.vdot(fit.rest, fit.rest).real, np.vdot(values, values).real
        return self._prune(fit) if left - noise < _STALE_SHARE * (whole - noise) else None

    def _grow(self, fit: BandFit, most: int) -> BandFit:
        scanned = self._space.responses(self._space.delays)[0].conj()
        scanned /= math.sqrt(len(self._space.frequencies))
        for _ in range(_MOST_ROUNDS):
            if len(fit.places) >= most:
                break
            new = self._peaks(np.tensordot(scanned, fit.rest, 1))[: most - len(fit.places)]
            if not len(new):
                break
            grown = self._solve(np.vstack([fit.places, new]), fit.cfo)
            grown = self._prune(self._refine(grown, _STEPS_A_ROUND))
            if grown.cost > fit.cost - self._least_energy / 2:
                break
            fit = grown
        return fit

    def _peaks(self, at_delays: Complex) -> Real:
        energies = self._fronts.scan(at_delays)
        is_peak = energies > max(self._least_energy, _PEAK_SHARE * energies.max())
        for axis in range(energies.ndim):
            is_peak &= energies >= np.maximum(
                np.roll(energies, 1, axis), np.roll(energies, -1, axis)
            )
        cells = np.argwhere(is_peak)[np.argsort(-energies[is_peak])]
        if self._fronts.has_high_sidelobes:
            # Any further peak near a delay may be one of them.
            cells = cells[np.sort(np.unique(cells[:, 0] // _STEPS_APART, return_index=True)[1])]
        cells = cells[:_PEAKS_A_ROUND]
        return np.column_stack(
            [self._space.delays[cells[:, 0]], self._fronts.shapes_at(cells[:, 1:])]
        )

    def _solve(self, places: Real, cfo: float) -> BandFit:
        """The best gains for these places."""
        by_delay, by_pattern = (
            self._space.responses(places[:, 0]),
            self._fronts.responses(places[:, 1:]),
        )
        delays, patterns = by_delay[0], by_pattern[:, 0]
        gram = (delays.conj() @ delays.T) * (patterns.conj() @ patterns.T)
        ridge = self._ridge * len(self._space.frequencies) * self._fronts.count * patterns.shape[1]
        inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
        derotated = derotate(self._values, cfo)
        values = self._fronts.varying(derotated)
        matched = np.tensordot(delays.conj(), values, 1)
        gains = inverse @ np.vecdot(patterns[:, None], matched)
        rest = values - superpose(delays, gains, patterns)
        cost = np.vdot(rest, rest).real + ridge * np.vdot(gains, gains).real
        cost += np.sum(self._stiffness * places**2) + self._cfo_stiffness * cfo**2
        return BandFit(
            places, cfo, derotated, gains, by_delay, by_pattern, inverse, rest, float(cost)
        )

    def _refine(self, fit: BandFit, steps: int) -> BandFit:
        """Levenberg–Marquardt on the places and the CFO, with the gains projected out."""
        damping = _FIRST_DAMPING
        for _ in range(steps):
            curvature, slope = self._normal_equations(fit)
            scales = np.diag(curvature.diagonal() + 1e-9 * curvature.diagonal().max() + 1e-300)
            while True:
                step = np.linalg.solve(curvature + damping * scales, slope)
                places = fit.places + step[:-1].reshape(fit.places.shape)
                moved = self._solve(places, fit.cfo + step[-1])
                if moved.cost < fit.cost:
                    break
                if (damping := damping * 20) > _MOST_DAMPING:
                    return fit
            fit, gain, damping = moved, fit.cost - moved.cost, damping / 5
            if gain < self._noise:
                break
        return fit

    def _normal_equations(self, fit: BandFit) -> tuple[Real, Real]:
        """Each derivative is a product of a delay and a pattern factor, and so are their Grams."""
        count, width = fit.places.shape
        (delays, delay_slopes), patterns = fit.by_delay, fit.by_pattern[:, 0]
        # Of a path's derivatives only the first has a delay factor of its own.
        left = np.vstack([delay_slopes, delays])
        rows = (np.arange(count)[:, None] + count * (np.arange(width) > 0)).ravel()
        likeness = (left.conj() @ left.T)[rows]
        right = fit.by_pattern.reshape(count * width, patterns.shape[1])
        gram = right.conj() @ right.T
        cross = likeness[:, count:] * gram[:, ::width]
        gram *= likeness[:, rows]
        gram -= cross @ fit.inverse_gram @ cross.conj().T
        gains, by_cfo = fit.gains.repeat(width, axis=0), self._cfo_derivative(fit)

        def along_places(values: Complex) -> Real:
            matched = np.tensordot(left.conj(), values, 1)
            matched = matched.reshape(2, *fit.gains.shape, values.shape[-1])
            weighed = (fit.gains.conj()[:, None] @ matched)[:, :, 0]
            return np.array(np.vecdot(right, np.concatenate(weighed)[rows]).real)

        stiffness = np.append(np.tile(self._stiffness, count), self._cfo_stiffness)
        curvature = np.diag(stiffness)
        curvature[:-1, :-1] += (gram * (gains.conj() @ gains.T)).real
        curvature[-1, :-1] = curvature[:-1, -1] = along_places(by_cfo)
        curvature[-1, -1] += np.vdot(by_cfo, by_cfo).real
        slope = np.append(along_places(fit.rest), np.vdot(by_cfo, fit.rest).real)
        return curvature, slope - stiffness * np.append(fit.places, fit.cfo)

    def _cfo_derivative(self, fit: BandFit) -> Complex:
        """(L, A, P), less what the gains could take up."""
        if not self._fits_cfo:
            return np.zeros_like(fit.rest)
        turned = self._fronts.varying(1j * _moments(fit.derotated.shape[-1]) * fit.derotated)
        delays, patterns = fit.by_delay[0], fit.by_pattern[:, 0]
        matched = np.vecdot(patterns[:, None], np.tensordot(delays.conj(), turned, 1))
        return turned - superpose(delays, fit.inverse_gram @ matched, patterns)

    def _has_clear_cfo(self, fit: BandFit) -> bool:
        """Against all that the paths leave, since unmodelled channel can look like a CFO too."""
        by_cfo, curvature = self._cfo_derivative(fit), self._normal_equations(fit)[0]
        patterns, energy = by_cfo.shape[-1], np.vdot(by_cfo, by_cfo).real + 1e-300
        overlaps = by_cfo.reshape(-1, patterns).conj().T @ fit.rest.reshape(-1, patterns)
        spread = max(np.vdot(overlaps, overlaps).real / patterns / energy, self._noise)
        curvature += np.diag(1e-9 * curvature.diagonal() + 1e-300)
        # Rounding makes it negative where the paths can take up any CFO.
        variance = spread / 2 * np.linalg.inv(curvature)[-1, -1]
        return bool(fit.cfo**2 * self._left_by_chance(fit) > _CLEAR_CFO**2 * variance > 0)

    def _prune(self, fit: BandFit, most: float = math.inf) -> BandFit:
        while len(fit.places):
            own_energies = np.vecdot(fit.gains, fit.gains).real / fit.inverse_gram.diagonal().real
            if own_energies.min() > self._least_energy and len(fit.places) <= most:
                break
            fit = self._solve(np.delete(fit.places, own_energies.argmin(), axis=0), fit.cfo)
        return fit
