"""Finds by how much the switches trail their commands, as they do behind a radio's pipeline.

Evenly spaced switches would fit as well a whole period later, so a few of a search are left out.
"""

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.phy.cadence import Cadence

LONGEST_PERIODS = 4
_STEPS_A_PERIOD = 12
# The least energy of a step: over the median change from block to block, and over that of W.
_CLEAR_STEP, _LARGE_STEP = 25.0, 0.15
_LEAST_GAIN = 2


def is_rest(pattern: int) -> bool:
    """Whether this switch is left out."""
    return pattern in (2, 5) or pattern % 13 == 9


def find_latency(
    cadence: Cadence, commands: Real, times: Real, channels: Complex, latency: float
) -> float:
    """In seconds. It stays at `latency` unless that leaves steps without a command, and another
    leaves none. Steps that the noise hides count neither way."""
    products = np.vecdot(channels[:-1], channels[1:])
    turn = np.exp(1j * np.angle(np.sum(products / (np.abs(products) + 1e-300))))
    changes = np.sum(np.abs(channels[1:] - turn * channels[:-1]) ** 2, axis=1)
    is_step = changes > np.maximum(_CLEAR_STEP * np.median(changes), _LARGE_STEP * np.abs(products))
    is_step &= np.diff(times) < cadence.period / 4
    # A switch within a block shows on both its sides.
    steps = times[1:][is_step & ~np.append(False, is_step[:-1])]
    tried = np.arange(LONGEST_PERIODS * _STEPS_A_PERIOD) * cadence.period / _STEPS_A_PERIOD
    starts = np.append(tried, latency)[:, None] + commands
    ends = starts + cadence.period - (cadence.period - cadence.switch) / 4
    hits = np.sum(np.searchsorted(steps, ends) > np.searchsorted(steps, starts), axis=1)
    first = int(hits.argmax())
    if hits[first] < max(hits[-1] + _LEAST_GAIN, 0.9 * len(steps)):
        return latency
    equal = int(np.append(hits[first:-1] == hits[first], False).argmin())
    return float(tried[first + equal // 2])
