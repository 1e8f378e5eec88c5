"""Exact soft detection, over every symbol vector. Inputs and outputs are those of `soft_detect`.

With gram = RᵀR for an upper triangular R, a vector x costs |z − R·x|², where Rᵀ·z = matched. So the
amplitudes form a tree, from the last to the first. A *branch* fixes all streams but the first.
Given a branch, the first stream's axes are independent, and each is summed over its own levels.

Costs are in bits, not nats, and in single precision. That is enough at any SNR, since they are
squares of small differences. Each step takes `LANES` instants at once.
"""

import math

from numpy import float32

from irs_link.arrays import Real
from irs_link.compiling.lanes import (
    LANES,
    Floats,
    Scratch,
    doubles,
    if_negative,
    lane_numbers,
    lesser,
    load,
    scratch,
    singles,
    store,
    total,
)
from irs_link.jit import inlined
from receiver.detection.single import power_of_half
from receiver.detection.soft_detect import smallest

EXHAUSTIVE_BITS = 8
_SIZE, _VECTORS = EXHAUSTIVE_BITS, 1 << EXHAUSTIVE_BITS
_IMAGES, _FACTOR = _SIZE * _VECTORS // 2, _SIZE * _SIZE
_LEVELS = 2 * (1 << (EXHAUSTIVE_BITS // 2))  # of all axes together; one stream has the most
_TO_BITS = math.sqrt(1 / math.log(2))


@inlined
def _factorise(gram: Real, factor: Scratch, inverses: Scratch) -> None:
    """R row by row, and 1 over its diagonal. A dimension that the channel lacks gets zeros."""
    size = len(gram)
    for d in range(size):
        for e in range(d, size):
            rest = gram[d, e]
            for above in range(d):
                rest -= factor[above * size + d] * factor[above * size + e]
            if e == d:
                inverses[d] = 1.0 / math.sqrt(rest) if rest > 1e-14 * gram[d, d] else 0.0
            factor[d * size + e] = rest * inverses[d]


@inlined
def _draw_tree(
    factor: Scratch, levels: Real, size: int, axes: int, depth: int, images: Scratch
) -> None:
    """R·x of each branch. Its number holds its labels, with the last amplitude's lowest."""
    for d in range(size):
        images[d] = 0
    for e in range(size - 1, axes - 1, -1):
        nodes = 1 << (size - 1 - e) * depth
        for label in range((1 << depth) - 1, -1, -1):
            for d in range(e + 1):
                step = float32(_TO_BITS * factor[d * size + e] * levels[label])
                for node in range(nodes):
                    images[(label * nodes + node) * size + d] = images[node * size + d] + step


@inlined
def _climb(
    seen: Scratch, images: Scratch, size: int, axes: int, depth: int, costs: Scratch
) -> None:
    """Each branch's cost in the rows of R that the first stream does not reach."""
    costs[0] = singles(0)
    for d in range(size - 1, axes - 1, -1):
        nodes = 1 << (size - 1 - d) * depth
        for node in range((nodes << depth) - 1, -1, -1):
            miss = seen[d] - images[node * size + d]
            costs[node] = costs[node & (nodes - 1)] + miss * miss


@inlined
def _weigh_levels(
    seen: Floats, spots: Scratch, axis: int, width: int, out: Scratch, at: int
) -> Floats:
    """Write the levels' likelihoods over that of the nearest, and return the nearest's cost."""
    if width == 2:
        spot = spots[2 * axis]
        other, miss = power_of_half(abs(seen) * (4 * spot)), abs(seen) - spot
        out[at], out[at + 1] = if_negative(seen, other, 1), if_negative(seen, 1, other)
        return miss * miss
    least = singles(math.inf)
    for label in range(width):
        miss = seen - spots[axis * width + label]
        out[at + label] = miss * miss
        least = lesser(least, out[at + label])
    for label in range(width):
        out[at + label] = power_of_half(out[at + label] - least)
    return least


@inlined
def _fold(chances: Scratch, size: int, axes: int, depth: int, by_level: Scratch) -> None:
    """From the branches' chances, which are destroyed, to those of their amplitudes' levels."""
    for d in range(axes, size):
        nodes = 1 << (size - 1 - d) * depth
        for label in range(1 << depth):
            summed = singles(0)
            for node in range(nodes):
                chance = chances[label * nodes + node]
                summed += chance
                if label:
                    chances[node] += chance
            by_level[(d << depth) + label] = summed


@inlined
def _write_odds(by_level: Scratch, size: int, depth: int, t: int, odds: Real) -> None:
    for d in range(size):
        for bit in range(depth):
            zero = one = singles(0)
            for label in range(1 << depth):
                if label >> (depth - 1 - bit) & 1:
                    one += by_level[(d << depth) + label]
                else:
                    zero += by_level[(d << depth) + label]
            store(odds, (0, d * depth + bit, t), zero)
            store(odds, (1, d * depth + bit, t), one)


@inlined
def _add_branch(
    sums: Scratch, branch: int, levels: Real, step: float, axes: int, depth: int, moments: Real
) -> None:
    """To the lower triangle. `sums` has each branch's chance, then that times each first axis."""
    size, at, mask = len(moments), branch * (axes + 1), (1 << depth) - 1
    share = total(sums[at])
    for d in range(axes, size):
        amplitude = levels[branch >> (size - 1 - d) * depth & mask]
        for axis in range(axes):
            moments[d, axis] += amplitude * step * total(sums[at + 1 + axis])
        for e in range(axes, d + 1):
            moments[d, e] += amplitude * levels[branch >> (size - 1 - e) * depth & mask] * share


@inlined
def _whiten(
    matched: Real, t: int, factor: Scratch, inverses: Scratch, exact: Scratch, seen: Scratch
) -> None:
    """z, in double precision first, since a weak mode is a small difference here."""
    size = len(matched)
    for d in range(size):
        rest = load(matched, (d, t))
        for above in range(d):
            rest -= factor[above * size + d] * exact[above]
        exact[d] = rest * inverses[d]
        seen[d] = singles(exact[d] * _TO_BITS)


@inlined
def _sum_axis(weights: Scratch, at: int, odd: Scratch, width: int) -> tuple[Floats, Floats]:
    """Of the levels' likelihoods: their sum, and their sum times the level in steps."""
    mass = moment = singles(0)
    for label in range(width):
        mass += weights[at + label]
        moment += weights[at + label] * odd[label]
    return mass, moment


@inlined
def exhaustive(
    gram: Real,
    matched: Real,
    levels: Real,
    axes: int,
    means: Real,
    moments: Real,
    odds: Real,
    with_moments: bool,
    with_odds: bool,
) -> None:
    """For up to `EXHAUSTIVE_BITS` a vector, of streams with `axes` amplitudes each.

    It writes `means` and `moments`, or `odds`, or all three, as asked.
    """
    size, length = matched.shape
    depth = odds.shape[1] // size
    width, branches, zero = 1 << depth, 1 << (size - axes) * depth, singles(0)
    factor, inverses = scratch(_FACTOR, 0.0), scratch(_SIZE, 0.0)
    images = scratch(_IMAGES, float32(0))  # (branches, n)
    spots = scratch(_LEVELS, float32(0))  # (axes, levels): the first stream's, times R's diagonal
    odd = scratch(_LEVELS, float32(0))  # the levels in steps
    # For the instants at hand:
    exact, seen = scratch(_SIZE, doubles(0)), scratch(_SIZE, zero)  # (n,) z
    costs = scratch(_VECTORS, zero)  # (branches,)
    weights = scratch(_VECTORS, zero)  # (branches, axes, levels)
    by_level = scratch(_LEVELS, zero)  # (n, levels)
    latest = scratch(_VECTORS, zero)  # (branches, 1 + axes), as `_add_branch` takes them
    # Summed over time: `latest`, and the first stream's squares.
    sums, squares = scratch(_VECTORS, zero), scratch(_SIZE, zero)

    _factorise(gram, factor, inverses)
    _draw_tree(factor, levels, size, axes, depth, images)
    # Levels count in odd multiples of `step`, so that the sums over sure decisions are exact.
    step = smallest(levels)
    for label in range(width):
        odd[label] = levels[label] / step
        for axis in range(axes):
            spots[axis * width + label] = _TO_BITS * factor[axis * (size + 1)] * levels[label]
    for n in range(branches * (axes + 1)):
        sums[n] = zero
    squares[0] = squares[1] = products = zero

    for t in range(0, length, LANES):
        # Each branch's least cost, and its first stream's likelihoods beside that.
        _whiten(matched, t, factor, inverses, exact, seen)
        _climb(seen, images, size, axes, depth, costs)
        best = singles(math.inf)
        for branch in range(branches):
            cost = costs[branch]
            for axis in range(axes):
                rest, at = seen[axis] - images[branch * size + axis], branch * axes + axis
                cost += _weigh_levels(rest, spots, axis, width, weights, at * width)
            costs[branch], best = cost, lesser(best, cost)

        # The chances of every level of every amplitude. The branches' own replace their costs.
        for n in range(axes * width):
            by_level[n] = zero
        evidence = product = zero
        for branch in range(branches):
            at, chance = branch * axes * width, power_of_half(costs[branch] - best)
            mass, moment = _sum_axis(weights, at, odd, width)
            if axes == 2:
                other_mass, other_moment = _sum_axis(weights, at + width, odd, width)
                for label in range(width):
                    by_level[width + label] += chance * mass * weights[at + width + label]
                latest[3 * branch + 2] = chance * mass * other_moment
                product += chance * moment * other_moment
                chance *= other_mass
            for label in range(width):
                by_level[label] += chance * weights[at + label]
            latest[(axes + 1) * branch + 1] = chance * moment
            latest[(axes + 1) * branch] = costs[branch] = chance * mass
            evidence += chance * mass
        _fold(costs, size, axes, depth, by_level)

        if with_odds:
            _write_odds(by_level, size, depth, t, odds)
        if with_moments:
            # Lanes beyond the block's end must add nothing to the sums.
            scale = if_negative(lane_numbers() - min(length - t, LANES), 1 / evidence, 0)
            for d in range(size):
                _, moment = _sum_axis(by_level, d * width, odd, width)
                store(means, (d, t), doubles(moment * scale) * step)
            for n in range(branches * (axes + 1)):
                sums[n] += latest[n] * scale
            for axis in range(axes):
                for label in range(width):
                    chance = by_level[axis * width + label] * scale
                    squares[axis] += chance * (odd[label] * odd[label])
            products += product * scale

    if with_moments:
        for d in range(size):
            for e in range(d + 1):
                moments[d, e] = 0.0
        for axis in range(axes):
            moments[axis, axis] = step * step * total(squares[axis])
        if axes == 2:
            moments[1, 0] = step * step * total(products)
        for branch in range(branches):
            _add_branch(sums, branch, levels, step, axes, depth, moments)
        for d in range(size):
            for e in range(d):
                moments[e, d] = moments[d, e]
