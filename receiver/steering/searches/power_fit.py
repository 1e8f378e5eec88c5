"""Each element's coefficient from readings of power alone: phase retrieval, and its patterns.

A reading is a = |d + r·s + w|, for noise w. Expectation propagation (Minka 2001; as in prVAMP,
Metzler et al. 2017) stands a complex Gaussian observation in for it. Its phase is the one that all
other readings predict, so that no reading can confirm its own.
"""

import math
from copy import deepcopy

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import i0e, i1e

from irs_link.arrays import Complex, Real
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from irs_link.surface.steering import frequency_grid
from receiver.steering.probing.search import BeamSearch
from receiver.steering.searches.angular_fit import AngularFit, Posterior
from receiver.steering.searches.best_state import best_state

# The fit starts once the strongest path is this likely, or else after the most patterns.
_LEAST_SEARCH, _MOST_SEARCH, _SURE = 16, 72, 0.95
_READINGS_A_FIT, _FIT_GROWTH, _ROUNDS, _FIRST_ROUNDS, _DRAWS = 7, 16, 4, 6, 12
_MOST_VALUES = 1 << 23
_DAMPING, _OUTLIER = 0.6, 6.0
# Bounds on the share of its prediction's variance that a reading removes: each, and their mean.
_LEAST_WEIGHT, _MOST_WEIGHT, _LEAST_MEAN_WEIGHT = 0.2, 0.95, 0.1
# A meter's jitter is in dB, so on the full beam it hides a probe. A pattern is a beam of about
# this many times the amplitude of a random one, which is enough of a phase reference.
_BEAM_AMPLITUDE = 4.5
_USUAL_JITTER_DB, _LEAST_JITTER_DB = 0.6, 0.5
# The level drifts over about so many readings. The prior of no drift weighs as much as so many.
_DRIFT_READINGS, _DRIFT_POOLING = 25, 1.0
_NEPERS_A_DB = np.log(10) / 20


