"""What the nodes that `k_best` drops say of the amplitudes below them.

A dense constellation leaves much of the posterior in such nodes. Those of one level are merged
into one Gaussian, which is carried down the rest of the tree. Amplitudes are in the tree's order.
"""

import math

from irs_link.arrays import Integers, Real
from irs_link.jit import kernel
from receiver.detection.soft_detect import decay


@kernel
def merge_nodes(
    level: int, paths: Integers, weights: Real, ended: float, levels: Real, merged: Real
) -> None:
    """`merged` (n + 1, n) gets the covariance, and then the mean, of the amplitudes to `level`.

    `paths` are the parents, `weights` those of their children, and `ended` the weights' sum.
    """
    merged.fill(0)
    mean, width = merged[-1], levels.size
    for parent in range(len(paths)):
        family = first = second = 0.0
        for label in range(width):
            weight = weights[parent * width + label] / ended
            family += weight
            first += weight * levels[label]
            second += weight * levels[label] ** 2
        if family == 0.0:
            continue
        mean[level] += first
        merged[level, level] += second
        for d in range(level):
            amplitude = levels[paths[parent, d]]
            mean[d] += family * amplitude
            merged[level, d] += first * amplitude
            for e in range(d + 1):
                merged[d, e] += family * amplitude * levels[paths[parent, e]]
    for d in range(level + 1):
        for e in range(d + 1):
            merged[d, e] = merged[e, d] = merged[d, e] - mean[d] * mean[e]


@kernel
def carry_down(level: int, factor: Real, order: Integers, target: Real, merged: Real) -> None:
    """Extend `merged` to the amplitudes below `level`."""
    mean = merged[-1]
    for d in range(level + 1, len(order)):
        scale, rest, variance = 1.0 / factor[d, order[d]], target[d], 0.0
        for e in range(d):
            covariance = 0.0
            for k in range(d):
                covariance -= factor[d, order[k]] * merged[e, k]
            merged[d, e] = merged[e, d] = covariance * scale
            rest -= factor[d, order[e]] * mean[e]
            variance -= factor[d, order[e]] * merged[d, e] * scale
        mean[d], merged[d, d] = rest * scale, max(variance, 0.0) + 0.5 * scale * scale


@kernel
def share_among_levels(
    level: int, merged: Real, ended: float, levels: Real, prior: float, mass: Real
) -> None:
    """Fill the rows of (n, levels) `mass` below `level`, with the alphabet as the prior."""
    for d in range(level + 1, len(mass)):
        mean, sharpness = merged[-1, d], 0.5 / merged[d, d]
        least, total = math.inf, 0.0
        for label in range(levels.size):
            mass[d, label] = sharpness * (levels[label] - mean) ** 2 - prior * levels[label] ** 2
            least = min(least, mass[d, label])
        for label in range(levels.size):
            mass[d, label] = decay(mass[d, label] - least)
            total += mass[d, label]
        for label in range(levels.size):
            mass[d, label] *= ended / total


@kernel
def add_moments(merged: Real, shares: Real, order: Integers, mean: Real, moments: Real) -> None:
    """Add the mixture of each level's Gaussian, in proportion to `shares`."""
    total = 0.0
    for share in shares:
        total += share
    for level in range(len(order)):
        if shares[level] > 0.0:
            share, centre = shares[level] / total, merged[level, -1]
            for d in range(len(order)):
                mean[order[d]] += share * centre[d]
                for e in range(len(order)):
                    second = merged[level, d, e] + centre[d] * centre[e]
                    moments[order[d], order[e]] += share * second
