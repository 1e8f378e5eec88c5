"""Where the header, the retransmission and the new codewords lie among a frame's data symbols.

They follow one another in a scattered order of the K·Td instants, so each spans all blocks.
"""

import math
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Bits, Complex, Flags, Integers, Real, frozen
from irs_link.config import LinkConfig
from irs_link.config.coded_frame import payload_room
from irs_link.errors import InputError
from irs_link.phy.coded.header import Header, HeaderFormat
from irs_link.phy.coded.mapping import gather_llrs, map_bits
from irs_link.phy.coded.mcs import Mcs, axis_table, by_reliability
from irs_link.phy.ldpc import TransportCode, largest_payload
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import frame_scrambler

_GOLDEN_SHARE = 0.381966


class Parts(NamedTuple):
    """Stretches of the scattered order."""

    repeat: slice
    fresh: slice
    code: TransportCode | None
    """Of the new payload. None if there is no room for any."""


class FrameMap:
    def __init__(self, config: LinkConfig) -> None:
        self.header = HeaderFormat(config)
        self.vectors = vectors = config.blocks * config.frame.data_symbols
        stride = next(s for s in count(round(_GOLDEN_SHARE * vectors)) if math.gcd(s, vectors) == 1)
        self.instants: Integers = np.arange(vectors) * stride % vectors
        """The frame's instant, counted over its data symbols, for each place in that order."""
        self._blocks, self._beside_header = config.blocks, cache(self._without)
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)

    def frame_blocks(self, frame: int, header: Header, bits: Bits) -> Complex:
        """(K, Q, Tp + Td) from (K·Td, ·) channel bits in the code's order."""
        mcs, (streams, length) = header.scheme, self._pilots.shape
        blocks = np.empty((self._blocks, streams, length + self.vectors // self._blocks), complex)
        blocks[..., :length] = self._pilots
        layers = np.array(mcs.bits_per_layer), axis_table(), mcs.amplitudes
        map_bits(bits, *self._order(frame, mcs, bits.shape), *layers, blocks)
        symbols = self.header.symbols(frame, header)
        block, instant = np.divmod(self.instants[: len(symbols)], blocks.shape[2] - length)
        blocks[block, :, length + instant] = symbols
        return blocks

    def in_code_order(self, frame: int, mcs: Mcs, llrs: Real) -> Real:
        """(K·Td, ·) and descrambled, from the frame's LLRs in the order of time."""
        in_time = np.ascontiguousarray(llrs, np.float32).reshape(self.vectors, -1)
        ordered = np.empty_like(in_time)
        gather_llrs(in_time, *self._order(frame, mcs, in_time.shape), ordered)
        return ordered

    def _order(
        self, frame: int, mcs: Mcs, shape: tuple[int, ...]
    ) -> tuple[Bits, Integers, Integers]:
        if shape != (wanted := (self.vectors, mcs.vector_bits)):
            raise InputError(f"a frame's channel bits must have shape {wanted}, not {shape}")
        flips = frame_scrambler(frame, self.vectors * mcs.vector_bits)
        return flips, self.instants, by_reliability(mcs.bits_per_layer)

    def carries_codewords(self, scheme: Mcs) -> Flags:
        """(K, Td): false at the header's instants."""
        return self._beside_header(self.header.size_for(scheme).symbols)

    def _without(self, header_symbols: int) -> Flags:
        carries = np.ones(self.vectors, bool)
        carries[self.instants[:header_symbols]] = False
        return frozen(carries.reshape(self._blocks, -1))

    def available(self, scheme: Mcs) -> int:
        return self.vectors - self.header.size_for(scheme).symbols

    def parts(self, header: Header) -> Parts:
        scheme, header_length = header.scheme, self.header.size_for(header.scheme).symbols
        split = header_length + header.repeat.vectors(self.vectors - header_length)
        room = scheme.rate * (self.vectors - split) * scheme.vector_bits
        size = largest_payload(max(payload_room(room), 0), scheme.rate)
        code = TransportCode.of(size, scheme.rate) if size else None
        return Parts(slice(header_length, split), slice(split, self.vectors), code)
