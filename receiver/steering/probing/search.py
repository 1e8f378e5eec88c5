"""Finds the strongest path without a phase reference, and even without a lock.

Under a state s, W is g·a(ω)ᵀ·s for the path of spatial frequency ω, plus scatter from all others,
plus a direct path. All three are taken as Gaussian, and drawn anew for each measurement. That is
either W on both sides of a switch, or a power alone. Each pattern lights several directions, drawn
from the posterior so far.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from irs_link.surface.steering import frequency_grid
from receiver.steering.probing.jumps import Jump

# The path's power over the scatter's, in a power and in a switch, and the weight of a likelihood.
# These and the rest found the right path soonest, in rooms with three and six echoes.
_OVER_SCATTER_IN_POWER, _OVER_SCATTER, _WEIGHT = 1.4, 0.35, 1.1
# A walking user leaves a cell within a second or so.
_FORGETTING = 0.98
_MEMORY = 64
# The level may change once, as when a blocked path opens. This is the price of that, in nats.
_CHANGE_PRICE, _CHANGE_SPACING = 8.0, 3
_ELEMENTS_AN_ARM = 28
_QUIETEST = 5
_HINT_SHARE = 0.05


class _Evidence(NamedTuple):
    """For each cell, a Gaussian's exponent is energy·shares over the scatter's unknown level."""

    energy: float
    shares: Real
    log_volumes: Real
    values: int
    is_power: bool = False


class BeamSearch:
    """`hint` is the (down, across) frequency, in radians a group, of a path that may return."""

    def __init__(
        self,
        groups: Grouping,
        phase_set: PhaseSet,
        rng: np.random.Generator,
        hint: Real | None = None,
    ) -> None:
        self._phase_set, self._rng = phase_set, rng
        self._size = groups.rows, groups.cols
        self._grid = frequency_grid(self._size)
        self._arms = max(groups.count // _ELEMENTS_AN_ARM, 2)
        prior = np.full(np.prod(self._grid), 1 / np.prod(self._grid))
        if hint is not None:
            cell = np.round(hint / (2 * np.pi) * self._grid).astype(int)
            prior[np.ravel_multi_index(cell, self._grid, mode="wrap")] += _HINT_SHARE
        self._log_prior = np.log(prior)
        self._seen: deque[_Evidence] = deque(maxlen=_MEMORY)
        self._totals = np.zeros(3)
        """Over the switches: ‖W‖² and ‖s‖² at their middles, and ‖ΔW‖² / ‖Δs‖²."""
        self._switches = 0
        self._powers: deque[float] = deque(maxlen=_MEMORY)
        self._last_state: Complex = np.zeros(0, complex)
        self.posterior: Real = (prior / prior.sum()).reshape(self._grid)

    def add(self, vector: Complex, energy: float | None, power: float) -> None:
        """The `power` under the state `vector`, or else the `energy` of the step for that change.

        `power` includes the noise, which is taken to lie a little under the lowest of them.
        """
        self._powers.append(power)
        if (plain := np.vdot(vector, vector).real) > 0:
            volumes = 1 + _OVER_SCATTER_IN_POWER / plain * np.abs(self._beams(vector)) ** 2
            seen = power if energy is None else energy
            self._update(_Evidence(seen, 1 / (plain * volumes), np.log(volumes), 1, energy is None))

    def add_switch(self, before: Complex, after: Complex, jump: Jump, power: float) -> None:
        """The step and the mean of W across it share a phase, but not their scatter."""
        self._powers.append(power)
        states, channels = (
            (after - before, (after + before) / 2),
            (jump.change, jump.channel - jump.change / 2),
        )
        sizes, energies = (
            [np.vdot(x, x).real + 1e-300 for x in each] for each in (states, channels)
        )
        self._totals += energies[1], sizes[1], energies[0] / sizes[0]
        self._switches += 1
        # The direct path is in the mean only, as if from so many more elements.
        direct = self._totals[0] / self._totals[2] - self._totals[1] / self._switches
        sizes[1] += max(direct, 0) + 0.1 * len(after)
        step, mean = (
            self._beams(state) / size**0.5 for state, size in zip(states, sizes, strict=True)
        )
        white = np.array(channels) / np.sqrt(sizes)[:, None]
        gram = (white.conj() @ white.T / (energy := np.vdot(white, white).real + 1e-300)).tolist()
        gains = np.abs(step) ** 2, np.abs(mean) ** 2
        along = (
            gains[0] * gram[0][0].real
            + gains[1] * gram[1][1].real
            + 2 * (step * mean.conj() * gram[0][1]).real
        )
        volumes = 1 + _OVER_SCATTER * (gains[0] + gains[1])
        self._update(_Evidence(energy, 1 - _OVER_SCATTER * along / volumes, np.log(volumes), 2))

    def _beams(self, vector: Complex) -> Complex:
        return np.fft.fft2(vector.reshape(self._size), self._grid).ravel().astype(np.complex64)

    def _update(self, newest: _Evidence) -> None:
        self._seen.append(newest)
        energies, shares, log_volumes, values, is_power = map(
            np.array, zip(*self._seen, strict=True)
        )
        lowest, count = np.sort(self._powers)[:_QUIETEST], len(energies)
        energies = energies - is_power * (2 * lowest[0] - lowest.mean())
        if not (top := energies.max()) > 0:
            return
        weights = np.where(is_power, 1, _FORGETTING ** np.arange(count)[::-1]).astype(np.float32)
        exponents = (weights * (energies / top + 1e-9)).astype(np.float32)[:, None] * shares.astype(
            np.float32, copy=False
        )
        sums, counts = np.cumsum(exponents, axis=0), np.cumsum(weights * values, dtype=np.float32)
        scores = -counts[-1] * np.log(sums[-1] / counts[-1])
        if len(cuts := np.arange(count - _CHANGE_SPACING, _CHANGE_SPACING, -_CHANGE_SPACING)):
            earlier, early = sums[cuts - 1], counts[cuts - 1, None]
            later, late = np.maximum(sums[-1] - earlier, 1e-6 * sums[-1]), counts[-1] - early
            split = -early * np.log(earlier / early) - late * np.log(later / late)
            scores = np.maximum(scores, split.max(axis=0) - _CHANGE_PRICE / _WEIGHT)
        scores = _WEIGHT * (scores - weights @ log_volumes) + self._log_prior
        chances = np.exp(scores - scores.max())
        self.posterior = (chances / chances.sum()).reshape(self._grid)

    def best(self) -> tuple[Real, float]:
        """The likeliest frequency, and the chance that it or its mirror is right within a cell."""
        cell = np.array(np.unravel_index(self.posterior.argmax(), self._grid))
        near = np.zeros(self._grid, bool)
        for centre in (cell, -cell):
            down, across = (centre[:, None] + [-1, 0, 1]) % np.array(self._grid)[:, None]
            near[down[:, None], across] = True
        return 2 * np.pi * cell / self._grid, float(self.posterior[near].sum())

    def next_state(self) -> Complex:
        """(groups,) a beam with an arm towards each of a few draws from the posterior."""
        (rows, cols), rng = self._size, self._rng
        cells = rng.choice(self.posterior.size, self._arms, p=self.posterior.ravel())
        cells, draws = np.unique(cells, return_counts=True)
        arms = np.zeros(self._grid, complex)
        arms.flat[cells] = draws**0.5 * np.exp(2j * np.pi * rng.random(len(cells)))
        wanted = np.fft.ifft2(arms)[:rows, :cols].ravel()
        state = self._phase_set.furthest_along(wanted)
        if np.array_equal(state, self._last_state):  # that would be no switch, and teach nothing
            state = self._phase_set.furthest_along(-wanted)
        self._last_state = state
        return state
