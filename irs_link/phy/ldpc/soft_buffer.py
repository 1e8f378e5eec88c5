"""The receiving side: gathers the LLRs of a transport block's transmissions, and decodes them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_link.phy.ldpc.checks import llr_array, whole_number
from irs_link.phy.ldpc.crc import remainder
from irs_link.phy.ldpc.decoder import decode_block
from irs_link.phy.ldpc.rate_matching import MOST_BITS_PER_SYMBOL, combine_llrs
from irs_link.phy.ldpc.transport_code import TransportCode
from irs_link.workers import ALONE, Workers

# With fewer, waking another thread costs more than it saves.
_CODEWORDS_A_THREAD = 16


class DecodedBlock(NamedTuple):
    payload: NDArray[np.uint8]  # (A,); a best guess where a codeword failed
    good: NDArray[np.bool_]  # (C,) which codewords have passed, in this call or before
    is_whole: bool  # every CRC holds
    iterations: int  # the most that any codeword took in this call


class SoftBuffer:
    """All that has been received of one transport block."""

    def __init__(self, code: TransportCode) -> None:
        self.code = code
        # A high rate uses little of each buffer, so only the first `_filled` are ever touched.
        self._soft = np.empty((code.codewords, code.buffer_bits), np.float32)
        self._filled = 0
        self._block = np.empty(code.block_bits, np.uint8)
        self._good = np.zeros(code.codewords, np.bool_)

    def add(self, llrs: ArrayLike, bits_per_symbol: int, redundancy_version: int = 0) -> None:
        """Combine ln(P(0) / P(1)) of the bits of a `rate_match`.

        Infinity is a certain bit, and NaN an erased one.
        """
        bits_per_symbol = whole_number("bits_per_symbol", bits_per_symbol, 1, MOST_BITS_PER_SYMBOL)
        start = self.code.start_bit(redundancy_version)
        values = llr_array(llrs, bits_per_symbol)
        self._filled = combine_llrs(values, start, bits_per_symbol, self._soft, self._filled)

    def decode(
        self, iterations: int = 20, *, stop_early: bool = True, workers: Workers = ALONE
    ) -> DecodedBlock:
        """Decode the codewords that have not passed yet.

        With `stop_early`, each ends as soon as it passes or makes no more progress.
        """
        code, block, good = self.code, self._block, self._good
        given = self._soft, self._filled, *code.graph, code.lifting_size, code.info_bits
        limits = whole_number("iterations", iterations, 1), bool(stop_early)

        def decode(part: slice) -> int:
            return decode_block(*given, code.block_crc, *limits, block, good, part.start, part.stop)

        taken = max(workers.share(decode, code.codewords, _CODEWORDS_A_THREAD))
        is_whole = bool(good.all())
        if is_whole and code.codewords > 1 and remainder(block, len(block), code.block_crc):
            # Some codeword passed falsely, and nothing tells which.
            good[:] = is_whole = False
        return DecodedBlock(block[: code.payload_bits].copy(), good.copy(), is_whole, taken)
