"""Finds the moment at which the surface switched, and the step that W took there.

The blocks on either side of a switch are a block apart, so they share a phase reference even when
the user moves and the oscillators drift. W is split into its size, its common phase and the rest.
Each is fitted as a step on a background of noise, wander or smooth fading, whichever is likeliest.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.quantile import quantile

LEAST_BLOCKS = 5
_MOST_POINTS = 32
# Backgrounds over white noise: the variance of a random walk, and of fading, across the window.
_WANDER = np.array([0, 0, 0, 0, 0, 0, 0, 10, 100, 1e4, 100, 1e4])
_FADING = np.array([0, 1, 30, 1e3, 3e4, 1e6, 1e8, 0, 0, 0, 1e4, 1e6])
_FADING_WINDOWS = 0.5
_FREE, _TIME_DIGITS = 1e9, 3


class Jump(NamedTuple):
    time: float
    ratio: complex
    """⟨W, ΔW⟩ / ‖W‖², for the W before it."""
    variances: tuple[float, float]
    """Of the real and the imaginary part of `ratio`."""
    energy: float
    """‖ΔW‖²."""
    level: float
    """‖W‖² after it."""
    is_clear: bool
    """Whether `time` is certain."""
    channel: Complex
    """(C,) W after it, at some common phase."""
    change: Complex
    """(C,) ΔW, at the same."""

    @classmethod
    def between(cls, old: Complex, new: Complex) -> "Jump":
        """For two channels that are known to about 1%."""
        size, change = np.vdot(old, old).real + 1e-300, new - old
        energy, level = (float(np.vdot(each, each).real) for each in (change, new))
        ratio = complex(np.vdot(old, change) / size)
        return cls(0.0, ratio, (1e-4, 1e-4), energy, level + 1e-300, True, new, change)

    def following(self, earlier: "Jump") -> "Jump":
        """With the common phase carried on from the switch before."""
        turn = np.exp(1j * np.angle(np.vdot(self.channel - self.change, earlier.channel)))
        return self._replace(channel=self.channel * turn, change=self.change * turn)


def find_jump(times: Real, channels: Complex, earliest: float) -> Jump | None:
    """From the (T, M·Q) `channels` of successive blocks, for a switch from `earliest` on."""
    if len(times) < LEAST_BLOCKS or not (unit := float(np.abs(channels).max())) > 0:
        return None
    direction, values = _polar(times, channels / unit)
    times, values = _thinned(times, values)
    places = np.flatnonzero(np.append(times[1:-1] >= earliest - np.diff(times).min(), False)) + 1
    if len(times) < LEAST_BLOCKS or not len(places):
        return None
    costs, steps, variances = _fit_steps(times, values, places)
    chances = np.exp(costs.min() - costs)
    chances /= chances.sum()
    step, place = chances @ steps, places[chances.argmax()]
    variance = chances @ (variances + (steps[:, :2] - step[:2]) ** 2)

    before = values[max(place - 2, 0) : place].mean(axis=0)
    old, new = (np.append(each[0], each[2:].view(complex)) for each in (before, before + step))
    new, size = new * np.exp(1j * step[1]), np.vdot(old, old).real + 1e-300
    # For a still room, every block tells of W.
    mean = np.delete(values - np.outer(np.arange(len(times)) > place, step), place, 0).mean(axis=0)
    first, second = (each[0] * direction + each[2:].view(complex) for each in (mean, mean + step))
    second *= np.exp(1j * step[1])
    return Jump(
        time=float(times[place]),
        ratio=complex(np.vdot(old, new) / size - 1),
        variances=(float(variance[0] / size), float(variance[1])),
        energy=float(np.vdot(new - old, new - old).real) * unit**2,
        level=float(np.vdot(new, new).real) * unit**2 + 1e-300,
        is_clear=bool(chances[np.abs(places - place) <= 1].sum() > 0.99),
        channel=second * unit,
        change=(second - first) * unit,
    )


def _polar(times: Real, channels: Complex) -> tuple[Complex, Real]:
    """A fixed direction, and as columns the size along it, its phase less any steady turn, and
    the rest."""
    first, last = (each / (np.linalg.norm(each) + 1e-300) for each in channels[[0, -1]])
    # Midway between both ends, so that the phase is defined on either side of any step.
    direction = first + last * np.exp(1j * np.angle(np.vdot(last, first)))
    direction /= np.linalg.norm(direction) + 1e-300
    along = channels @ direction.conj()
    turns, spacings = np.angle(along[1:] * along[:-1].conj()), np.diff(times)
    turns = np.angle(np.exp(1j * (turns - quantile(turns / spacings, 0.5) * spacings)))
    rest = (channels - np.outer(along, direction)) * np.exp(-1j * np.angle(along))[:, None]
    phases = np.append(0, turns.cumsum())
    return direction, np.column_stack([np.abs(along), phases, rest.view(float)])


def _thinned(times: Real, values: Real) -> tuple[Real, Real]:
    if (together := -(-len(times) // _MOST_POINTS)) == 1:
        return times, values
    first = len(times) % together
    return (
        times[first:].reshape(-1, together).mean(axis=1),
        values[first:].reshape(-1, together, values.shape[1]).mean(axis=1),
    )


class _Design(NamedTuple):
    """What a fit needs of the times alone. Axes: background, place, and column or time."""

    inverses: Real
    after: Real
    own: Real
    shared: Real
    weight: Real
    volume: Real
    vagueness: Real


@lru_cache(maxsize=64)
def _design(times: tuple[float, ...], switches: tuple[int, ...]) -> _Design:
    """For times from 0 to 1. Blocks are evenly spaced, so the same few come again and again."""
    x, places, count = np.array(times), np.array(switches), len(times)
    smooth = np.exp(-0.5 * ((x[:, None] - x) / _FADING_WINDOWS) ** 2)
    covariances = np.multiply.outer(_WANDER, np.minimum.outer(x, x)) + np.eye(count)
    covariances += np.multiply.outer(_FADING, smooth) + _FREE
    inverses, volumes = np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]
    after = (np.arange(count) > places[:, None]) * 1.0
    after_whitened, own = after @ inverses, inverses[:, places, places, None]
    shared = after_whitened[:, np.arange(len(places)), places, None]
    weight = np.sum(after_whitened * after, axis=-1, keepdims=True) - shared**2 / own
    volume = volumes[:, None, None] + np.log(own * weight)
    vagueness = np.log(weight / weight.max(axis=1, keepdims=True))
    return _Design(inverses, after, own, shared, weight, volume, vagueness)


def _fit_steps(times: Real, values: Real, places: Real) -> tuple[Real, Real, Real]:
    """For a switch within the block at each of `places`, which is therefore left out.

    Returns the negative log-likelihood, the step of each column, and the first two's variances.
    """
    x = ((times - times[0]) / (times[-1] - times[0])).round(_TIME_DIGITS)
    design = _design(tuple(x.tolist()), tuple(places.tolist()))
    centred = values - values.sum(axis=0) / len(values)
    whitened = design.inverses @ centred
    return _best_steps(centred, whitened, design.after @ whitened, places, *design[2:])


@kernel
def _best_steps(
    centred: Real,
    whitened: Real,
    later: Real,
    places: Integers,
    own: Real,
    shared: Real,
    weight: Real,
    volume: Real,
    vagueness: Real,
) -> tuple[Real, Real, Real]:
    """The size, the phase and the rest each take their likeliest background."""
    (backgrounds, count, width), freedom = whitened.shape, len(centred) - 3
    costs, steps = np.zeros(len(places)), np.zeros((len(places), width))
    variances, totals = np.zeros((len(places), 2)), np.zeros((backgrounds, width))
    for b in range(backgrounds):
        for t in range(count):
            for c in range(width):
                totals[b, c] += whitened[b, t, c] * centred[t, c]
    tried = np.empty(width)
    for p in range(len(places)):
        for part in range(3):
            first, stop = part, part + 1 if part < 2 else width
            # With one antenna at each end there is no rest.
            columns, least, penalty = 1 if part < 2 else width - 4, np.inf, 0.0
            for b in range(backgrounds):
                left = 0.0
                for c in range(first, stop):
                    inside = whitened[b, places[p], c]
                    tried[c] = (later[b, p, c] - shared[b, p, 0] * inside / own[b, p, 0]) / weight[
                        b, p, 0
                    ]
                    explained = (
                        inside * inside / own[b, p, 0] + tried[c] * tried[c] * weight[b, p, 0]
                    )
                    left += max(totals[b, c] - explained, 1e-18)
                cost = 0.5 * columns * (freedom * math.log(left) + volume[b, p, 0])
                if cost < least:
                    # A step of any size would favour the ends, where it is least certain.
                    least, penalty = cost, -0.5 * columns * vagueness[b, p, 0]
                    for c in range(first, stop):
                        steps[p, c] = tried[c]
                    if part < 2:
                        variances[p, part] = left / weight[b, p, 0] / freedom
            costs[p] += least + penalty
    return costs, steps, variances
