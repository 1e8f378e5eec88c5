"""Finds the moment at which the surface switched, and the step that W took there.

The blocks on either side of a switch are a block apart, so they share a phase reference even when
the user moves and the oscillators drift. W is split into its size, its common phase and the rest.
Each is fitted as a step on a background of noise, wander or smooth fading, whichever is likeliest.
"""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real

LEAST_BLOCKS = 5
_MOST_POINTS = 32
# Backgrounds over white noise: the variance of a random walk, and of fading, across the window.
_WANDER = np.array([0, 0, 0, 0, 0, 0, 0, 10, 100, 1e4, 100, 1e4])
_FADING = np.array([0, 1, 30, 1e3, 3e4, 1e6, 1e8, 0, 0, 0, 1e4, 1e6])
_FADING_WINDOWS = 0.5
_FREE = 1e9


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


def find_jump(times: Real, channels: Complex, earliest: float) -> Jump | None:
    """From the (T, M·Q) `channels` of successive blocks, for a switch from `earliest` on."""
    if len(times) < LEAST_BLOCKS or not (unit := float(np.abs(channels).max())) > 0:
        return None
    times, values = _thinned(times, _polar(times, channels / unit))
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
    return Jump(
        time=float(times[place]),
        ratio=complex(np.vdot(old, new) / size - 1),
        variances=(float(variance[0] / size), float(variance[1])),
        energy=float(np.vdot(new - old, new - old).real) * unit**2,
        level=float(np.vdot(new, new).real) * unit**2 + 1e-300,
        is_clear=bool(chances[np.abs(places - place) <= 1].sum() > 0.99),
    )


def _polar(times: Real, channels: Complex) -> Real:
    """Columns: the size along a fixed direction, its phase less any steady turn, and the rest."""
    first, last = (each / (np.linalg.norm(each) + 1e-300) for each in channels[[0, -1]])
    # Midway between both ends, so that the phase is defined on either side of any step.
    direction = first + last * np.exp(1j * np.angle(np.vdot(last, first)))
    direction /= np.linalg.norm(direction) + 1e-300
    along = channels @ direction.conj()
    turns, spacings = np.angle(along[1:] * along[:-1].conj()), np.diff(times)
    turns = np.angle(np.exp(1j * (turns - np.median(turns / spacings) * spacings)))
    rest = (channels - np.outer(along, direction)) * np.exp(-1j * np.angle(along))[:, None]
    return np.column_stack([np.abs(along), np.append(0, turns.cumsum()), rest.view(float)])


def _thinned(times: Real, values: Real) -> tuple[Real, Real]:
    together = -(-len(times) // _MOST_POINTS)
    first = len(times) % together
    return (
        times[first:].reshape(-1, together).mean(axis=1),
        values[first:].reshape(-1, together, values.shape[1]).mean(axis=1),
    )


def _fit_steps(times: Real, values: Real, places: Real) -> tuple[Real, Real, Real]:
    """For a switch within the block at each of `places`, which is therefore left out.

    Returns the negative log-likelihood, the step of each column, and the first two's variances.
    """
    count, x = len(times), (times - times[0]) / (times[-1] - times[0])
    smooth = np.exp(-0.5 * ((x[:, None] - x) / _FADING_WINDOWS) ** 2)
    covariances = np.multiply.outer(_WANDER, np.minimum.outer(x, x)) + np.eye(count)
    covariances += np.multiply.outer(_FADING, smooth) + _FREE
    inverses, volumes = np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]

    # Axes from here on: background, place, column.
    centred, after = values - values.mean(axis=0), (np.arange(count) > places[:, None]) * 1.0
    whitened, after_whitened = inverses @ centred, after @ inverses
    own = inverses[:, places, places, None]
    shared = after_whitened[:, np.arange(len(places)), places, None]
    weight = np.sum(after_whitened * after, axis=-1, keepdims=True) - shared**2 / own
    steps = (after @ whitened - shared * whitened[:, places] / own) / weight
    total = np.sum(whitened * centred, axis=1, keepdims=True)
    left = np.maximum(total - whitened[:, places] ** 2 / own - steps**2 * weight, 1e-18)
    volume, freedom = volumes[:, None, None] + np.log(own * weight), count - 3

    pooled = np.dstack([left[..., :2], left[..., 2:].sum(axis=-1)])
    # With one antenna at each end there is no rest.
    columns = np.array([1, 1, values.shape[1] - 4])
    costs = 0.5 * columns * (freedom * np.log(pooled) + volume)
    best, each = costs.argmin(axis=0), np.arange(len(places))[:, None]
    of_column = best[:, np.minimum(np.arange(values.shape[1]), 2)]
    # A step that may be of any size would favour the ends, where it is least certain.
    costs -= 0.5 * columns * np.log(weight / weight.max(axis=1, keepdims=True))
    return (
        np.take_along_axis(costs, best[None], 0)[0].sum(axis=-1),
        steps[of_column, each, np.arange(values.shape[1])],
        (left / weight)[best[:, :2], each, [0, 1]] / freedom,
    )
