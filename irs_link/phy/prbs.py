"""The test payload. A frame's bits follow from its number, so a receiver can join at any frame."""

from functools import cache

import numpy as np

from irs_link.arrays import Bits, frozen
from irs_link.config import LinkConfig
from irs_link.phy.code import FrameCode

_ORDER, _TAP = 23, 18
PERIOD = (1 << _ORDER) - 1


@cache
def _one_period() -> Bits:
    bits = np.ones(PERIOD, np.uint8)
    filled = _ORDER
    while filled < PERIOD:
        # Squaring the polynomial doubles both lags, so the slices grow with the sequence.
        stretch = 1 << ((filled // _ORDER).bit_length() - 1)
        count = min(_TAP * stretch, PERIOD - filled)
        far, near = filled - _ORDER * stretch, filled - _TAP * stretch
        bits[filled : filled + count] = bits[far : far + count] ^ bits[near : near + count]
        filled += count
    return frozen(bits)


def prbs(start: int, count: int) -> Bits:
    """Bits `start` onward of PRBS-23: b[n] = b[n − 18] ⊕ b[n − 23], starting with 23 ones."""
    start %= PERIOD
    if start + count <= PERIOD:
        return _one_period()[start : start + count]
    periods, rest = divmod(start + count, PERIOD)
    bits = _one_period()
    return frozen(np.concatenate([bits[start:], *[bits] * (periods - 1), bits[:rest]]))


def frame_bits(config: LinkConfig, frame: int) -> Bits:
    """The test payload of a frame, in the shape that `FrameCode.encode` takes."""
    code = FrameCode(config)
    return prbs(frame * code.payload_bits, code.payload_bits).reshape(code.payload_shape)


def sequence_payload(frame: int, bits: int) -> Bits:
    """Coded frames differ in size, so each starts at a place of its own in the test sequence."""
    return prbs(1_299_709 * frame, bits)


def frame_scrambler(frame: int, count: int) -> Bits:
    """For a coded frame's channel bits in the scattered order, the header's too."""
    return prbs(PERIOD // 3 + 104_729 * frame, count)
