"""Checks detected bits against the test payload."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Bits, Flags
from irs_link.phy.prbs import frame_bits


def count_errors(config: LinkConfig, frame: int, bits: Bits, valid: Flags) -> tuple[int, int, int]:
    """Good blocks, payload bits and bit errors among the (K, bits_per_block) bits of a frame.

    Repeated data counts once. A bad block counts as lost, and its bits not at all.
    """
    blocks = valid.tolist().count(True)
    wrong = bits[: config.payload_blocks] != frame_bits(config, frame)
    if blocks < len(valid):
        wrong = wrong[valid.any(keepdims=True) if config.frame.repeat_data else valid]
    return blocks, wrong.size, int(np.count_nonzero(wrong))
