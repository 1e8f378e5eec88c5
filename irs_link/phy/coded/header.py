"""The header in which each coded frame says how it was sent.

Its symbols go out on all streams at once, so it can be read before the scheme is known. Its length
suits the scheme, and the receiver tries each length until the CRC holds.
"""

import math
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Bits, Complex
from irs_link.config import LinkConfig
from irs_link.config.coded_frame import HeaderSize, header_bits, header_size, header_sizes
from irs_link.phy.coded.mcs import LAYER_BITS, RATES, Mcs
from irs_link.phy.constellation import constellation
from irs_link.phy.ldpc import TransportCode
from irs_link.phy.prbs import frame_scrambler, prbs

OLDEST_REPEAT, SHARES = 31, 31


class Repeat(NamedTuple):
    """A HARQ retransmission: a part of the frame with more of an earlier frame's codewords."""

    age: int = 0
    """That frame lies this many before. 0 is no repeat."""
    share: int = 0
    """It takes (share / SHARES)^1.5 of the frame."""
    version: int = 0
    """The code's redundancy version."""

    def vectors(self, available: int) -> int:
        return round(available * (self.share / SHARES) ** 1.5) if self.age else 0

    @staticmethod
    def share_for(vectors: float, available: int) -> int:
        return math.ceil(SHARES * math.pow(min(max(vectors, 1) / available, 1), 2 / 3))


class Header(NamedTuple):
    scheme: Mcs
    kind: int
    """Of the payload, as `PayloadSource.kind`."""
    repeat: Repeat = Repeat()


class HeaderFormat:
    def __init__(self, config: LinkConfig) -> None:
        self._fixed = None if config.adapts else Mcs.uniform(config)
        self._streams = streams = config.arrays.ue_antennas
        self._widths = [2, 5, 5, 2, *([5, *[3, 2] * streams] if config.adapts else [])]
        assert sum(self._widths) == header_bits(config)
        self.code = TransportCode.of(sum(self._widths), 0.2)
        self.sizes, self._size = header_sizes(config), cache(partial(header_size, config))
        """Shortest first."""
        depth, self._bits = self.sizes[-1].depth, lru_cache(maxsize=256)(self.channel_bits)
        # A point of the frame's own alphabet, so that a tracker's decisions are not misled.
        points = constellation(config.modulation)
        sizes = np.abs(points[(points.real > 0) & (points.imag == points.real * (depth - 1))])
        amplitude = sizes[np.abs(sizes - 1.1).argmin()]
        turns = prbs(7 << 20, 2 * self.sizes[-1].symbols * streams).reshape(-1, streams, 2)
        self.beams: Complex = (
            amplitude * (1 - 2.0 * turns[..., 0]) * 1j ** (turns[..., 1] * (depth - 1))
        )
        """(longest, Q): each symbol's factor on each stream. No channel can cancel them all."""

    def size_for(self, scheme: Mcs) -> HeaderSize:
        return self._size(scheme.vector_bits * scheme.rate)

    def channel_bits(self, header: Header) -> Bits:
        scheme = header.scheme
        values = [header.kind, *header.repeat]
        if self._fixed is None:
            values.append(RATES.index(scheme.rate))
            for depth, backoff in zip(scheme.bits_per_layer, scheme.backoffs, strict=True):
                values += [LAYER_BITS.index(depth), backoff]
        fields = zip(values, self._widths, strict=True)
        bits = np.array([v >> bit & 1 for v, width in fields for bit in range(width)], np.uint8)
        return self.code.rate_match(self.code.encode(bits), *self.size_for(scheme))

    def symbols(self, frame: int, header: Header) -> Complex:
        """(length, Q)."""
        bits, (length, depth) = self._bits(header), self.size_for(header.scheme)
        scrambled = (bits ^ frame_scrambler(frame, len(bits))).reshape(length, depth)
        return np.array(Mcs((depth,), (0,), 0.0).modulate(scrambled) * self.beams[:length])

    def read(self, bits: Bits) -> Header | None:
        """From the decoded bits. None if they name no scheme."""
        rest = iter(bits.tolist())
        values = [sum(next(rest) << bit for bit in range(width)) for width in self._widths]
        scheme = self._fixed
        if scheme is None:
            if not any(values[5::2]):
                return None
            bits_per_layer = tuple(LAYER_BITS[index] for index in values[5::2])
            scheme = Mcs(bits_per_layer, tuple(values[6::2]), RATES[values[4]])
        return Header(scheme, values[0], Repeat(*values[1:4]))
