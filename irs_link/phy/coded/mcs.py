"""The modulation and coding scheme (MCS) of a frame: its layers, their power, and the code rate."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Bits, Complex, Integers, Real, frozen
from irs_link.config import LinkConfig
from irs_link.config.settings import BITS_PER_SYMBOL
from irs_link.phy.constellation import pam_levels

LAYER_BITS = (0, 1, 2, 4, 6, 8, 10, 12)
"""The bits that a layer's symbol may carry. With 0 the layer is off."""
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


class Mcs(NamedTuple):
    bits_per_layer: tuple[int, ...]
    """Of a symbol. Layer q goes out on column q of the precoder."""
    backoffs: tuple[int, ...]
    """Each layer's power, in steps of `BACKOFF_DB` down. Together they always send Q."""
    rate: float

    @classmethod
    def uniform(cls, config: LinkConfig) -> "Mcs":
        """`config.modulation` on all streams: a fixed link's, and an adaptive link's first."""
        streams, width = config.arrays.ue_antennas, BITS_PER_SYMBOL[config.modulation]
        rate = RATES[7] if config.adapts else config.frame.code_rate
        return cls((width,) * streams, (0,) * streams, rate)

    @property
    def depths(self) -> tuple[int, ...]:
        """`bits_per_layer`, by the name that it has in messages and logs."""
        return self.bits_per_layer

    @property
    def vector_bits(self) -> int:
        """The channel bits of one instant."""
        return sum(self.bits_per_layer)

    @property
    def amplitudes(self) -> Real:
        steps = zip(self.bits_per_layer, self.backoffs, strict=True)
        powers = [bool(bits) * 10 ** (-0.1 * BACKOFF_DB * down) for bits, down in steps]
        return np.array([(each * len(powers) / sum(powers)) ** 0.5 for each in powers])

    def is_adaptive_choice(self, streams: int) -> bool:
        """Whether a header can hold it."""
        return (
            len(self.bits_per_layer) == len(self.backoffs) == streams
            and any(self.bits_per_layer)
            and set(self.bits_per_layer) <= set(LAYER_BITS)
            and set(self.backoffs) <= set(range(BACKOFFS))
            and self.rate in RATES
        )

    def modulate(self, bits: Bits) -> Complex:
        """(T, Q) symbols from (T, vector_bits), stream by stream, in-phase bits first."""
        symbols, first = np.zeros((len(bits), len(self.bits_per_layer)), complex), 0
        for stream, (width, amplitude) in enumerate(
            zip(self.bits_per_layer, self.amplitudes, strict=True)
        ):
            if width:
                weights = 1 << np.arange(width - 1, -1, -1, dtype=np.uint16)
                labels = bits[:, first : first + width] @ weights
                symbols[:, stream] = (amplitude * _points(width)).take(labels)
                first += width
        return symbols

    def __str__(self) -> str:
        streams = [
            _NAMES.get(width, f"{1 << width}-QAM") + f" at −{BACKOFF_DB * down} dB" * bool(down)
            for width, down in zip(self.bits_per_layer, self.backoffs, strict=True)
            if width
        ]
        alike = len(streams) > 1 and len(set(streams)) == 1
        symbols = f"{len(streams)} × {streams[0]}" if alike else " + ".join(streams)
        return f"{symbols}, rate {self.rate:.2f}"


@lru_cache(maxsize=256)
def by_reliability(bits_per_layer: tuple[int, ...]) -> Integers:
    """The bits of an instant, the safest first. The code's interleaver expects that order."""
    from_last = [
        -bit for d in bits_per_layer for bit in [*range(max(d // 2, d % 2), 0, -1)] * min(d, 2)
    ]
    return frozen(np.argsort(from_last, kind="stable"))


@lru_cache
def axis_table() -> Real:
    """Row d starts with the levels of one axis of a d-bit symbol, by their labels."""
    table = np.zeros((max(LAYER_BITS) + 1, 1 << max(LAYER_BITS) // 2))
    for bits in LAYER_BITS[1:]:
        levels = pam_levels(max(bits // 2, 1)) / min(bits, 2) ** 0.5
        table[bits, : len(levels)] = levels
    return frozen(table)


@lru_cache
def _points(width: int) -> Complex:
    levels = pam_levels(max(width // 2, 1))
    return frozen(levels + 0j if width == 1 else (levels[:, None] + 1j * levels).ravel() / 2**0.5)
