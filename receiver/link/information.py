"""Mutual information: what symbols carry, what LLRs have brought, and what the code needs."""

import math
from functools import cache

import numpy as np

from irs_link.arrays import Real, frozen
from irs_link.compiling.lanes import LANES, lesser, load, singles, total
from irs_link.jit import kernel
from irs_link.phy.coded.mcs import LAYER_BITS
from irs_link.phy.constellation import pam_levels
from receiver.detection.single import logarithm, power_of_half

LOWEST_DB, STEP_DB, STEPS = -20.0, 0.5, 140
_MOST_LLRS, _SURE = 4096, 40.0


@cache
def symbol_information() -> Real:
    """(LAYER_BITS, STEPS): the bits that a symbol's LLRs carry, at SINRs from `LOWEST_DB` up."""
    sinrs = 10 ** (0.1 * (LOWEST_DB + STEP_DB * np.arange(STEPS)))
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    table = np.zeros((len(LAYER_BITS), STEPS))
    for row, depth in zip(table[1:], LAYER_BITS[1:], strict=True):
        bits, axes = max(depth // 2, 1), min(depth, 2)
        labels = np.arange(1 << bits)[:, None] >> np.arange(bits) & 1
        levels = np.multiply.outer((sinrs / axes) ** 0.5, pam_levels(bits))
        # Axes: SINR, noise, level sent, level supposed. The sign's symmetry halves the third.
        half = len(labels) // 2
        chances = np.exp(
            -((levels[:, None, :half, None] - levels[:, None, None] + nodes[:, None, None]) ** 2)
        )
        right = np.where(labels[:half], chances @ labels, chances @ (1 - labels))
        entropies = np.log2(chances.sum(axis=-1, keepdims=True) / right).sum(axis=-1).mean(axis=-1)
        row[:] = axes * (bits - entropies @ weights / np.pi**0.5)
    return frozen(table)


def information_in(llrs: Real) -> float:
    """The bits that calibrated LLRs carry, in all. A sample of them stands for many."""
    if not llrs.size:
        return 0.0
    rows = np.asarray(llrs, np.float32, order="C").reshape(len(llrs), -1)
    return llrs.size * (1 - _mean_entropy(rows, min(len(rows), _MOST_LLRS // rows.shape[1] + 1)))


@kernel
def _mean_entropy(llrs: Real, count: int) -> float:
    """In bits, over so many evenly spaced rows."""
    sizes, nats = np.empty(count * llrs.shape[1], np.float32), singles(0)
    for n in range(count):
        for bit in range(llrs.shape[1]):
            sizes[n * llrs.shape[1] + bit] = abs(llrs[n * len(llrs) // count, bit])
    for n in range(0, len(sizes), LANES):
        size = lesser(load(sizes, (n,)), _SURE)
        odds = power_of_half(size / math.log(2))
        nats += logarithm(1 + odds) + size * odds / (1 + odds)
    # Each lane beyond the end has added one bit.
    return (float(total(nats)) / math.log(2) - -len(sizes) % LANES) / len(sizes)


def needed_information(rate: Real, info_bits: float) -> Real:
    """In each channel bit, for codewords of `info_bits` to decode about nine times in ten."""
    gap = 0.15 + 3 / min(max(info_bits, 40), 8448) ** 0.5
    return np.array(rate + gap * (rate * (1 - rate)) ** 0.8)
