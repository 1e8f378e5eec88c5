"""Between a frame's symbols in time, and its channel bits in the order of the code.

Row v of the code's order is the instant `instants[v]`, and column j its bit `order[j]`. The
scrambler's `flips` go by the rows, and within a row by the instant's own bits.
"""

import numpy as np

from irs_link.arrays import Bits, Complex, Integers, Real
from irs_link.compiling.lanes import prefetch
from irs_link.jit import long_kernel

_SIGNS = np.array([1, -1], np.float32)
_AHEAD = np.uint64(16)


@long_kernel
def map_bits(
    bits: Bits,
    flips: Bits,
    instants: Integers,
    order: Integers,
    bits_per_layer: Integers,
    levels: Real,
    amplitudes: Real,
    blocks: Complex,
) -> None:
    """Fill the data of (K, Q, Tp + Td) `blocks`. Row d of `levels` is an axis of d-bit symbols."""
    (count, streams, length), width = blocks.shape, np.uint64(len(order))
    data_symbols, columns = len(instants) // count, np.empty(width, np.uint64)
    for column in range(width):
        columns[order[column]] = column
    for row in range(np.uint64(len(instants))):
        k, t = divmod(np.uint32(instants[row]), np.uint32(data_symbols))
        first = np.uint64(0)
        for q in range(streams):
            depth, label = bits_per_layer[q], 0
            for bit in range(first, first + np.uint64(depth)):
                label = 2 * label + (bits[row, columns[bit]] ^ flips[row * width + bit])
            first += np.uint64(depth)
            half = depth >> 1
            real = levels[depth, np.uint64(label >> half)] * amplitudes[q]
            imag = levels[depth, np.uint64(label & (1 << half) - 1)] * amplitudes[q] * (half > 0)
            blocks[k, q, np.uint64(length - data_symbols + t)] = complex(real, imag)


@long_kernel
def gather_llrs(llrs: Real, flips: Bits, instants: Integers, order: Integers, out: Real) -> None:
    """From (K·Td, bits) `llrs` in the order of time."""
    width, last = np.uint64(len(order)), np.uint64(len(instants) - 1)
    for row in range(np.uint64(len(instants))):
        instant, coming = np.uint64(instants[row]), instants[min(row + _AHEAD, last)]
        prefetch(llrs, (coming, 0))
        prefetch(llrs, (coming, len(order) - 1))
        for column in range(width):
            bit = np.uint64(order[column])
            out[row, column] = llrs[instant, bit] * _SIGNS[flips[row * width + bit]]
