"""Soft detection of 64-QAM and 256-QAM. Inputs and outputs are those of `soft_detect`."""

import numpy as np

from irs_link.arrays import Real
from irs_link.jit import kernel
from receiver.detection.exhaustive import exhaustive
from receiver.detection.k_best import k_best
from receiver.detection.two_streams import two_streams


@kernel
def one_stream(
    gram: Real, matched: Real, levels: Real, means: Real, moments: Real, odds: Real
) -> None:
    """Exact posteriors, an axis at a time."""
    length, depth = matched.shape[1], odds.shape[1] // 2
    gain, square, axis_odds = np.empty((1, 1)), np.empty((1, 1)), np.empty((2, depth, length))
    for d in range(2):
        gain[0, 0] = gram[d, d]
        exhaustive(gain, matched[d : d + 1], levels, means[d : d + 1], square, axis_odds)
        moments[d, d] = square[0, 0]
        for side in range(2):
            for bit in range(depth):
                for t in range(length):
                    odds[side, d * depth + bit, t] = axis_odds[side, bit, t]
    product = 0.0
    for t in range(length):
        product += means[0, t] * means[1, t]
    moments[0, 1] = moments[1, 0] = product


@kernel
def detect_dense(
    gram: Real,
    matched: Real,
    levels: Real,
    means: Real,
    moments: Real,
    odds: Real,
    with_odds: bool,
) -> None:
    """Without `with_odds`, the odds may be left as they were."""
    if len(gram) == 2:
        one_stream(gram, matched, levels, means, moments, odds)
    elif len(gram) == 4:
        two_streams(gram, matched, levels, means, moments, odds, with_odds)
    else:
        size = len(gram)
        k_best(gram, matched, levels, means, moments, odds, np.empty((size, size + 1, size)))
