"""The sizes that follow from a payload's length (TS 38.212, 5.2.2, 7.2.1 and 7.2.2)."""

from irs_link.phy.ldpc.checks import MOST_BITS, code_rate, whole_number
from irs_link.phy.ldpc.crc import CODEWORD_CRC_BITS
from irs_link.phy.ldpc.graph import LIFTING_SIZES, MESSAGE_COLUMNS

LEAST_PAYLOAD_BITS = 8
_MOST_SHORT_BITS = 3824


def choose_base_graph(payload_bits: int, rate: float) -> int:
    is_short = payload_bits <= 292 or (payload_bits <= _MOST_SHORT_BITS and rate <= 0.67)
    return 2 if is_short or rate <= 0.25 else 1


def block_bits_of(payload_bits: int) -> int:
    """B: the payload and its CRC."""
    return payload_bits + (24 if payload_bits > _MOST_SHORT_BITS else 16)


def count_codewords(block_bits: int, base_graph: int) -> int:
    most_info_bits = MESSAGE_COLUMNS[base_graph] * LIFTING_SIZES[-1]
    if block_bits <= most_info_bits:
        return 1
    return -(-block_bits // (most_info_bits - CODEWORD_CRC_BITS))


def choose_lifting_size(block_bits: int, info_bits: int, base_graph: int) -> int:
    columns = MESSAGE_COLUMNS[base_graph]
    if base_graph == 2 and block_bits <= 640:
        columns = 9 if block_bits > 560 else 8 if block_bits > 192 else 6
    return next(size for size in LIFTING_SIZES if columns * size >= info_bits)


def largest_payload(most_bits: int, rate: float) -> int:
    """The most bits, in whole bytes, that divide evenly among their codewords. 0 if under 8."""
    most_bits, rate = whole_number("most_bits", most_bits, -MOST_BITS), code_rate(rate)
    for payload_bits in range(most_bits // 8 * 8, 0, -8):
        block_bits = block_bits_of(payload_bits)
        if block_bits % count_codewords(block_bits, choose_base_graph(payload_bits, rate)) == 0:
            return payload_bits
    return 0
