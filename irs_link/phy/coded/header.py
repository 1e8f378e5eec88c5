"""The header in which each coded frame says how it was sent.

Its symbols go out on all streams at once, so it can be read before the scheme is known. Its length
suits the scheme, and the receiver tries each length until the CRC holds.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Bits, Complex
from irs_link.config import LinkConfig
from irs_link.config.conditions import header_bits, shortest_header
from irs_link.phy.coded.scheme import DEPTHS, RATES, Scheme
from irs_link.phy.constellation import constellation
from irs_link.phy.ldpc import TransportCode
from irs_link.phy.prbs import prbs

OLDEST_REPEAT, SHARES = 31, 31
_LENGTHS, _GROWTH = 7, 1.5
# A header is coded this much more strongly than its frame, and may always take this share of it.
_MARGIN, _CHEAP_SHARE = 2.2, 0.012


class Repeat(NamedTuple):
    """A part of the frame that sends more of an earlier frame's codewords."""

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
    scheme: Scheme
    kind: int
    """Of the payload, as `PayloadSource.kind`."""
    repeat: Repeat = Repeat()


class HeaderFormat:
    def __init__(self, config: LinkConfig) -> None:
        self._fixed = None if config.adapts else Scheme.uniform(config)
        self._streams = streams = config.arrays.ue_antennas
        self._widths = [2, 5, 5, 2, *([5, *[3, 2] * streams] if config.adapts else [])]
        assert sum(self._widths) == header_bits(config)
        self.code = TransportCode.of(sum(self._widths), 0.2)
        self.depth = 1 if config.modulation == "bpsk" else 2
        self._vectors = config.frame.blocks * config.frame.data_symbols
        lengths = (round(shortest_header(config) * _GROWTH**step) for step in range(_LENGTHS))
        self.lengths = [length for length in lengths if 2 * length <= self._vectors]
        # A point of the frame's own alphabet, so that a tracker's decisions are not misled.
        points = constellation(config.modulation)
        points = points[(points.real > 0) & (points.imag == points.real * (self.depth - 1))]
        self.step = float(points[np.abs(np.abs(points) - 1.1).argmin()].real)
        """The in-phase amplitude of its symbols."""
        turns = prbs(7 << 20, 2 * self.lengths[-1] * streams).reshape(-1, streams, 2)
        self.beams: Complex = (1 - 2.0 * turns[..., 0]) * 1j ** (turns[..., 1] * (self.depth - 1))
        """(longest, Q): each symbol's factor on each stream. No channel can cancel them all."""

    def length_for(self, scheme: Scheme) -> int:
        needed = _MARGIN * self.code.info_bits / (scheme.vector_bits * scheme.rate)
        least = max(needed, _CHEAP_SHARE * self._vectors / _GROWTH)
        return next((length for length in self.lengths if length >= least), self.lengths[-1])

    def channel_bits(self, header: Header) -> Bits:
        scheme = header.scheme
        values = [header.kind, *header.repeat]
        if self._fixed is None:
            values.append(RATES.index(scheme.rate))
            for depth, backoff in zip(scheme.depths, scheme.backoffs, strict=True):
                values += [DEPTHS.index(depth), backoff]
        fields = zip(values, self._widths, strict=True)
        bits = np.array([v >> bit & 1 for v, width in fields for bit in range(width)], np.uint8)
        return self.code.rate_match(self.code.encode(bits), self.length_for(scheme), self.depth)

    def symbols(self, bits: Bits) -> Complex:
        """(length, Q) from its channel bits."""
        signs = (1 - 2.0 * bits.reshape(-1, self.depth)) @ [1, 1j][: self.depth]
        return np.array(self.step * signs[:, None] * self.beams[: len(signs)])

    def read(self, bits: Bits) -> Header | None:
        """From the decoded bits. None if they name no scheme."""
        rest = iter(bits.tolist())
        values = [sum(next(rest) << bit for bit in range(width)) for width in self._widths]
        scheme = self._fixed
        if scheme is None:
            if not 0 < max(values[5::2]) < len(DEPTHS):
                return None
            depths = tuple(DEPTHS[index] for index in values[5::2])
            scheme = Scheme(depths, tuple(values[6::2]), RATES[values[4]])
        return Header(scheme, values[0], Repeat(*values[1:4]))