class PowerFit:
    """States are (G,)."""

    def __init__(self, groups: Grouping, phase_set: PhaseSet, rng: np.random.Generator) -> None:
        self._size, self._phase_set, self._rng = (groups.rows, groups.cols), phase_set, rng
        self._search = BeamSearch(groups, phase_set, rng)
        self._memory = max(_MOST_VALUES // math.prod(frequency_grid(self._size)), _MOST_SEARCH)
        self._states: list[Complex] = []
        self._decibels: list[float] = []
        self._jitter = _USUAL_JITTER_DB * _NEPERS_A_DB
        self._retrieval: _Retrieval | None = None
        self._fitted = 0

    @property
    def count(self) -> int:
        return len(self._states)

    def add(self, state: Complex, power_db: float, jitter_db: float | None) -> None:
        self._states.append(state)
        self._decibels.append(power_db)
        if jitter_db is not None:
            self._jitter = max(jitter_db, _LEAST_JITTER_DB) * _NEPERS_A_DB
        if self._retrieval is None:
            self._search.add(state, None, 10 ** ((power_db - self._decibels[0]) / 10))
            is_sure = self.count >= _LEAST_SEARCH and self._search.best()[1] > _SURE
            is_due = is_sure or self.count >= _MOST_SEARCH
        else:
            is_due = self.count - self._fitted >= max(_READINGS_A_FIT, self.count // _FIT_GROWTH)
        if is_due:
            self._retrieval, self._fitted = self._refitted(self._retrieval), self.count

    def next_state(self) -> Complex:
        """A weak beam on a draw from the posterior, at any common phase, among random states."""
        if self._retrieval is None:
            return self._search.next_state()
        posterior, rng = self._retrieval.posterior, self._rng
        drawn = posterior.cascaded[0] + rng.choice(posterior.errors)[:-1]
        beam = drawn.conj() / (np.linalg.norm(drawn) + 1e-300) * np.exp(2j * np.pi * rng.random())
        scatter = rng.normal(0, 0.5**0.5, (len(beam), 2)).view(complex)[:, 0]
        return self._phase_set.furthest_along(
            min(_BEAM_AMPLITUDE, len(beam) ** 0.5) * beam + scatter
        )

    def best(self) -> Complex:
        """It changes nothing, so asking does not alter the search."""
        retrieval = self._refitted(deepcopy(self._retrieval))
        return best_state(*retrieval.channel, self._phase_set)[0]

    def _refitted(self, retrieval: "_Retrieval | None") -> "_Retrieval":
        states, decibels = np.array(self._states[-self._memory :]), self._decibels[-self._memory :]
        rounds = _FIRST_ROUNDS if retrieval is None else _ROUNDS
        retrieval = retrieval or _Retrieval(self._size, self._phase_set, states, np.array(decibels))
        retrieval.take(states, np.array(decibels), self.count)
        for _ in range(rounds):
            retrieval.improve(self._jitter)
        return retrieval


class _Retrieval:
    """Amplitudes are in the unit of the first readings' RMS, which is also the prior of d."""

    def __init__(
        self, size: tuple[int, int], phase_set: PhaseSet, states: Complex, decibels: Real
    ) -> None:
        self._offset = phase_set.states.mean() if len(phase_set.states) else 0
        top = decibels.max()
        self._unit_db = top + 10 * np.log10(np.mean(10 ** ((decibels - top) / 10)))
        amplitudes = np.exp((decibels - self._unit_db) * _NEPERS_A_DB)
        frequency, path, direct = _strongest_path(size, states - self._offset, amplitudes)
        self._fit = AngularFit(size, np.random.default_rng(0), 2 * abs(path[0]) ** 2, frequency)
        errors = np.append(0.65 * abs(path[0]) * np.ones(len(path)), 0)[None]
        self.posterior = Posterior(path[None], np.array([direct]), errors, np.zeros(0))
        self._is_first, self._added, self._floor = True, 0, 0.01 * float(np.vdot(path, path).real)
        # For each reading: what the others predict, and the observation that stands in for it.
        self._predicted, self._variances = np.zeros(0, complex), np.zeros(0)
        self._observed, self._precisions = np.zeros(0, complex), np.zeros(0)

    @property
    def channel(self) -> tuple[Complex, Complex]:
        """(1, G) and (1,)."""
        cascaded = self.posterior.cascaded
        return cascaded, self.posterior.direct - self._offset * cascaded.sum()

    def take(self, states: Complex, decibels: Real, added: int) -> None:
        """The newest readings, of `added` in all."""
        self._rows = np.column_stack([states - self._offset, np.ones(len(states))])
        self._amplitudes = np.exp((decibels - self._unit_db) * _NEPERS_A_DB)
        kept, self._added = max(len(states) - (added - self._added), 0), added
        new, posterior = self._rows[kept:], self.posterior
        if self._is_first:
            variances = np.abs(new) ** 2 @ np.abs(posterior.errors[0]) ** 2
        else:
            variances = np.mean(np.abs(new @ posterior.errors.T) ** 2, axis=1)
        old = slice(len(self._predicted) - kept, None)
        predicted = new @ np.append(posterior.cascaded, posterior.direct)
        self._predicted = np.append(self._predicted[old], predicted)
        self._variances = np.append(
            self._variances[old], (variances + np.mean(variances)) / 2 if len(new) else []
        )
        self._observed, self._precisions = self._observed[old], self._precisions[old]
        self._is_first = False

    def improve(self, jitter: float) -> None:
        predicted, variances = self._predicted, self._variances
        amplitudes = self._amplitudes / self._drift(jitter)
        total = variances + 2 * (jitter * amplitudes) ** 2 + self._floor
        total *= np.maximum((amplitudes - np.abs(predicted)) ** 2 / total / _OUTLIER, 1)
        # Given its amplitude, a complex Gaussian has a von Mises phase.
        concentration = 2 * amplitudes * np.abs(predicted) / total
        resultant = i1e(concentration) / i0e(concentration)
        misses = amplitudes * resultant * np.exp(1j * np.angle(predicted)) - predicted
        exact = 1 - amplitudes**2 * (1 - resultant**2) / total
        weights = np.clip(exact, _LEAST_WEIGHT, _MOST_WEIGHT)
        mean = max(np.maximum(exact, -3).mean(), _LEAST_MEAN_WEIGHT)
        weights = np.minimum(weights * mean / weights.mean(), _MOST_WEIGHT)
        self._learn_floor(np.abs(misses) ** 2 / total, exact, self._floor / total)

        precisions, old = 1 / (total / weights - variances), len(self._precisions)
        pulls = precisions * (predicted + misses / weights)
        precisions[:old] += (1 - _DAMPING) * (self._precisions - precisions[:old])
        pulls[:old] += (1 - _DAMPING) * (self._precisions * self._observed - pulls[:old])
        self._precisions, self._observed, scales = precisions, pulls / precisions, precisions**0.5
        self.posterior = posterior = self._fit.fit(
            self._rows * scales[:, None], (self._observed * scales)[:, None], _DRAWS
        )
        fitted = self._rows @ np.append(posterior.cascaded, posterior.direct)
        leverages = posterior.leverages
        self._predicted = (fitted - leverages * self._observed) / (1 - leverages)
        self._variances = leverages / (1 - leverages) / precisions

    def _learn_floor(self, shown: Real, expected: Real, shares: Real) -> None:
        """Power that no coefficient explains: noise, or other antennas and frequencies.

        It is in every reading. Unbounded, it would explain them all before a fit can begin.
        """
        excess = (shares @ shown + 3) / (max(float(shares @ expected), 0) + 3)
        most = np.quantile(self._amplitudes, 0.05) ** 2
        self._floor = float(np.clip(self._floor * excess**0.5, 1e-6, max(most, 1e-6)))

    def _drift(self, jitter: float) -> Real:
        """The slow gain of each reading over what the others predict."""
        expected = np.abs(self._predicted) ** 2 + self._variances / 2 + self._floor
        weights = 1 / (jitter**2 + (self._variances + self._floor) / expected)
        misses = np.log(self._amplitudes**2 / expected + 1e-12) / 2
        misses = np.clip(misses - np.average(misses, weights=weights), -1, 1)
        pulls, total = gaussian_filter1d([weights * misses, weights], _DRIFT_READINGS)
        return np.asarray(np.exp(pulls / (total + _DRIFT_POOLING * weights.mean())))


def _strongest_path(
    size: tuple[int, int], states: Complex, amplitudes: Real
) -> tuple[Real, Complex, complex]:
    """The plane wave and the direct path that fit the readings' logarithms best.

    Returns the wave's frequency, its (G,) coefficients, and d.
    """
    grid, swing = frequency_grid(size), np.sqrt(np.mean(np.abs(states) ** 2) * states.shape[1])
    beams = np.fft.fft2(states.reshape(-1, *size), grid).reshape(len(states), -1) / swing
    # What one path leaves out fills the nulls, in the readings and in the model.
    levels = np.log(amplitudes**2 + 0.2 * np.median(amplitudes**2))[:, None].astype(np.float32)
    turns, found = np.exp(2j * np.pi * np.arange(8) / 8), []
    for direct in np.append(0, np.outer([0.7, 1.5, 4, 12], turns)).tolist():
        powers = np.abs(beams.astype(np.complex64) + direct) ** 2
        misses = levels - np.log(powers + 0.8 + 0.2 * abs(direct) ** 2)
        cell = int((costs := misses.var(axis=0)).argmin())
        found.append((costs[cell], cell, direct, float(np.exp(misses[:, cell].mean() / 2))))
    _, cell, direct, gain = min(found, key=lambda each: each[0])
    frequency = 2 * np.pi * np.array(np.unravel_index(cell, grid)) / grid
    wave = np.exp(-1j * np.indices(size).reshape(2, -1).T @ frequency)
    return frequency, gain / swing * wave, gain * direct
