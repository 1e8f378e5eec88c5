"""The decoder's work on one row of the base graph, 32 checks at a time, in int16.

`beliefs` has a stretch of `column_stride(Z)` for each column. A column stays as its last row left
it, rotated by that row's shift, and is followed by its own first vector. So every read is
contiguous, and lanes beyond Z repeat real checks, which needs no mask.
"""

import numpy as np
from numpy.typing import NDArray

from irs_link.compiling.lanes.integers import (
    SHORT_LANES,
    Lanes,
    both,
    equal,
    greater,
    lesser,
    load,
    minus,
    nonzero_mask,
    plus,
    shift_right,
    shorts,
    store,
    times,
    total,
    xor,
)
from irs_link.jit import inlined, kernel
from irs_link.phy.ldpc.graph import CORE_ROWS

Shorts = NDArray[np.int16]
Indices = NDArray[np.int64]

STEPS_PER_NAT = 32
# A column has at most 30 edges, so no belief can overflow.
MOST_MESSAGE = 1000
MOST_CHANNEL = 768
# ln(1 + exp(-x)) is near max(0, 3.3 - x)² / 16. These are its constants, in steps.
OFFSET_REACH = 106
OFFSET_SHIFT = 9
# What the first pass over a row hands to the second, for each vector of checks.
SUMMARY_LENGTH = 4 * SHORT_LANES


@inlined
def column_stride(size: int) -> int:
    return (size + 2 * SHORT_LANES - 1) // SHORT_LANES * SHORT_LANES


@inlined
def _wrapped(index: int, size: int) -> int:
    return index - size if index >= size else index


@inlined
def _magnitude(values: Lanes) -> Lanes:
    return greater(values, minus(shorts(0), values))


@inlined
def _signed(magnitudes: Lanes, signs: Lanes) -> Lanes:
    negative = shift_right(signs, shorts(15))
    return minus(xor(magnitudes, negative), negative)


@inlined
def _offset_minimum(small: Lanes, large: Lanes) -> Lanes:
    """The magnitude of the LLR of two bits' sum: the smaller of theirs, less an offset."""
    near = greater(minus(shorts(OFFSET_REACH), minus(large, small)), shorts(0))
    far = greater(minus(shorts(OFFSET_REACH), plus(large, small)), shorts(0))
    offset = plus(minus(times(near, near), times(far, far)), shorts(1 << OFFSET_SHIFT - 1))
    return minus(small, shift_right(offset, shorts(OFFSET_SHIFT)))


@kernel
def sweep(
    beliefs: Shorts,
    rotations: Indices,
    messages: Shorts,
    rows: Indices,
    row_starts: Indices,
    columns: Indices,
    shifts: Indices,
    size: int,
    scratch: Shorts,
    reads: Indices,
) -> int:
    """One iteration over `rows`. Returns the checks' summed confidence, negative where they fail.

    `messages` holds what each check last told each bit, in the order of use.
    """
    stride = column_stride(size)
    summaries = (stride // SHORT_LANES - 1) * SUMMARY_LENGTH
    confidence = 0
    row_messages = 0
    for row in rows:
        first, last = np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])
        for edge in range(first, last):
            column = np.uint64(columns[edge])
            reads[edge] = _wrapped(shifts[edge] - rotations[column] + size, size)
            rotations[column] = shifts[edge]

        # What each bit tells the check: of that, the three least magnitudes and the parity.
        place = 0
        row_confidence = shorts(0)
        for start in range(0, size, SHORT_LANES):
            least = second = third = shorts(MOST_MESSAGE)
            parity = shorts(0)
            for edge in range(first, last):
                belief = load(beliefs, columns[edge] * stride + _wrapped(reads[edge] + start, size))
                extrinsic = minus(belief, load(messages, row_messages + place))
                store(scratch, summaries + place, extrinsic)
                place += SHORT_LANES
                parity = xor(parity, extrinsic)
                magnitude = _magnitude(extrinsic)
                third = lesser(third, greater(second, magnitude))
                second = lesser(second, greater(least, magnitude))
                least = lesser(least, magnitude)
            to_least = _offset_minimum(second, third)
            to_others = _offset_minimum(lesser(least, to_least), greater(least, to_least))
            row_confidence = plus(row_confidence, _signed(to_others, parity))
            summary = start // SHORT_LANES * SUMMARY_LENGTH
            store(scratch, summary, least)
            store(scratch, summary + SHORT_LANES, parity)
            store(scratch, summary + 2 * SHORT_LANES, to_others)
            store(scratch, summary + 3 * SHORT_LANES, minus(to_least, to_others))
        confidence += total(row_confidence)

        place = 0
        for start in range(0, size, SHORT_LANES):
            summary = start // SHORT_LANES * SUMMARY_LENGTH
            least = load(scratch, summary)
            parity = load(scratch, summary + SHORT_LANES)
            to_others = load(scratch, summary + 2 * SHORT_LANES)
            more_to_least = load(scratch, summary + 3 * SHORT_LANES)
            for edge in range(first, last):
                extrinsic = load(scratch, summaries + place)
                more = both(equal(_magnitude(extrinsic), least), more_to_least)
                message = _signed(plus(to_others, more), xor(parity, extrinsic))
                store(messages, row_messages + place, message)
                store(beliefs, columns[edge] * stride + start, plus(extrinsic, message))
                place += SHORT_LANES
        for edge in range(first, last):
            column_start = columns[edge] * stride
            store(beliefs, column_start + size, load(beliefs, column_start))
        row_messages += place
    return confidence


@kernel
def core_holds(
    beliefs: Shorts,
    rotations: Indices,
    row_starts: Indices,
    columns: Indices,
    shifts: Indices,
    size: int,
) -> bool:
    """Whether the signs meet the core's checks, which fix a codeword, with no bit undecided."""
    stride = column_stride(size)
    for row in range(CORE_ROWS):
        for start in range(0, size, SHORT_LANES):
            parity = undecided = shorts(0)
            for edge in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
                read = _wrapped(shifts[edge] - rotations[np.uint64(columns[edge])] + size, size)
                belief = load(beliefs, columns[edge] * stride + _wrapped(read + start, size))
                parity = xor(parity, belief)
                undecided = lesser(undecided, equal(belief, shorts(0)))
            if nonzero_mask(lesser(lesser(parity, undecided), shorts(0))):
                return False
    return True
