"""Where frames and blocks lie in the stream, and the digest by which processes compare notes."""

import hashlib
import json
from typing import Any

from irs_link.config import LinkConfig
from irs_link.phy.preamble import preamble_symbols

# Keys on which all processes must agree. One added later must count only when it is not at its
# default, or the digest in the preambles of older recordings would no longer match.
_LAYOUT_KEYS = (
    *("arrays.ue_antennas", "irs.rows", "irs.cols", "irs.phase_bits", "irs.group_rows"),
    *("irs.group_cols", "irs.reference_every", "frame.blocks", "frame.pilot_symbols"),
    *("frame.data_symbols", "frame.modulation", "frame.repeat_data", "frame.direct_path"),
    *("frame.training_interval", "waveform.turnaround_symbols"),
)
# These two matter between processes, but a receiver can decode a transmission without them.
_LINK_KEYS = ("arrays.bs_antennas", "waveform.samples_per_symbol")

# Room for the pulses' tails, so that a frame's head can be answered before its blocks are sent.
PAUSE_SYMBOLS = 24
# Keeps a change of channel between blocks from leaking into their pulses.
GUARD_SYMBOLS = 2


def layout_keys(config: LinkConfig) -> dict[str, Any]:
    """The keys that shape the stream, with defaults filled in."""
    values = config.dotted()
    return {name: values[name] for name in (*_LINK_KEYS, *_LAYOUT_KEYS)} | {
        "frame.training_symbols": config.training_symbols,
        "irs.hold_symbols": config.hold_symbols,
        "irs.settle_symbols": config.settle_symbols,
    }


def layout_digest(config: LinkConfig, on_air: bool = False) -> str:
    """Eight hex digits that change with any key of `layout_keys`, or any that matters `on_air`."""
    keys = {k: v for k, v in layout_keys(config).items() if not (on_air and k in _LINK_KEYS)}
    return hashlib.blake2s(json.dumps(keys, sort_keys=True).encode(), digest_size=4).hexdigest()


def layout_differences(theirs: dict[str, Any], ours: dict[str, Any]) -> str:
    """In words, from two sets of `layout_keys`."""
    changed = (name for name in ours if theirs.get(name) != ours[name])
    return "; ".join(
        f"{name} is {theirs.get(name)!r} there and {ours[name]!r} here" for name in changed
    )


class FrameLayout:
    """Positions in symbols, in a stream whose frame 0 starts at 0.

    A frame is a head, then K blocks. The head holds the training, if the frame has any. A shaped
    waveform puts a preamble before that, a pause after it, and a guard after each block.

    The stream travels in turns. Turn f holds the blocks of frame f − 1 and the head of frame f,
    which is all that can be sent before the feedback on frame f is needed.
    """

    def __init__(self, config: LinkConfig) -> None:
        shaped = config.shaped
        self.preamble = preamble_symbols(config.arrays.ue_antennas) * shaped
        self.training = config.training_symbols
        # Clock error over a long training uses up some of the pause.
        self.pause = (PAUSE_SYMBOLS + self.training // 5000) * shaped
        self.block, self.blocks = config.block_symbols, config.frame.blocks
        self.block_stride = self.block + GUARD_SYMBOLS * shaped
        self.body = self.blocks * self.block_stride
        self._interval = config.frame.training_interval
        self._plain = self.preamble + self.pause + self.body
        self._trained_extra = self.training + config.waveform.turnaround_symbols
        self.longest = self._plain + self._trained_extra
        self.mean_length = self._plain + self._trained_extra / self._interval

    def is_trained(self, frame: int) -> bool:
        return frame % self._interval == 0

    def head(self, frame: int) -> int:
        """The length of a frame's head."""
        return self.preamble + self.pause + self._trained_extra * (frame % self._interval == 0)

    def frame_start(self, frame: int) -> int:
        return frame * self._plain + -(-frame // self._interval) * self._trained_extra

    def training_start(self, frame: int) -> int:
        return self.frame_start(frame) + self.preamble

    def blocks_start(self, frame: int) -> int:
        return self.frame_start(frame) + self.head(frame)

    def frame_at(self, symbol: float) -> int:
        """The frame that holds `symbol`."""
        cycle, rest = divmod(int(symbol), self.frame_start(self._interval))
        return cycle * self._interval + max(rest - self._trained_extra, 0) // self._plain

    def turn_start(self, turn: int) -> int:
        return self.blocks_start(turn - 1) if turn else 0

    def turn_length(self, turn: int, last: bool = False) -> int:
        """The last turn of a stream has a pause in place of a head."""
        return self.body * bool(turn) + (self.pause if last else self.head(turn))
