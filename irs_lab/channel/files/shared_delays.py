"""Turns paths whose delay differs between pairs of antennas into taps that all pairs share.

A path's response exp(−2πi·f·delay) is smooth in its delay, so it is interpolated between taps at
Chebyshev nodes. At the carrier that is exact.
"""

import math

import numpy as np

from irs_lab.channel.taps import Taps
from irs_link.arrays import Complex, Real

# In shares of the symbol rate. Shaped pulses reach beyond a half.
_HIGHEST_FREQUENCY = 0.7
_TOLERANCE = 1e-4


def share_delays(gains: Complex, delays: Real) -> Taps:
    """From two (steps, P, ...) arrays. Delays are in periods, and NaN where there is no path."""
    steps, paths = gains.shape[:2]
    # Each path gets nodes of its own, unless one set for all is smaller: a ray tracer's p-th path
    # need not be the same one for all antennas.
    groupings = [delays.reshape(steps, groups, paths // groups, -1) for groups in (paths, 1)]
    grouped = min(groupings, key=lambda each: each.shape[1] * _node_count(_span(each)[1]))
    middle, reach = _span(grouped)
    count = _node_count(reach)
    offsets = np.nan_to_num(grouped - middle) / np.where(reach > 0, reach, 1)
    angles, weights = np.arccos(offsets.clip(-1, 1)), gains.reshape(grouped.shape)
    moments = np.stack([np.sum(weights * np.cos(n * angles), axis=2) for n in range(count)], 2)
    nodes = np.pi * (np.arange(count) + 0.5) / count
    to_nodes = np.cos(np.outer(nodes, np.arange(count))) * 2 / count
    to_nodes[:, 0] /= 2
    return Taps(
        (to_nodes @ moments).reshape(steps, -1, *gains.shape[2:]),
        (middle + reach * np.cos(nodes)).reshape(steps, -1),
    )


def _span(grouped: Real) -> tuple[Real, Real]:
    """The middle of each group's delays, and half their range."""
    first, last = (
        np.nan_to_num(extreme.reduce(grouped, axis=(2, 3), keepdims=True))
        for extreme in (np.fmin, np.fmax)
    )
    return (first + last) / 2, (last - first) / 2


def _node_count(reach: Real) -> int:
    """With K nodes the error is at most 2·(z/2)^K / K!, for a phase of ±z."""
    half_phase, count = math.pi * _HIGHEST_FREQUENCY * float(reach.max()), 1
    while half_phase and (
        count * math.log(half_phase) - math.lgamma(count + 1) > math.log(_TOLERANCE / 2)
    ):
        count += 1
    return count
