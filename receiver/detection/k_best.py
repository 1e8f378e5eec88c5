"""A breadth-first tree search, for when there are too many symbol vectors to try them all.

Inputs and outputs are those of `soft_detect`. The tree uses the MMSE factorisation, so it works
with more streams than the channel has dimensions, and a node's cost is its evidence with the
amplitudes below it taken as Gaussian. The nodes that it drops still count in the odds by that
evidence; without them the LLRs would be twice too sure at low SNR.
"""

import math

import numpy as np

from irs_link.arrays import Integers, Real
from irs_link.jit import kernel
from receiver.detection.dropped_nodes import (
    add_moments,
    carry_down,
    merge_nodes,
    share_among_levels,
)
from receiver.detection.soft_detect import LLR_LIMIT, decay

SURVIVORS = 32
_MOST_HALVINGS = 24


@kernel
def _sorted_factor(gram: Real, prior: float) -> tuple[Real, Integers]:
    """Factor gram + prior·I as Lᵀ·L with L lower triangular, in the order given with it.

    The weakest amplitudes go last, where the others are already known.
    """
    size = len(gram)
    work, factor = gram.copy(), np.zeros((size, size))
    order, placed = np.empty(size, np.int64), np.zeros(size, np.bool_)
    for d in range(size):
        work[d, d] += prior + 1e-13 * gram[d, d]
    for level in range(size - 1, -1, -1):
        weakest = -1
        for d in range(size):
            if not placed[d] and (weakest < 0 or work[d, d] < work[weakest, weakest]):
                weakest = d
        order[level], root = weakest, math.sqrt(max(work[weakest, weakest], prior))
        for d in range(size):
            factor[level, d] = 0.0 if placed[d] else work[weakest, d] / root
        factor[level, weakest], placed[weakest] = root, True
        for d in range(size):
            for e in range(size):
                work[d, e] -= factor[level, d] * factor[level, e]
    return factor, order


@kernel
def _select(costs: Real, count: int, chosen: Integers) -> tuple[int, float]:
    """Put the cheapest of the first `count` nodes in `chosen`. Returns how many, and the least.

    Bisecting for a limit takes no branch on a cost, as sorting would.
    """
    least = np.inf
    for node in range(count):
        least = min(least, costs[node])
    low, high = least, least + 1.5 * LLR_LIMIT
    limit = high
    for _ in range(_MOST_HALVINGS):
        under = 0
        for node in range(count):
            under += costs[node] <= limit
        low, high = (low, limit) if under > SURVIVORS else (limit, high)
        if under == SURVIVORS or low == high:
            high = low
            break
        limit = 0.5 * (low + high)
    kept = 0
    for node in range(count):
        chosen[kept] = node
        kept = min(kept + (costs[node] <= low), SURVIVORS)
    for node in range(count * (low < high)):  # ties
        chosen[kept] = node
        kept = min(kept + (low < costs[node] <= high), SURVIVORS)
    return max(kept, 1), least


@kernel
def k_best(
    gram: Real,
    matched: Real,
    levels: Real,
    means: Real,
    moments: Real,
    odds: Real,
    merged: Real | None = None,
) -> None:
    """Keep the `SURVIVORS` likeliest nodes at each amplitude.

    `merged` is (n, n + 1, n) scratch for `dropped_nodes`. With None, the levels below a dropped
    node are all alike, and the moments are those of the survivors.
    """
    size, length = matched.shape
    width, depth = levels.size, odds.shape[1] // size
    prior = 0.5 * width / np.vdot(levels, levels)
    factor, order = _sorted_factor(gram, prior)
    target, floors, vector = np.empty(size), np.empty(size), np.empty(size)
    paths, grown = np.empty((SURVIVORS, size), np.int64), np.empty((SURVIVORS, size), np.int64)
    path_costs, costs = np.empty(SURVIVORS), np.empty(SURVIVORS * width)
    weights, chosen = np.empty(SURVIVORS * width), np.empty(SURVIVORS + 1, np.int64)
    # mass[level, earlier, label]: evidence that ends at `level`, in units of exp(−floors[level]).
    mass = np.empty((size, size, width))
    means.fill(0)
    moments.fill(0)
    odds.fill(math.exp(-LLR_LIMIT))
    for t in range(length):
        for level in range(size - 1, -1, -1):
            rest = matched[order[level], t]
            for later in range(level + 1, size):
                rest -= factor[later, order[level]] * target[later]
            target[level] = rest / factor[level, order[level]]
        alive, path_costs[0], lowest = 1, 0.0, np.inf
        mass.fill(0)
        for level in range(size):
            diagonal = factor[level, order[level]]
            # Fixing an amplitude swaps its Gaussian prior for the alphabet's.
            swap = math.log(width * math.sqrt(prior) / diagonal)
            for parent in range(alive):
                rest = target[level]
                for earlier in range(level):
                    rest -= factor[level, order[earlier]] * levels[paths[parent, earlier]]
                for label in range(width):
                    step = (rest - diagonal * levels[label]) ** 2 - prior * levels[label] ** 2
                    costs[parent * width + label] = path_costs[parent] + step + swap
            kept, floor = _select(costs, alive * width, chosen)
            for node in range(alive * width):
                weights[node] = decay(costs[node] - floor) * (costs[node] - floor < LLR_LIMIT)
            for slot in range(kept):
                for earlier in range(level):
                    grown[slot, earlier] = paths[chosen[slot] // width, earlier]
                grown[slot, level], path_costs[slot] = chosen[slot] % width, costs[chosen[slot]]
                if level < size - 1:
                    weights[chosen[slot]] = 0.0
            ended = 0.0
            for parent in range(alive):
                family = 0.0
                for label in range(width):
                    family += weights[parent * width + label]
                    mass[level, level, label] += weights[parent * width + label]
                for earlier in range(level * (family > 0)):
                    mass[level, earlier, paths[parent, earlier]] += family
                ended += family
            for later in range(level + 1, size):
                mass[level, later].fill(ended / width)
            if merged is not None:  # noqa: SIM102 (Numba prunes only a test that stands alone)
                if ended:
                    merge_nodes(level, paths[:alive], weights, ended, levels, merged[level])
                    carry_down(level, factor, order, target, merged[level])
                    share_among_levels(level, merged[level], ended, levels, prior, mass[level])
            floors[level] = floor if ended else np.inf
            lowest = min(lowest, floor - math.log(ended))
            alive, paths, grown = kept, grown, paths

        for level in range(size):
            scale = math.exp(lowest - floors[level])
            for other in range(size):
                for label in range(width):
                    for bit in range(depth):
                        side, position = (
                            (label >> (depth - 1 - bit)) & 1,
                            order[other] * depth + bit,
                        )
                        odds[side, position, t] += scale * mass[level, other, label]
        if merged is not None:
            shares = np.empty(size)
            for level in range(size):
                shares[level] = math.exp(lowest - floors[level]) * mass[level, 0].sum()
            add_moments(merged, shares, order, means[:, t], moments)
            continue
        total = 0.0
        for leaf in range(alive):
            total += weights[chosen[leaf]]
        for leaf in range(alive):
            for level in range(size):
                vector[order[level]] = levels[paths[leaf, level]]
            for d in range(size):
                share = weights[chosen[leaf]] / total * vector[d]
                means[d, t] += share
                for e in range(size):
                    moments[d, e] += share * vector[e]
