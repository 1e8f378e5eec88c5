"""Where frames and blocks lie in the stream, and the digest by which processes compare notes."""

import hashlib
import json
from typing import Any

from irs_link.config import LinkConfig

# Keys on which all processes must agree.
_LAYOUT_SECTIONS = ("arrays.", "frame.")
_LAYOUT_KEYS = ("irs.rows", "irs.cols", "irs.phase_bits")


def layout_keys(config: LinkConfig) -> dict[str, Any]:
    """The keys that shape the stream, with defaults filled in."""
    values = config.dotted() | {"frame.training_symbols": config.training_symbols}
    return {k: v for k, v in values.items() if k.startswith(_LAYOUT_SECTIONS) or k in _LAYOUT_KEYS}


def layout_digest(config: LinkConfig) -> str:
    """Eight hex digits that change with any key of `layout_keys`."""
    text = json.dumps(layout_keys(config), sort_keys=True)
    return hashlib.blake2s(text.encode(), digest_size=4).hexdigest()


class FrameLayout:
    """Sample positions in a stream whose frame 0 starts at sample 0.

    The stream travels in turns. Turn f holds the blocks of frame f − 1 and the training of frame f,
    which is all that can be sent before the feedback on frame f is needed.
    """

    def __init__(self, config: LinkConfig) -> None:
        self.training = config.training_symbols
        self.block = config.block_symbols
        self.blocks = config.frame.blocks
        self.frame = config.frame_symbols

    def training_start(self, frame: int) -> int:
        return frame * self.frame

    def blocks_start(self, frame: int) -> int:
        return frame * self.frame + self.training

    def turn_start(self, turn: int) -> int:
        return self.blocks_start(turn - 1) if turn else 0

    def turn_end(self, turn: int, last: bool = False) -> int:
        """The sample after a turn. The last turn of a stream has no training."""
        return self.training_start(turn) if last else self.blocks_start(turn)
