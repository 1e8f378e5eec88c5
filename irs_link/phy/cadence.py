"""How often a slow surface is given a new pattern."""

import math
from typing import NamedTuple

from irs_link.config import LinkConfig
from irs_link.config.settings import USUAL_SYMBOL_RATE
from irs_link.phy.layout import FrameLayout

# W must be seen after the latest switch, and for long enough to tell a step from fading.
_BLOCKS_AFTER, _LEAST_BLOCKS = 2.5, 8


class Cadence(NamedTuple):
    """In seconds. Without `waveform.symbol_rate`, time runs at the usual rate."""

    symbol: float
    frame: float
    switch: float
    period: float
    """Whole frames, since the emulator takes one command a frame."""

    @classmethod
    def of(cls, config: LinkConfig) -> "Cadence":
        layout, switch = FrameLayout(config), config.irs.switch_seconds or 0.0
        symbol = 1 / (config.waveform.symbol_rate or USUAL_SYMBOL_RATE)
        block, frame = layout.block_stride * symbol, layout.longest * symbol
        least = max(switch + _BLOCKS_AFTER * block, _LEAST_BLOCKS * block)
        return cls(symbol, frame, switch, math.ceil(least / frame - 1e-9) * frame)
