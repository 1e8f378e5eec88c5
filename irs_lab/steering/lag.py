"""Finds how a meter's readings trail the surface, from random patterns held for uneven times.

Readings change much just after a switch, and otherwise only by their jitter. A lag is the window
after each switch that makes those two variances likeliest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Real

_HOLDS, _STRETCHES = (2, 1, 3, 1, 1, 2), (1, 1, 3, 3, 9, 27)
# In nats: over no lag being visible at all, and over any lag that would take a wrong reading.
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
    return ([stretch * hold for hold in _HOLDS] for stretch in _STRETCHES)


def find_lag(levels: Real, switches: list[int]) -> Lag:
    """From readings, NaN where missing, and the number of the first after each switch."""
    changes, places = np.diff(levels) ** 2, np.arange(1, len(levels))
    changes, places = changes[np.isfinite(changes)], places[np.isfinite(changes)]
    since, longest = places[:, None] - switches, len(levels) // 4
    costs, jitters = {}, {}
    for delay in range(longest + 1):
        # Each change belongs to the latest switch that can have reached it.
        ages = np.where(since >= delay, since - delay, len(levels)).min(axis=1, initial=len(levels))
        for hold in range(1, longest + 2 - delay):
            moved, steady = changes[ages < hold], changes[ages >= hold]
            if min(len(moved), len(steady)) > 2 and moved.mean() > steady.mean():
                costs[delay, hold] = _cost(moved) + _cost(steady) + _PRICE * np.log2(delay + hold)
                prior = _PRIOR_READINGS * _USUAL_JITTER**2
                jitters[delay, hold] = (steady.sum() / 2 + prior) / (len(steady) + _PRIOR_READINGS)
    if not costs:
        return Lag()
    delay, hold = best = min(costs, key=costs.__getitem__)
    if costs[best] > _cost(changes) - _SEEN:
        return Lag()
    rivals = [
        cost for (d, h), cost in costs.items() if d < delay or d + h > delay + hold + hold // 3
    ]
    is_sure = min(rivals, default=np.inf) > costs[best] + _CLEAR
    return Lag(delay, hold, float(jitters[best] ** 0.5), is_sure)


def _cost(squares: Real) -> float:
    """The negative log-likelihood of Gaussian values with their own variance."""
    return float(len(squares) / 2 * np.log(squares.mean() + _LEAST_VARIANCE))
