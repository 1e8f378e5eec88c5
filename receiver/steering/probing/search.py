"""Finds the strongest path from energies alone, so it needs no phase reference and no lock.

Each measurement is the energy of Σ v[n]·R[n], where v is a state or the change between two. For a
path of spatial frequency ω it is expected in proportion to ρ·|a(ω)ᵀ·v|² + (1 − ρ)·‖v‖², with a
Gamma spread. Each pattern lights several directions, drawn from the posterior so far.
"""

from collections import deque

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet

# The path's share ρ of the energy, and the shape of the Gamma distribution.
_SHARE, _SHAPE = 0.42, 1.0
_MEMORY = 64
# The level may change once, as when a blocked path opens. This is the price of that, in nats.
_CHANGE_PRICE, _CHANGE_SPACING = 8.0, 3
_ELEMENTS_AN_ARM = 40
_QUIETEST = 5
_HINT_SHARE = 0.05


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
        self._grid = tuple(2 * size - (size == 1) for size in self._size)
        self._arms = max(groups.count // _ELEMENTS_AN_ARM, 2)
        prior = np.full(np.prod(self._grid), 1 / np.prod(self._grid))
        if hint is not None:
            cell = np.round(hint / (2 * np.pi) * self._grid).astype(int)
            prior[np.ravel_multi_index(cell, self._grid, mode="wrap")] += _HINT_SHARE
        self._log_prior = np.log(prior)
        self._expected: deque[Real] = deque(maxlen=_MEMORY)
        self._seen: deque[tuple[float, bool]] = deque(maxlen=_MEMORY)
        self._powers: deque[float] = deque(maxlen=_MEMORY)
        self._last_state: Complex = np.zeros(0, complex)
        self.posterior: Real = (prior / prior.sum()).reshape(self._grid)

    def add(self, vector: Complex, energy: float | None, power: float) -> None:
        """The `energy` of the step for a change `vector`, or else the `power` under that state.

        `power` includes the noise, which is taken to lie a little under the lowest of them.
        """
        self._powers.append(power)
        if not (plain := np.vdot(vector, vector).real) > 0:
            return
        gains = np.abs(np.fft.fft2(vector.reshape(self._size), self._grid).ravel()) ** 2
        self._expected.append((_SHARE * gains + (1 - _SHARE) * plain).astype(np.float32))
        self._seen.append((power, True) if energy is None else (energy, False))
        self._update()

    def _update(self) -> None:
        values, is_power = np.array(self._seen).T
        lowest = np.sort(self._powers)[:_QUIETEST]
        energies = values - is_power * (2 * lowest[0] - lowest.mean())
        if not (top := energies.max()) > 0:
            return
        expected, count = np.array(self._expected), len(energies)
        sums = np.cumsum((energies / top + 1e-9).astype(np.float32)[:, None] / expected, axis=0)
        scores = -count * np.log(sums[-1] / count)
        if len(cuts := np.arange(count - _CHANGE_SPACING, _CHANGE_SPACING, -_CHANGE_SPACING)):
            earlier, early = sums[cuts - 1], cuts[:, None].astype(np.float32)
            later = np.maximum(sums[-1] - earlier, 1e-6 * sums[-1]) / (count - early)
            split = -early * np.log(earlier / early) - (count - early) * np.log(later)
            scores = np.maximum(scores, split.max(axis=0) - _CHANGE_PRICE / _SHAPE)
        scores = _SHAPE * (scores - np.log(expected).sum(axis=0)) + self._log_prior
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
