"""Soft detection of two streams of square QAM, at a cost that grows with one alphabet alone.

Inputs and outputs are those of `soft_detect`. Each point of one stream is tried. Given that point,
the other stream's axes separate, and `axis_sum` sums over their levels. Taking only the largest
term, as max-log does, would misjudge a weak stream.

`tried` is the number of the tried stream's in-phase amplitude, 0 or 2. `chances` is (points, T).
"""

import math

import numpy as np
from numpy import float32

from irs_link.arrays import Real
from irs_link.jit import kernel
from receiver.detection.axis_sum import AxisShape, axis_shape, sum_over_axis
from receiver.detection.single import Singles, single_decay
from receiver.detection.soft_detect import LLR_LIMIT

_LEAST_GAIN, _NEGLIGIBLE_SHARE = 1e-12, 1e-7
# Even the 128 points that share a bit must not add up to more than exp(−LLR_LIMIT).
_WIDEST_GAP = float32(LLR_LIMIT + math.log(128))


@kernel
def _summed_stream(
    gram: Real, matched: Real, levels: Real, tried: int
) -> tuple[Singles, Singles, AxisShape, float]:
    """Its (2, T) equalised axes, each tried point's (points, 2) leak into them, and its shape.

    All are in units of the spacing, which comes last.
    """
    summed, width, spacing = 2 - tried, levels.size, np.inf
    for level in levels:
        spacing = min(spacing, 2.0 * abs(level))
    gain = gram[summed, summed] + _LEAST_GAIN
    scale = 1.0 / (gain * spacing)
    seen, leaks = np.empty((2, matched.shape[1]), float32), np.empty((width * width, 2), float32)
    for axis in range(2):
        for t in range(matched.shape[1]):
            seen[axis, t] = matched[summed + axis, t] * scale
        from_real, from_imag = gram[summed + axis, tried], gram[summed + axis, tried + 1]
        for i in range(width):
            for q in range(width):
                leaks[i * width + q, axis] = (from_real * levels[i] + from_imag * levels[q]) * scale
    return seen, leaks, axis_shape(gain * spacing * spacing, width), spacing


@kernel
def _own_costs(gram: Real, matched: Real, levels: Real, tried: int) -> Singles:
    """(2, levels, T): of each tried axis, in what the other stream cannot reach."""
    summed, length = 2 - tried, matched.shape[1]
    gain = gram[summed, summed] + _LEAST_GAIN
    costs, alone = np.empty((2, levels.size, length), float32), np.empty(length)
    least = np.empty(length)
    for axis in range(2):
        d = tried + axis
        first, second = gram[summed, d] / gain, gram[summed + 1, d] / gain
        own_gain = gram[d, d] - gain * (first * first + second * second)
        for t in range(length):
            alone[t] = matched[d, t] - first * matched[summed, t] - second * matched[summed + 1, t]
        # Single precision holds only the excess over the least.
        least.fill(np.inf)
        for level in levels:
            for t in range(length):
                cost = level * (own_gain * level - 2.0 * alone[t])
                least[t] = cost if cost < least[t] else least[t]
        for label in range(levels.size):
            level = levels[label]
            for t in range(length):
                costs[axis, label, t] = level * (own_gain * level - 2.0 * alone[t]) - least[t]
    return costs


@kernel
def _posteriors(gram: Real, matched: Real, levels: Real, tried: int, chances: Singles) -> None:
    length, width = matched.shape[1], levels.size
    seen, leaks, shape, _ = _summed_stream(gram, matched, levels, tried)
    own = _own_costs(gram, matched, levels, tried)
    best, total = np.full(length, np.inf, float32), np.zeros(length, float32)
    for i in range(width):
        for q in range(width):
            point = i * width + q
            leak_real, leak_imag = leaks[point, 0], leaks[point, 1]
            for t in range(length):
                cost = own[0, i, t] + sum_over_axis(seen[0, t] - leak_real, shape)[0]
                cost += own[1, q, t] + sum_over_axis(seen[1, t] - leak_imag, shape)[0]
                chances[point, t] = cost
    for point in range(len(chances)):
        for t in range(length):
            best[t] = chances[point, t] if chances[point, t] < best[t] else best[t]
    for point in range(len(chances)):
        for t in range(length):
            chances[point, t] = single_decay(chances[point, t] - best[t], _WIDEST_GAP)
            total[t] += chances[point, t]
    for t in range(length):
        total[t] = float32(1) / total[t]
    for point in range(len(chances)):
        for t in range(length):
            chances[point, t] *= total[t]


