"""From a detector's odds to bits, LLRs and the equalised symbols of the constellation plot."""

import math

import numpy as np
from numpy import float32

from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import kernel
from receiver.detection.single import single_log
from receiver.detection.soft_detect import LLR_LIMIT

_GREATEST_ODDS = math.exp(LLR_LIMIT + 1)


@kernel
def decide(
    odds: Real, gram: Real, matched: Real, levels: Real, bits: Bits, llrs: Real, symbols: Complex
) -> float:
    """Write bits, LLRs and equalised symbols. Returns the EVM.

    A stream's symbol is its matched filter's output with the other streams' decisions taken off.
    """
    size, length = matched.shape
    count, limit = odds.shape[1], float32(LLR_LIMIT)
    depth, axes = count // size, size // len(symbols)
    row, labels = np.empty(length, float32), np.empty(length, np.uint32)
    decided, miss = np.empty((size, length)), np.empty(length)
    by_instant = llrs.reshape(length, count)
    for d in range(size):
        labels.fill(0)
        for bit in range(d * depth, (d + 1) * depth):
            for t in range(length):
                ratio = odds[0, bit, t] / odds[1, bit, t]
                row[t] = min(max(ratio, 1 / _GREATEST_ODDS), _GREATEST_ODDS)
            for t in range(length):
                row[t] = min(max(single_log(row[t]), -limit), limit)
                labels[t] = 2 * labels[t] + (row[t] < 0)
            for t in range(length):
                by_instant[t, bit] = row[t]
        for t in range(length):
            decided[d, t] = levels[labels[t]]
    for n in range(len(llrs)):
        bits[n] = llrs[n] < 0

    error = 0.0
    for d in range(size):
        scale = 1.0 / (gram[d, d] + 1e-3)
        for t in range(length):
            miss[t] = matched[d, t] * scale
        for e in range(size):
            leak = gram[d, e] * scale
            for t in range(length):
                miss[t] -= leak * decided[e, t]
        for t in range(length):
            error += miss[t] * miss[t]
        stream = symbols[d // axes]
        if d % axes:
            for t in range(length):
                stream[t] = complex(stream[t].real, decided[d, t] + miss[t])
        else:
            for t in range(length):
                stream[t] = decided[d, t] + miss[t]
    return math.sqrt(error / symbols.size)
