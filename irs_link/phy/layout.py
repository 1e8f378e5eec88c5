"""Where frames and blocks lie in the stream."""

from irs_link.config import LinkConfig
from irs_link.phy.waveform import waveform_of


class FrameLayout:
    """Positions in symbols, in a stream whose frame 0 starts at 0.

    A frame is a head, then K blocks. The head holds the training, if the frame has any. The
    waveform may put a preamble before that, a pause after it, and a guard after each block. With
    OFDM, a position counts periods of the symbol rate, and a block lies on each subcarrier at once.

    The stream travels in turns. Turn f holds the blocks of frame f − 1 and the head of frame f,
    which is all that can be sent before the feedback on frame f is needed.
    """

    def __init__(self, config: LinkConfig) -> None:
        self.waveform = waveform = waveform_of(config)
        self.preamble, self.pause = waveform.preamble, waveform.pause
        self.training = config.training_symbols * config.symbol_length
        self.block, self.blocks = config.block_symbols * config.symbol_length, config.frame.blocks
        self.block_stride = self.block + waveform.guard
        self.body = self.blocks * self.block_stride
        self._interval = config.frame.training_interval
        self._plain = self.preamble + self.pause + self.body
        self._trained_extra = self.training and self.training + config.waveform.turnaround_symbols
        self.longest = self._plain + self._trained_extra
        self.mean_length = self._plain + self._trained_extra / self._interval

    def is_trained(self, frame: int) -> bool:
        return frame % self._interval == 0 and self.training > 0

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
