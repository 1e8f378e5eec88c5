"""Finds how a meter's readings trail the surface, from random patterns held for uneven times.

Readings change much just after a switch, and otherwise only by their jitter. A lag is the window
after each switch that makes those two variances likeliest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Real

# No shift maps the switches onto each other, and no rate of refreshing divides them all.
_HOLDS, _STRETCHES = (3, 2, 1, 4), (1, 1.6, 2.6, 4.3, 9.1, 23)
_READINGS_A_LAG = 12
# In nats: over no lag being visible at all, and over any other lag.
_SEEN, _CLEAR = 4.0, 1.5
# Most meters have none, so each reading of lag must bring this much.
_PRICE = 0.3
_LEAST_VARIANCE = 0.05
# The prior of the jitter in dB, and its weight in readings.
_USUAL_JITTER, _PRIOR_READINGS = 0.6, 4


class Lag(NamedTuple):
    """In readings."""

    delay: int = 0
    """So many still show only the pattern before."""
    hold: int = 1
    """The last of so many more is the first to show only the new one."""
    jitter_db: float = _USUAL_JITTER
    is_sure: bool = False


def rounds_of_holds() -> Iterator[list[int]]:
    """How many readings each pattern is held for. The rounds get ever slower."""
    return ([1, 1, *(round(stretch * hold) for hold in _HOLDS)] for stretch in _STRETCHES)


def find_lag(levels: Real, switches: list[int]) -> Lag:
    """From readings, NaN where missing, and the number of the first after each switch."""
    changes, places = np.diff(levels) ** 2, np.arange(1, len(levels))
    changes, places = changes[np.isfinite(changes)], places[np.isfinite(changes)]
    longest = len(levels) // 2
    # A meter that repeats its figure changes no more often than it refreshes.
    refresh = np.diff(places[changes > 0]).min(initial=max(longest, 1))
    if refresh > 1:
        changes, places = changes[changes > 0], places[changes > 0]
    since, costs, jitters = places[:, None] - switches, {}, {}
    for delay in range(longest + 1):
        # Each change belongs to the latest switch that can have reached it.
        ages = np.where(since >= delay, since - delay, len(levels)).min(axis=1, initial=len(levels))
        for hold in range(refresh, longest + 2 - delay):
            moved, steady = changes[ages < hold], changes[ages >= hold]
            if min(len(moved), len(steady)) > 2 and moved.mean() > steady.mean():
                costs[delay, hold] = _cost(moved) + _cost(steady) + _PRICE * np.log2(delay + hold)
                prior = _PRIOR_READINGS * _USUAL_JITTER**2
                jitters[delay, hold] = (steady.sum() / 2 + prior) / (len(steady) + _PRIOR_READINGS)
    # The longer ones rest on too few switches to be chosen, but they can still cast doubt.
    best = min(
        (each for each in costs if sum(each) <= longest // 2), key=costs.__getitem__, default=None
    )
    if best is None or costs[best] > _cost(changes) - _SEEN:
        is_stale = refresh > 1 and len(changes) > 4
        return (
            Lag(0, 2 * int(refresh), is_sure=len(levels) >= _READINGS_A_LAG * refresh)
            if is_stale
            else Lag()
        )
    # A window that is too wide only costs readings, so it takes in every likely one near it.
    likely = [each for each, cost in costs.items() if cost < costs[best] + _CLEAR]
    near = [(d, h) for d, h in likely if d <= sum(best) and d + h >= best[0]]
    delay, end = min(d for d, _ in near), max(map(sum, near))
    is_sure = (
        len(near) == len(likely)
        and end - delay <= 1.4 * best[1]
        and len(levels) >= _READINGS_A_LAG * end
    )
    delay *= int(refresh == 1)  # or it could refresh just after the next pattern has reached it
    return Lag(delay, end - delay, float(jitters[best] ** 0.5), is_sure)


def _cost(squares: Real) -> float:
    """The negative log-likelihood of Gaussian values with their own variance."""
    return float(len(squares) / 2 * np.log(squares.mean() + _LEAST_VARIANCE))
