"""Where the header, the retransmission and the new codewords lie among a frame's data symbols.

They follow one another in a scattered order of the K·Td instants, so each spans all blocks.
"""

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Bits, Complex, Flags, Integers
from irs_link.config import LinkConfig
from irs_link.config.coded_frame import payload_room
from irs_link.phy.coded.header import Header, HeaderFormat
from irs_link.phy.coded.mcs import Mcs
from irs_link.phy.ldpc import TransportCode, largest_payload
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
        self._places, self._blocks = np.argsort(self.instants), config.blocks

    def frame_blocks(self, frame: int, header: Header, bits: Bits, pilots: Complex) -> Complex:
        """(K, Q, Tp + Td) from (K·Td, ·) channel bits in scattered order, and (Q, Tp) pilots."""
        vectors = header.scheme.modulate(
            bits ^ frame_scrambler(frame, bits.size).reshape(bits.shape)
        )
        symbols = self.header.symbols(frame, header)
        vectors[: len(symbols)] = symbols
        data = vectors.take(self._places, axis=0).reshape(self._blocks, -1, len(pilots))
        ahead = np.broadcast_to(pilots, (self._blocks, *pilots.shape))
        return np.concatenate([ahead, data.swapaxes(1, 2)], axis=2)

    def carries_codewords(self, scheme: Mcs) -> Flags:
        """(K, Td): false at the header's instants."""
        return np.reshape(self._places >= self.header.size_for(scheme).symbols, (self._blocks, -1))

    def available(self, scheme: Mcs) -> int:
        return self.vectors - self.header.size_for(scheme).symbols

    def parts(self, header: Header) -> Parts:
        scheme, header_length = header.scheme, self.header.size_for(header.scheme).symbols
        split = header_length + header.repeat.vectors(self.vectors - header_length)
        room = scheme.rate * (self.vectors - split) * scheme.vector_bits
        size = largest_payload(max(payload_room(room), 0), scheme.rate)
        code = TransportCode.of(size, scheme.rate) if size else None
        return Parts(slice(header_length, split), slice(split, self.vectors), code)
