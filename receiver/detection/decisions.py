"""From a detector's odds to LLRs, and to the equalised symbols of the constellation plot."""

import math

from irs_link.arrays import Complex, Real
from irs_link.compiling.lanes import (
    LANES,
    Floats,
    doubles,
    if_negative,
    load,
    singles,
    store,
    store_down,
    total,
)
from irs_link.jit import inlined
from receiver.detection.single import limited, logarithm
from receiver.detection.soft_detect import LLR_LIMIT

_GREATEST_ODDS = math.exp(LLR_LIMIT + 1)


@inlined
def _decide_axis(odds: Real, d: int, depth: int, t: int, step: float, llrs: Real, k: int) -> Floats:
    """Write the LLRs of amplitude `d`. Returns its level, by the Gray rule of `constellation`."""
    level = singles(0)
    for inner_bits in range(depth):
        bit = (d + 1) * depth - 1 - inner_bits
        ratio = singles(load(odds, (0, bit, t)) / load(odds, (1, bit, t)))
        llr = logarithm(limited(ratio, 1 / _GREATEST_ODDS, _GREATEST_ODDS))
        store_down(llrs, (k, t, bit), limited(llr, -LLR_LIMIT, LLR_LIMIT))
        level = if_negative(llr, level - (1 << inner_bits), (1 << inner_bits) - level)
    return doubles(level) * step


@inlined
def _miss(gram: Real, matched: Real, decided: Real, d: int, t: int) -> Floats:
    miss = load(matched, (d, t))
    for e in range(len(gram)):
        miss -= gram[d, e] * load(decided, (e, t))
    return miss * (1.0 / (gram[d, d] + 1e-3))


@inlined
def decide(
    odds: Real,
    gram: Real,
    matched: Real,
    step: float,
    axes: int,
    decided: Real,
    llrs: Real,
    symbols: Complex,
    k: int,
) -> float:
    """Write row `k` of (B, T, bits) `llrs` and of (B, Q, T) `symbols`. Returns the EVM.

    A stream's symbol is its matched filter's output with the other streams' decisions taken off.
    Those go to (n, T) `decided`. `step` is the smallest amplitude.
    """
    size, length = matched.shape
    depth, error = odds.shape[1] // size, doubles(0)
    for d in range(size):
        for t in range(0, length, LANES):
            store(decided, (d, t), _decide_axis(odds, d, depth, t, step, llrs, k))
    for d in range(0, size, axes):
        for t in range(0, length, LANES):
            miss, imag = _miss(gram, matched, decided, d, t), doubles(0)
            real = load(decided, (d, t)) + miss
            error += miss * miss
            if axes == 2:
                miss = _miss(gram, matched, decided, d + 1, t)
                imag = load(decided, (d + 1, t)) + miss
                error += miss * miss
            store(symbols, (k, d // axes, t), (real, imag))
    return math.sqrt(total(error) * axes / (size * length))
