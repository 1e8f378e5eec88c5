"""The sending side: a payload's code, its codewords, and the bits that are sent of them."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_link.errors import InputError
from irs_link.phy.ldpc import crc, segmentation
from irs_link.phy.ldpc.checks import MOST_BITS, bit_array, code_rate, whole_number
from irs_link.phy.ldpc.encoder import encode_block
from irs_link.phy.ldpc.graph import MESSAGE_COLUMNS, PUNCTURED_COLUMNS, ROWS, lift
from irs_link.phy.ldpc.rate_matching import MOST_BITS_PER_SYMBOL, START_COLUMNS, select_bits


class TransportCode:
    """The code of a transport block of one size. It holds no state, so threads may share it.

    In the standard's symbols, `payload_bits` is A, `block_bits` B, `codewords` C, `info_bits` K'
    and `lifting_size` Z. `buffer_bits` is a codeword's circular buffer, without the fillers.
    """

    def __init__(self, payload_bits: int, base_graph: int) -> None:
        self.payload_bits = _payload_size(payload_bits)
        self.base_graph = whole_number("base_graph", base_graph, 1, 2)
        self.block_bits = segmentation.block_bits_of(self.payload_bits)
        self.block_crc = crc.CRC_16 if self.block_bits - self.payload_bits == 16 else crc.CRC_24A
        self.codewords = segmentation.count_codewords(self.block_bits, base_graph)
        segment_bits, left_over = divmod(self.block_bits, self.codewords)
        if left_over:
            raise InputError(
                f"a payload of {payload_bits} bits and its CRC do not divide evenly among "
                f"{self.codewords} codewords; largest_payload gives a size that does"
            )
        self.info_bits = segment_bits + (crc.CODEWORD_CRC_BITS if self.codewords > 1 else 0)
        size = segmentation.choose_lifting_size(self.block_bits, self.info_bits, base_graph)
        self.lifting_size = size
        self.graph = lift(base_graph, size, self.info_bits)

        sent_info_bits = self.info_bits - PUNCTURED_COLUMNS * size
        fillers = MESSAGE_COLUMNS[base_graph] * size - self.info_bits
        self.buffer_bits = sent_info_bits + ROWS[base_graph] * size
        # A start among the fillers moves on to the first parity bit.
        self._starts = [
            min(column * size, max(column * size - fillers, sent_info_bits))
            for column in START_COLUMNS[base_graph]
        ]

    @staticmethod
    def of(payload_bits: int, rate: float) -> "TransportCode":
        """The code for that size. `rate` only chooses the base graph, as in 7.2.2."""
        payload_bits = _payload_size(payload_bits)
        return _shared(payload_bits, segmentation.choose_base_graph(payload_bits, code_rate(rate)))

    def __repr__(self) -> str:
        return f"TransportCode(payload_bits={self.payload_bits}, base_graph={self.base_graph})"

    def encode(self, payload: ArrayLike) -> NDArray[np.uint8]:
        """(A,) bits in; out, the (C, buffer_bits) circular buffers."""
        block = np.empty(self.block_bits, np.uint8)
        block[: self.payload_bits] = bit_array("payload", payload, (self.payload_bits,))
        crc.attach(block, self.payload_bits, self.block_crc)
        words = np.empty(self.codewords * self.buffer_bits, np.uint8)
        encode_block(block, *self.graph, self.lifting_size, self.info_bits, words)
        return words.reshape(self.codewords, self.buffer_bits)

    def rate_match(
        self, words: ArrayLike, symbols: int, bits_per_symbol: int, redundancy_version: int = 0
    ) -> NDArray[np.uint8]:
        """The bits of `symbols` symbols: each codeword's share in turn, interleaved."""
        buffers = bit_array("words", words, (self.codewords, self.buffer_bits))
        bits_per_symbol = whole_number("bits_per_symbol", bits_per_symbol, 1, MOST_BITS_PER_SYMBOL)
        symbols = whole_number("symbols", symbols, 0, MOST_BITS // bits_per_symbol)
        start = self.start_bit(redundancy_version)
        sent = np.empty(symbols * bits_per_symbol, np.uint8)
        select_bits(buffers, start, bits_per_symbol, sent)
        return sent

    def start_bit(self, redundancy_version: int) -> int:
        """Where a redundancy version starts in the circular buffer."""
        return self._starts[whole_number("redundancy_version", redundancy_version, 0, 3)]

    def start_of(self, redundancy_version: int) -> float:
        """The same, as a share of the buffer."""
        return self.start_bit(redundancy_version) / self.buffer_bits


def _payload_size(payload_bits: object) -> int:
    return whole_number("payload_bits", payload_bits, segmentation.LEAST_PAYLOAD_BITS)


_shared = lru_cache(maxsize=256)(TransportCode)
