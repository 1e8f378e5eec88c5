"""Cuts a transport block into codewords, and adds their CRCs and parity (TS 38.212, 5.3.2)."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from irs_link.compiling.lanes.integers import VECTOR_BYTES, load, store, xor
from irs_link.jit import inlined, kernel
from irs_link.phy.ldpc.crc import CRC_24B, attach
from irs_link.phy.ldpc.graph import CORE_ROWS, PUNCTURED_COLUMNS

Bits = NDArray[np.uint8]
Indices = NDArray[np.int64]

# For a plain constant, Numba would compile the kernel that takes it once more.
_START = cast(int, np.int64(0))
_CODEWORD_CRC = cast(int, np.int64(CRC_24B))


@kernel
def copy_bits(source: Bits, start: int, target: Bits, place: int, count: int) -> None:
    whole = count - count % VECTOR_BYTES
    for index in range(0, whole, VECTOR_BYTES):
        store(target, place + index, load(source, start + index))
    for index in range(whole, count):
        target[place + index] = source[start + index]


@inlined
def _add_edges(
    doubled: Bits, reads: Indices, first: int, last: int, size: int, sums: Bits, place: int
) -> None:
    """The sum of those edges' shifted columns. It overruns by up to a vector."""
    for start in range(0, size, VECTOR_BYTES):
        lanes = load(doubled, reads[first] + start)
        for edge in range(first + 1, last):
            lanes = xor(lanes, load(doubled, reads[np.uint64(edge)] + start))
        store(sums, place + start, lanes)


@kernel
def encode_block(
    block: Bits,
    row_starts: Indices,
    columns: Indices,
    shifts: Indices,
    size: int,
    info_bits: int,
    words: Bits,
) -> None:
    """Fill `words`, the C circular buffers end to end, from a payload with its CRC."""
    rows = len(row_starts) - 1
    message_columns = -(-info_bits // size)
    sent_info_bits = info_bits - PUNCTURED_COLUMNS * size
    buffer_bits = sent_info_bits + rows * size
    codewords = len(words) // buffer_bits
    segment_bits = len(block) // codewords

    message = np.zeros(message_columns * size, np.uint8)
    parity = np.zeros(rows * size + VECTOR_BYTES, np.uint8)
    # Each column twice over, so that any cyclic shift of it is contiguous.
    doubled = np.zeros((message_columns + CORE_ROWS) * 2 * size + VECTOR_BYTES, np.uint8)
    reads = np.zeros(len(columns), np.int64)
    # Summed over the core, the parity cancels but for one shift of its first column.
    lone_shift = 0
    for edge in range(len(columns)):
        reads[edge] = 2 * size * columns[edge] + shifts[edge]
        if edge < row_starts[CORE_ROWS] and columns[edge] == message_columns:
            lone_shift ^= shifts[edge]

    for word in range(codewords):
        copy_bits(block, word * segment_bits, message, _START, segment_bits)
        if codewords > 1:
            attach(message, segment_bits, _CODEWORD_CRC)
        for half in range(2 * message_columns):
            copy_bits(message, half // 2 * size, doubled, half * size, size)
        first_parity = 2 * size * message_columns
        for index in range(2 * size * CORE_ROWS):
            doubled[np.uint64(first_parity + index)] = 0

        _add_edges(doubled, reads, row_starts[0], row_starts[CORE_ROWS], size, parity, size)
        copy_bits(parity, size, parity, lone_shift, size - lone_shift)
        copy_bits(parity, 2 * size - lone_shift, parity, _START, lone_shift)
        for column in range(rows):
            place = column * size
            if column > 0:
                # This row's last edge is the column, unshifted, and the rest are known by now.
                row = column - 1 if column < CORE_ROWS else column
                last = row_starts[row + 1] - 1
                _add_edges(doubled, reads, row_starts[row], last, size, parity, place)
            if column < CORE_ROWS:
                copy_bits(parity, place, doubled, first_parity + 2 * place, size)
                copy_bits(parity, place, doubled, first_parity + 2 * place + size, size)

        place = word * buffer_bits
        copy_bits(message, PUNCTURED_COLUMNS * size, words, place, sent_info_bits)
        copy_bits(parity, _START, words, place + sent_info_bits, rows * size)
