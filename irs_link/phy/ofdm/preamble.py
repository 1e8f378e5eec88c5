"""The three symbols before each OFDM frame: one to be found, one to be measured, and the header.

The first has only even subcarriers, so its halves are equal (Schmidl and Cox). Each pair of
subcarriers comes from one antenna, in turn, so the second shows W without the precoder.
"""

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.config import LinkConfig
from irs_link.phy.constellation import modulate
from irs_link.phy.ofdm.grid import Numerology
from irs_link.phy.prbs import prbs
from irs_link.phy.preamble import header_symbols

SYMBOLS = 3
_LEAST_SIZE = 256
_COVER_START = 3 << 20


class Preamble:
    def __init__(self, config: LinkConfig) -> None:
        self._streams, size = config.arrays.ue_antennas, config.waveform.subcarriers or 1
        # Long enough to be found in noise, and for an antenna's comb to show two prefixes of delay.
        while size < max(_LEAST_SIZE, 4 * self._streams * config.cyclic_prefix):
            size *= 2
        self.symbol = Numerology(size, max(config.cyclic_prefix, size // 8))
        """Its own prefix is never short, so that it can show a frame's to be."""
        self.length, self.used = SYMBOLS * self.symbol.length, self.symbol.used
        self.antennas: Integers = self.used // 2 % self._streams
        self.covers: Complex = modulate(
            prbs(_COVER_START, 2 * SYMBOLS * len(self.used)), "qpsk", 1
        ).reshape(SYMBOLS, -1)
        """(3, used) what each symbol holds, before the header."""
        self.covers[0] *= 2**0.5 * (self.used % 2 == 0)

    def values(self, frame: int, digest: str) -> Complex:
        """(3, used, Q)."""
        symbols = self.covers.copy()
        symbols[2] *= np.resize(header_symbols(frame, digest), len(self.used))
        return np.array(
            symbols[..., None] * np.eye(self._streams)[self.antennas] * self._streams**0.5
        )
