"""Exact soft detection, over every symbol vector. Inputs and outputs are those of `soft_detect`.

A vector is cut into a first and a second half. Its score is then one term for each half, less a
coupling that does not depend on time, and a bit's odds need only its own half's marginal. So each
vector costs one exponential and a few additions, whatever its size.

Scores are in double precision, since at a high SNR they are huge and only their gaps count. The
chances are in single. Every inner loop runs over time, padded to whole SIMD registers.
"""

import numpy as np
from numpy import float32

from irs_link.arrays import Real
from irs_link.jit import kernel
from receiver.detection.single import Singles, single_decay
from receiver.detection.soft_detect import LLR_LIMIT

_LANES = 16


@kernel
def _half(
    gram: Real, matched: Real, levels: Real, first: int, end: int, depth: int, padded: int
) -> tuple[Real, Real]:
    """All vectors that are zero outside the amplitudes `first` to `end`, and their scores."""
    count = 1 << ((end - first) * depth)
    vectors, scores = np.zeros((count, len(gram))), np.zeros((count, padded))
    for h in range(count):
        for d in range(first, end):
            vectors[h, d] = levels[(h >> ((d - first) * depth)) & (levels.size - 1)]
        for d in range(first, end):
            energy = 0.0
            for e in range(first, end):
                energy += gram[d, e] * vectors[h, e]
            amplitude = vectors[h, d]
            for t in range(matched.shape[1]):
                scores[h, t] += amplitude * (2.0 * matched[d, t] - energy)
    return vectors, scores


@kernel
def _pair_products(left: Real, middle: Real, right: Real) -> Real:
    """left·middle·rightᵀ."""
    products = np.zeros((len(left), len(right)))
    for a in range(len(left)):
        for e in range(right.shape[1]):
            through = 0.0
            for d in range(left.shape[1]):
                through += left[a, d] * middle[d, e]
            for b in range(len(right)):
                products[a, b] += through * right[b, e]
    return products


@kernel
def _best_scores(firsts: Real, seconds: Real, coupling: Real) -> Real:
    best = np.full(firsts.shape[1], -np.inf)
    for a in range(len(firsts)):
        # Two at a time, which halves the traffic on `best`.
        for b in range(0, len(seconds), 2):
            one, two = 2.0 * coupling[a, b], 2.0 * coupling[a, b + 1]
            for t in range(len(best)):
                x, y = seconds[b, t] - one, seconds[b + 1, t] - two
                score = firsts[a, t] + (x if x > y else y)
                best[t] = score if score > best[t] else best[t]
    return best


@kernel
def _add_half(
    vectors: Real,
    marginal: Singles,
    scale: Singles,
    first: int,
    end: int,
    outputs: tuple[Real, Real, Real],
) -> None:
    """Add what one half's `marginal`, times `scale`, says of its own amplitudes and bits."""
    means, moments, odds = outputs
    depth, chances = odds.shape[1] // len(means), np.empty(means.shape[1])
    for h in range(len(vectors)):
        share = 0.0
        for t in range(len(chances)):
            chances[t] = marginal[h, t] * scale[t]
            share += chances[t]
        for d in range(first, end):
            amplitude = vectors[h, d]
            for t in range(len(chances)):
                means[d, t] += amplitude * chances[t]
            for e in range(first, end):
                moments[d, e] += share * amplitude * vectors[h, e]
            for bit in range(depth):
                side = odds[(h >> ((d - first) * depth + depth - 1 - bit)) & 1, d * depth + bit]
                for t in range(len(chances)):
                    side[t] += chances[t]


@kernel
def exhaustive(
    gram: Real, matched: Real, levels: Real, means: Real, moments: Real, odds: Real
) -> None:
    """Exact posteriors over every symbol vector."""
    size, length = matched.shape
    depth, cut, padded = odds.shape[1] // size, size // 2, -(-length // _LANES) * _LANES
    edges = np.array([0, cut, size])  # a literal 0 would have each helper compiled twice
    first_vectors, firsts = _half(gram, matched, levels, edges[0], edges[1], depth, padded)
    second_vectors, seconds = _half(gram, matched, levels, edges[1], edges[2], depth, padded)
    coupling = _pair_products(first_vectors, gram, second_vectors)
    best, lead = _best_scores(firsts, seconds, coupling), np.empty(padded)

    chances = np.empty((len(firsts), len(seconds), padded), float32)
    by_first, by_second = np.zeros(firsts.shape, float32), np.zeros(seconds.shape, float32)
    scale = np.zeros(padded, float32)
    for a in range(len(firsts)):
        for t in range(padded):
            lead[t] = best[t] - firsts[a, t]
        for b in range(len(seconds)):
            row, offset = chances[a, b], 2.0 * coupling[a, b]
            for t in range(padded):
                row[t] = float32(lead[t] - seconds[b, t] + offset)
            for t in range(padded):
                row[t] = single_decay(row[t], float32(LLR_LIMIT))
                by_first[a, t] += row[t]
                by_second[b, t] += row[t]
        for t in range(length):
            scale[t] += by_first[a, t]
    for t in range(length):
        scale[t] = float32(1) / scale[t]

    means.fill(0)
    moments.fill(0)
    odds.fill(0)
    _add_half(first_vectors, by_first, scale, edges[0], edges[1], (means, moments, odds))
    _add_half(second_vectors, by_second, scale, edges[1], edges[2], (means, moments, odds))
    for a in range(len(firsts)):
        for b in range(len(seconds)):
            share = float32(0)
            for t in range(padded):
                share += chances[a, b, t] * scale[t]
            for d in range(cut):
                for e in range(cut, size):
                    moments[d, e] += share * first_vectors[a, d] * second_vectors[b, e]
    for d in range(cut):
        for e in range(cut, size):
            moments[e, d] = moments[d, e]
