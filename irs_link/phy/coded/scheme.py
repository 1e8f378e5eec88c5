"""How a frame is sent: the streams, their power and modulation, and the code rate."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Bits, Complex, Integers, Real, frozen
from irs_link.config import LinkConfig
from irs_link.config.settings import BITS_PER_SYMBOL
from irs_link.phy.constellation import pam_levels

DEPTHS = (0, 1, 2, 4, 6, 8, 10)
"""The bits that a stream's symbol may carry. With 0 the stream is off."""
BACKOFF_DB, BACKOFFS = 3, 4
RATES = (
    0.05,
    0.07,
    0.09,
    0.12,
    0.15,
    0.18,
    0.21,
    *(round(r, 3) for r in np.linspace(0.25, 0.926, 25).tolist()),
)
"""Those that an adaptive link chooses among."""
_NAMES = {1: "BPSK", 2: "QPSK"}


class Scheme(NamedTuple):
    depths: tuple[int, ...]
    """For each of the Q streams, the bits of a symbol."""
    backoffs: tuple[int, ...]
    """Each stream's power, in steps of `BACKOFF_DB` down. Together they always send Q."""
    rate: float

    @classmethod
    def uniform(cls, config: LinkConfig) -> "Scheme":
        """`config.modulation` on all streams: a fixed link's, and an adaptive link's first."""
        streams, depth = config.arrays.ue_antennas, BITS_PER_SYMBOL[config.modulation]
        rate = RATES[7] if config.adapts else config.frame.code_rate
        return cls((depth,) * streams, (0,) * streams, rate)

    @property
    def vector_bits(self) -> int:
        """The channel bits of one instant."""
        return sum(self.depths)

    @property
    def amplitudes(self) -> Real:
        powers = np.sign(self.depths) * 10 ** (-0.1 * BACKOFF_DB * np.array(self.backoffs))
        return np.array(np.sqrt(powers * len(powers) / powers.sum()))

    def is_adaptive_choice(self, streams: int) -> bool:
        """Whether a header can hold it."""
        return (
            len(self.depths) == len(self.backoffs) == streams
            and any(self.depths)
            and set(self.depths) <= set(DEPTHS)
            and set(self.backoffs) <= set(range(BACKOFFS))
            and self.rate in RATES
        )

    def modulate(self, bits: Bits) -> Complex:
        """(T, Q) symbols from (T, vector_bits), stream by stream, in-phase bits first."""
        symbols, first = np.zeros((len(bits), len(self.depths)), complex), 0
        for stream, (depth, amplitude) in enumerate(zip(self.depths, self.amplitudes, strict=True)):
            if depth:
                weights = 1 << np.arange(depth - 1, -1, -1, dtype=np.uint16)
                labels = bits[:, first : first + depth] @ weights
                symbols[:, stream] = (amplitude * _points(depth)).take(labels)
                first += depth
        return symbols

    def __str__(self) -> str:
        streams = [
            _NAMES.get(depth, f"{1 << depth}-QAM") + f" at −{BACKOFF_DB * down} dB" * bool(down)
            for depth, down in zip(self.depths, self.backoffs, strict=True)
            if depth
        ]
        alike = len(streams) > 1 and len(set(streams)) == 1
        symbols = f"{len(streams)} × {streams[0]}" if alike else " + ".join(streams)
        return f"{symbols}, rate {self.rate:.2f}"


@lru_cache(maxsize=256)
def by_reliability(depths: tuple[int, ...]) -> Integers:
    """The bits of an instant, the safest first. The code's interleaver expects that order."""
    from_last = [-bit for d in depths for bit in [*range(max(d // 2, d % 2), 0, -1)] * min(d, 2)]
    return frozen(np.argsort(from_last, kind="stable"))


@lru_cache
def _points(depth: int) -> Complex:
    levels = pam_levels(max(depth // 2, 1))
    return frozen(levels + 0j if depth == 1 else (levels[:, None] + 1j * levels).ravel() / 2**0.5)
