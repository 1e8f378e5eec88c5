"""Decodes the codewords of a transport block, and decides when to stop."""

import numpy as np
from numpy.typing import NDArray

from irs_link.compiling.lanes.integers import SHORT_LANES, shorts, store
from irs_link.jit import inlined, kernel, long_kernel
from irs_link.phy.ldpc.crc import CRC_24B, remainder
from irs_link.phy.ldpc.graph import CORE_ROWS, MOST_ROW_EDGES, PUNCTURED_COLUMNS
from irs_link.phy.ldpc.layers import (
    MOST_CHANNEL,
    STEPS_PER_NAT,
    SUMMARY_LENGTH,
    Indices,
    Shorts,
    column_stride,
    core_holds,
    sweep,
)

# Beyond what the 16 edges of any column with fillers can take away.
FILLER_BELIEF = 16500
# A codeword is given up if its best confidence falls below a ramp that starts after this many
# iterations and gains a quarter of a step a check in each, or if it stops rising. Short codewords
# wander before they converge, so their ramp is gentler and their patience longer.
GRACE_ITERATIONS = 3
RAMP_SLOPE = 0.25
PATIENCE = 8
LONG_SIZE = 128


@inlined
def _is_hopeless(mean_best: float, iteration: int, best_iteration: int, size: int) -> bool:
    length = min(size / LONG_SIZE, 1.0)
    is_behind = mean_best < RAMP_SLOPE * length * (iteration - GRACE_ITERATIONS)
    return is_behind or (iteration - best_iteration) * length >= PATIENCE


@inlined
def _quantise(
    soft: NDArray[np.float32], word: int, start: int, count: int, beliefs: Shorts, place: int
) -> bool:
    """Returns whether anything is left after rounding."""
    seen = np.int16(0)
    for index in range(count):
        steps = soft[word, np.uint64(start + index)] * np.float32(STEPS_PER_NAT)
        steps = min(max(steps, np.float32(-MOST_CHANNEL)), np.float32(MOST_CHANNEL))
        belief = np.int16(np.int32(np.rint(steps)))
        beliefs[np.uint64(place + index)] = belief
        seen = np.int16(seen | belief)
    return bool(seen != 0)


@kernel
def load_beliefs(
    soft: NDArray[np.float32],
    word: int,
    filled: int,
    size: int,
    info_bits: int,
    beliefs: Shorts,
    rows: Indices,
) -> int:
    """Lay out one circular buffer by columns. Lists in `rows` those of use, and counts them."""
    stride = column_stride(size)
    message_columns = -(-info_bits // size)
    start = row_count = 0
    for column in range(message_columns + len(rows)):
        row, place = column - message_columns, column * stride
        if row >= CORE_ROWS and start >= filled:
            break
        length = min(size, info_bits - column * size) if row < 0 else size
        sent = length if column >= PUNCTURED_COLUMNS else 0
        for index in range(0, stride, SHORT_LANES):
            store(beliefs, place + index, shorts(0))
        is_received = _quantise(soft, word, start, min(sent, filled - start), beliefs, place)
        start += sent
        for index in range(length, size):
            beliefs[np.uint64(place + index)] = FILLER_BELIEF
        # Each copy doubles the part that repeats, which for a short column takes several.
        period = size
        while period < size + SHORT_LANES:
            for index in range(period, min(2 * period, size + SHORT_LANES)):
                beliefs[np.uint64(place + index)] = beliefs[np.uint64(place + index - period)]
            period *= 2
        if row >= 0 and (row < CORE_ROWS or is_received):
            rows[row_count] = row
            row_count += 1
    return row_count


@kernel
def _decide(beliefs: Shorts, rotations: Indices, size: int, message: NDArray[np.uint8]) -> None:
    stride = column_stride(size)
    for column in range(len(message) // size):
        rotation, source, target = rotations[column], column * stride, column * size
        for index in range(size - rotation):
            message[np.uint64(target + rotation + index)] = beliefs[np.uint64(source + index)] < 0
        source += size - rotation
        for index in range(rotation):
            message[np.uint64(target + index)] = beliefs[np.uint64(source + index)] < 0


@long_kernel
def decode_block(
    soft: NDArray[np.float32],
    filled: int,
    row_starts: Indices,
    columns: Indices,
    shifts: Indices,
    size: int,
    info_bits: int,
    block_crc: int,
    iterations: int,
    stop_early: bool,
    block: NDArray[np.uint8],
    good: NDArray[np.bool_],
    first: int,
    stop: int,
) -> int:
    """Decode into `block` those codewords from `first` to `stop` that are not yet `good`.

    Returns the most iterations that one took.
    """
    codewords = len(good)
    segment_bits = len(block) // codewords
    word_crc = CRC_24B if codewords > 1 else block_crc
    message_columns = -(-info_bits // size)
    vectors = -(-size // SHORT_LANES)

    rows = np.empty(len(row_starts) - 1, np.int64)
    rotations = np.empty(message_columns + len(rows), np.int64)
    reads = np.empty(len(columns), np.int64)
    beliefs = np.empty(len(rotations) * column_stride(size), np.int16)
    messages = np.empty(len(columns) * vectors * SHORT_LANES, np.int16)
    scratch = np.empty(vectors * (SUMMARY_LENGTH + MOST_ROW_EDGES * SHORT_LANES), np.int16)
    message = np.empty(message_columns * size, np.uint8)

    most_iterations = 0
    for word in range(first, stop):
        if good[word]:
            continue
        used = rows[: load_beliefs(soft, word, filled, size, info_bits, beliefs, rows)]
        for column in range(len(rotations)):
            rotations[column] = 0
        for vector in range(row_starts[used[-1] + 1] * vectors):
            store(messages, vector * SHORT_LANES, shorts(0))

        checks = len(used) * vectors * SHORT_LANES
        best = best_iteration = 0
        for iteration in range(1, iterations + 1):
            confidence = sweep(
                beliefs,
                rotations,
                messages,
                used,
                row_starts,
                columns,
                shifts,
                size,
                scratch,
                reads,
            )
            most_iterations = max(most_iterations, iteration)
            if confidence > best:
                best, best_iteration = confidence, iteration
            is_last = iteration == iterations or (
                stop_early and _is_hopeless(best / checks, iteration, best_iteration, size)
            )
            if not (stop_early or is_last):
                continue
            holds = core_holds(beliefs, rotations, row_starts, columns, shifts, size)
            if holds or is_last:
                _decide(beliefs, rotations, size, message)
                good[word] = holds and remainder(message, info_bits, word_crc) == 0
            if good[word] or is_last:
                break
        for index in range(segment_bits):
            block[np.uint64(word * segment_bits + index)] = message[index]
    return most_iterations
