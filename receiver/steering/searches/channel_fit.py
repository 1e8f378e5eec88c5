"""Each element's channel in a room that holds still, from the steps that W takes at the switches.

A switch from s to s′ moves every entry of W by R·(s′ − s), so the fit is linear, and each antenna
has coefficients of its own. Patterns are drawn by Thompson sampling: the best state for a channel
drawn from the posterior. They stray from the best one by as much as is still unknown.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from irs_link.arrays import Complex, Real
from irs_link.surface.phase_set import PhaseSet
from irs_link.surface.steering import frequency_grid
from receiver.steering.probing.beam_tracker import probed_state
from receiver.steering.searches.angular_fit import AngularFit
from receiver.steering.searches.best_state import best_state, strongest_channels
from receiver.steering.searches.interface import KnownBeam

_FIRST_STEPS, _STEPS_A_FIT, _FIT_GROWTH = 12, 4, 12
_ROUNDS, _YOUNG_STEPS = 2, 64
# Rows times cells of the grid. It bounds the time of one fit, which the link must wait for.
_MOST_VALUES = 1 << 20
# Steps leave the direct path open, so W itself is fitted too, at every so many.
_STEPS_A_LEVEL, _LEVEL_ERROR = 6, 0.04
# A room that changes leaves a misfit in each step, which doubles at this age, and grows with its
# square. A step is dropped once that is so many times its energy.
_FIRST_MISFIT, _LEAST_MISFIT, _AGE_STEPS, _OLDEST_MISFIT = 0.01, 2e-3, 40, 2.0
_LEVEL_AGING, _PRIOR_STEPS = 0.7, 1.0
_JUDGED_STEPS = 24
# A step's noise, in the power of one element.
_NOISY = 60.0
# The room is another after so many steps in a row of so many times the usual unexplained energy.
_SURPRISE, _SURPRISES = 8.0, 2
# A draw's error is scaled by this, and the least probe is this many radians.
_BOLDNESS, _LEAST_PROBE = 0.8, 0.05
# The beam's common phase moves by at most this a pattern, and only for this share more power.
_MOST_TURN, _WORTH_A_TURN = 0.15, 0.02


class Step(NamedTuple):
    """One switch. States are (G,), and channels (C,)."""

    before: Complex
    after: Complex
    channel: Complex
    """After it, with its common phase carried on from the step before."""
    change: Complex
    variance: float
    """Of each entry of `change`."""
    noise: float
    """The part of that which is not phase noise."""
    phase_variance: float
    """That the common phase has gained since the step before. Infinite if it was not carried."""


class ChannelFit:
    def __init__(
        self, size: tuple[int, int], phase_set: PhaseSet, rng: np.random.Generator
    ) -> None:
        self._size, self._phase_set, self._rng = size, phase_set, rng
        self._offset = phase_set.states.mean() if len(phase_set.states) else 0
        self._memory = max(int(_MOST_VALUES // np.prod(frequency_grid(size))), _YOUNG_STEPS)
        self._steps: list[Step] = []
        self._added, self._due, self._noise = 0, _FIRST_STEPS, 1.0
        self._fit: AngularFit | None = None
        self._unit, self._misfit = 1.0, _FIRST_MISFIT
        """The share of a new step's energy that no still channel explains."""
        self._cascaded = self._direct = self._errors = np.zeros(0, complex)
        """R (C, G), d (C,), and (draws, G) conjugate errors of a row of R."""
        self._aim = self._goal = self._last_state = self._unprobed = np.zeros(0, complex)
        """The direction of W that the patterns aim at, and the best one."""
        self._power, self._surprises = 0.0, 0
        self.is_noisy = False
        """Whether the noise hides a small probe. A few paths are then all that can be followed."""
        self.explained = 0.0
        """The share of the latest steps' energy that the fit predicts without having seen them."""

    @property
    def strongest(self) -> Real:
        """The frequency of the strongest path, as `BeamSearch` gives it."""
        grid = frequency_grid(self._size)
        waves = np.fft.ifft2(self._cascaded.reshape(-1, *self._size), grid)
        cell = np.unravel_index(np.sum(np.abs(waves) ** 2, axis=0).argmax(), grid)
        return np.asarray(2 * np.pi * np.array(cell) / grid)

    def add(self, step: Step) -> bool:
        """Returns whether it has fitted the steps anew, which it does ever more rarely."""
        memory = min(self._memory, int(_AGE_STEPS * (_OLDEST_MISFIT / self._misfit) ** 0.5))
        self._steps, self._added = [*self._steps[1 - memory :], step], self._added + 1
        if is_due := self._added >= self._due:
            interval = max(_STEPS_A_FIT, len(self._steps) // _FIT_GROWTH)
            self._due = self._added + interval
            self._refit(interval)
        return is_due

    def is_outdated_by(self, step: Step) -> bool:
        """Whether the steps have become far larger than it can explain, as when a path opens."""
        if self._fit is not None:
            flips = step.after - step.before
            miss = np.linalg.norm(step.change) - np.linalg.norm(self._cascaded @ flips)
            usual = len(step.change) * (self._power * np.vdot(flips, flips).real + step.variance)
            self._surprises = (self._surprises + 1) * bool(miss > 0 and miss**2 > _SURPRISE * usual)
        return self._surprises >= _SURPRISES

    def level_under(self, state: Complex) -> float:
        """‖W‖², as the fit predicts it."""
        return float(np.sum(np.abs(self._cascaded @ state + self._direct) ** 2))

    def ratio(self, before: Complex, after: Complex) -> complex | None:
        """As in `Jump`. None before the first fit."""
        return None if self._fit is None else complex(self._shares(before) @ (after - before))

    def aim(self, state: Complex | None) -> None:
        """Start to steer, from this state's common phase, or else from the best."""
        self._aim = self._goal if state is None else self._cascaded @ state + self._direct
        self._unprobed = self._last_state = self.best() if state is None else state

    def next_state(self, last: Complex | None) -> Complex:
        """Within one switch's reach of any `last`."""
        rng, turn = self._rng, np.angle(np.vdot(self._aim, self._goal))
        self._aim = self._goal * np.exp(1j * (np.clip(turn, -_MOST_TURN, _MOST_TURN) - turn))
        wanted = self._aim @ self._cascaded.conj()
        self._last_state = self._unprobed = self._phase_set.furthest_along(wanted)
        if last is not None:
            # The errors are those of an average channel, and the one along W is stronger.
            scale = (
                np.linalg.norm(wanted)
                * len(self._aim) ** 0.5
                / (np.linalg.norm(self._cascaded) + 1e-300)
            )
            wanted += (
                _BOLDNESS * scale * rng.choice(self._errors) * np.exp(2j * np.pi * rng.random())
            )
            dither = rng.standard_normal(len(wanted))
            self._last_state = probed_state(self._phase_set, wanted, dither, _LEAST_PROBE, last)
        return self._last_state

    def best(self) -> Complex:
        return best_state(self._cascaded, self._direct, self._phase_set)[0]

    def beam(self) -> KnownBeam:
        return KnownBeam(self._shares(self._last_state), self._last_state, self._unprobed)

    def _shares(self, state: Complex) -> Complex:
        channel = self._cascaded @ state + self._direct
        return np.asarray(
            channel.conj() @ self._cascaded / (np.vdot(channel, channel).real + 1e-300)
        )

    def _refit(self, draws: int) -> None:
        columns: list[Any] = [np.array(each) for each in zip(*self._steps, strict=True)]
        steps = Step(*columns)
        flips, count = steps.after - steps.before, len(self._steps)
        turns = np.exp(1j * self._phase_errors(steps))[:, None]
        # A step's energy goes with the number of its flips.
        sizes, levels = np.vecdot(flips, flips).real, np.mean(np.abs(steps.channel) ** 2, axis=1)
        self._power = np.mean(np.abs(steps.change) ** 2) / sizes.mean() + 1e-300
        if self._fit is None:
            self._unit = float(levels.mean() + self._power) ** 0.5
            self._fit = AngularFit(self._size, self._rng, self._power / self._unit**2)

        ages = (np.arange(count)[::-1] / _AGE_STEPS) ** 2
        noises, misfits = (
            self._noise * steps.variance,
            self._misfit * (1 + ages) * self._power * sizes,
        )
        of_levels = noises + (_LEVEL_ERROR**2 + _LEVEL_AGING * self._misfit * ages) * levels
        some = slice(-self._added % _STEPS_A_LEVEL * (count < self._added), None, _STEPS_A_LEVEL)
        variances = np.append(noises + misfits, of_levels[some]) / self._unit**2
        scales = (variances[:, None] + 1e-9) ** -0.5
        rows = np.vstack([flips, steps.after[some] - self._offset])
        rows = np.column_stack([rows, np.arange(len(rows)) >= count]) * scales
        values = (
            np.vstack([steps.change * turns, (steps.channel * turns)[some]]) * scales / self._unit
        )

        modes = np.linalg.eigvalsh(values[:count].conj().T @ values[:count]) + 1e-30
        for _ in range(_ROUNDS if self._added < _YOUNG_STEPS else 1):
            posterior = self._fit.fit(rows, values, draws, modes.sum() ** 2 / (modes @ modes))
        self._cascaded = self._unit * posterior.cascaded
        self._direct = self._unit * posterior.direct - self._offset * self._cascaded.sum(axis=1)
        self._errors = self._unit * posterior.errors[:, :-1].conj()
        left = values[:count] - rows[:count, :-1] @ posterior.cascaded.T
        shares = np.array([noises, misfits]) / (noises + misfits)
        self._judge(values[:count], left, 1 - posterior.leverages[:count], shares)
        self.is_noisy = bool(np.median(steps.noise) > _NOISY * np.mean(np.abs(self._cascaded) ** 2))
        self._set_goal()

    def _judge(self, values: Complex, left: Complex, freedom: Real, shares: Real) -> None:
        """From what the fit has left of each step, and the shares of noise and misfit in that."""
        shown, missed = (np.mean(np.abs(each) ** 2, axis=1) for each in (values, left))
        noise, misfit = (shares @ missed + _PRIOR_STEPS) / (shares @ freedom + _PRIOR_STEPS)
        self._noise = float(np.clip(self._noise * noise, 0.25, 8))
        self._misfit = float(np.clip(self._misfit * misfit, _LEAST_MISFIT, 1))
        # Over its freedom, a residual is the error of a fit without that step.
        shown, missed = shown[-_JUDGED_STEPS:] + 1e-300, (missed / freedom**2)[-_JUDGED_STEPS:]
        weights = 1 / (shown + shown.mean())
        self.explained = float(1 - (weights @ missed) / (weights @ shown))

    def _set_goal(self) -> None:
        """The nearest maximum, unless another is clearly higher."""
        goal = best_state(self._cascaded, self._direct, self._phase_set)[1]
        if len(self._aim):
            near = strongest_channels(
                self._cascaded, self._direct, self._phase_set, self._aim[None]
            )[1][0]
            if (1 + _WORTH_A_TURN) * np.vdot(near, near).real > np.vdot(goal, goal).real:
                goal = near
        self._goal = goal / (np.linalg.norm(goal) + 1e-300)

    def _phase_errors(self, steps: Step) -> Real:
        """The common phase is a random walk. This smooths it against the last fit's predictions."""
        states, channels, wander = steps.after, steps.channel, np.asarray(steps.phase_variance)
        if self._fit is None:
            return np.zeros(len(states))
        predicted = states @ self._cascaded.T + self._direct
        products = np.vecdot(channels, predicted)
        stretches = np.cumsum(np.isinf(wander))
        sums = np.bincount(stretches, products.real) + 1j * np.bincount(stretches, products.imag)
        phases = np.angle(sums)[stretches]
        products *= np.exp(-1j * phases)
        misses = np.sum(np.abs(channels * np.exp(1j * phases)[:, None] - predicted) ** 2, axis=1)
        weights = np.abs(products) / (misses.mean() + 1e-300) + 1e-6
        ties = np.append(0, 1 / (wander[1:] + 1e-6))
        bands = np.array([-ties, weights + ties + np.append(ties[1:], 0)])
        return np.asarray(phases + solveh_banded(bands, weights * np.angle(products)))