@kernel
def _write_odds(chances: Singles, width: int, tried: int, odds: Real) -> None:
    length, depth = chances.shape[1], odds.shape[1] // 4
    by_level = np.zeros((2, width, length), float32)
    for i in range(width):
        for q in range(width):
            for t in range(length):
                by_level[0, i, t] += chances[i * width + q, t]
            for t in range(length):
                by_level[1, q, t] += chances[i * width + q, t]
    for axis in range(2):
        for bit in range(depth):
            position = (tried + axis) * depth + bit
            odds[0, position].fill(0)
            odds[1, position].fill(0)
            for label in range(width):
                side = (label >> (depth - 1 - bit)) & 1
                for t in range(length):
                    odds[side, position, t] += by_level[axis, label, t]


@kernel
def _write_moments(
    gram: Real,
    matched: Real,
    levels: Real,
    tried: int,
    chances: Singles,
    means: Real,
    moments: Real,
) -> None:
    """Of both streams from one set of `chances`, so that their errors cancel as they should.

    The sums are in double precision, since a covariance is a small difference of them.
    """
    summed, length, width = 2 - tried, matched.shape[1], levels.size
    seen, leaks, shape, spacing = _summed_stream(gram, matched, levels, tried)
    given, total = np.empty((3, length), float32), np.zeros(length)
    for point in range(len(chances)):
        for t in range(length):
            total[t] += chances[point, t]
    for t in range(length):
        total[t] = 1.0 / total[t]
    means.fill(0)
    moments.fill(0)
    for point in range(len(chances)):
        share = 0.0
        for t in range(length):
            share += chances[point, t] * total[t]
        if share < _NEGLIGIBLE_SHARE:
            continue
        real, imag = levels[point // width], levels[point % width]
        for axis in range(2):
            leak, total_variance = leaks[point, axis], float32(0)
            for t in range(length):
                _, given[axis, t], variance = sum_over_axis(seen[axis, t] - leak, shape)
                total_variance += chances[point, t] * variance
            moments[summed + axis, summed + axis] += total_variance * spacing * spacing
        first_sum = second_sum = first_square = second_square = product = 0.0
        for t in range(length):
            chance = chances[point, t] * total[t]
            first, second = given[0, t] * spacing, given[1, t] * spacing
            first_sum += chance * first
            second_sum += chance * second
            first_square += chance * first * first
            second_square += chance * second * second
            product += chance * first * second
        for axis, amplitude in enumerate((real, imag)):
            for t in range(length):
                means[tried + axis, t] += chances[point, t] * total[t] * amplitude
            for t in range(length):
                means[summed + axis, t] += chances[point, t] * total[t] * given[axis, t] * spacing
            moments[tried + axis, tried + axis] += share * amplitude * amplitude
            moments[tried + axis, summed] += amplitude * first_sum
            moments[tried + axis, summed + 1] += amplitude * second_sum
        moments[tried, tried + 1] += share * real * imag
        moments[summed, summed] += first_square
        moments[summed + 1, summed + 1] += second_square
        moments[summed, summed + 1] += product
    for d in range(4):
        for e in range(d):
            moments[d, e] = moments[e, d] = moments[d, e] + moments[e, d]


@kernel
def two_streams(
    gram: Real, matched: Real, levels: Real, means: Real, moments: Real, odds: Real, with_odds: bool
) -> None:
    """The odds take a second search, with the streams swapped, so they are optional."""
    chances = np.empty((levels.size**2, matched.shape[1]), float32)
    weaker = 0 if gram[0, 0] < gram[2, 2] else 2
    _posteriors(gram, matched, levels, weaker, chances)
    _write_moments(gram, matched, levels, weaker, chances, means, moments)
    if with_odds:
        _write_odds(chances, levels.size, weaker, odds)
        _posteriors(gram, matched, levels, 2 - weaker, chances)
        _write_odds(chances, levels.size, 2 - weaker, odds)
