"""Cuts frames from a stream of plain symbols, whose count says where each frame lies."""

import math
from collections.abc import Container, Iterator

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from receiver.sync.image import ImageEstimate
from receiver.sync.interface import Body, Head, SyncStatus
from receiver.sync.sample_buffer import SampleBuffer


class SymbolFramer:
    """A `Framer` for `waveform.samples_per_symbol` of 1. Frame 0 starts at sample 0."""

    noise_variance = math.inf

    least_distortion = 0.0

    def __init__(self, config: LinkConfig) -> None:
        self._layout = layout = FrameLayout(config)
        self._buffer = SampleBuffer(config.arrays.bs_antennas, 2 * layout.longest)
        self._frame, self._head_done = 0, False
        self.only_frames: Container[int] | None = None
        """If set, the stream holds something else where the other frames would lie."""
        self._found = True
        self.image = ImageEstimate(layout.mean_length)

    def symbol_at(self, sample: int) -> float | None:
        return sample

    def status(self) -> SyncStatus:
        return SyncStatus(state="locked" if self._found else "searching", image=self.image.removed)

    def warm_up(self) -> None:
        pass

    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        return filter(self._is_there, self._cut(samples, first))

    def flush(self) -> Iterator[Body]:
        return filter(self._is_there, self._cut_rest())

    def _is_there(self, segment: Head | Body) -> bool:
        self._found = self.only_frames is None or segment.frame in self.only_frames
        return self._found

    def _cut(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        layout, buffer = self._layout, self._buffer
        if first != buffer.end:
            yield from self._cut_rest()
            buffer.restart(first)
            self._frame = layout.frame_at(first)
            self._head_done = first > layout.frame_start(self._frame)
        start = layout.frame_start(self._frame)
        buffer.append(samples, start)
        while buffer.end >= (blocks_start := start + layout.head(self._frame)):
            if not self._head_done:
                training, position = buffer.view(start, blocks_start)
                self._head_done = True
                yield Head(
                    self._frame,
                    position,
                    training.T.astype(complex, order="C") if len(training) else None,
                )
            start = blocks_start + layout.body
            if buffer.end < start:
                return
            if (body := self._cut_body(blocks_start)) is not None:
                yield body

    def _cut_rest(self) -> Iterator[Body]:
        if (body := self._cut_body(self._layout.blocks_start(self._frame))) is not None:
            yield body

    def _cut_body(self, start: int) -> Body | None:
        """Ends the frame. None if not one of its blocks is whole."""
        layout, frame = self._layout, self._frame
        held, first = self._buffer.view(start, start + layout.body)
        self._frame, self._head_done = frame + 1, False
        if len(held) < layout.body:
            skipped = -((start - first) // layout.block) * layout.block
            ended = (first + len(held) - start) // layout.block * layout.block
            if not 0 <= skipped < ended:
                return None
            whole = held[start + skipped - first : start + ended - first]
            held = np.pad(whole, ((skipped, layout.body - ended), (0, 0)))
        blocks = held.reshape(layout.blocks, layout.block, -1).swapaxes(1, 2)
        return Body(frame, start, blocks.astype(complex, order="C"))
