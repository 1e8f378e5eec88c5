"""Between payload bits, which the user sends, and channel bits, which the constellation maps."""

import msgspec

from irs_link.arrays import Bits, Flags, Real
from irs_link.config import LinkConfig


class Payload(msgspec.Struct):
    """What a frame delivers, in rows that arrive or are lost as a whole."""

    bits: Bits
    """(rows, bits a row)."""
    valid: Flags
    """(rows,). The bits of any other row mean nothing."""
    llrs: Real | None
    """As `bits`: ln(P(0)/P(1)), if the tracker gives them."""


class FrameCode:
    """Gives each block a row of payload, or with `frame.repeat_data` the same row to all K."""

    def __init__(self, config: LinkConfig) -> None:
        self.payload_shape = config.payload_blocks, config.bits_per_block
        self.payload_bits = config.payload_blocks * config.bits_per_block
        """In one frame."""
        self._repeats = config.blocks // config.payload_blocks

    def encode(self, payload: Bits) -> Bits:
        """(..., K, bits_per_block) channel bits, from (..., *payload_shape)."""
        return payload if self._repeats == 1 else payload.repeat(self._repeats, axis=-2)

    def decode(self, bits: Bits, llrs: Real | None, valid: Flags) -> Payload:
        """From a frame's (K, bits_per_block) channel bits, their LLRs, and its (K,) good blocks."""
        if self._repeats == 1:
            return Payload(bits, valid, llrs)
        # The tracker has already detected the copies jointly.
        row = slice(first := int(valid.argmax()), first + 1)
        return Payload(bits[row], valid[row], None if llrs is None else llrs[row])
