"""Cuts frames from a stream of plain symbols, whose count says where each frame lies."""

from collections.abc import Iterator

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.layout import FrameLayout
from receiver.sample_buffer import SampleBuffer
from receiver.segments import Body, Head


class SymbolFramer:
    """A `Framer` for `waveform.samples_per_symbol` of 1. Frame 0 starts at sample 0."""

    def __init__(self, config: LinkConfig) -> None:
        self._layout = layout = FrameLayout(config)
        self._buffer = SampleBuffer(config.arrays.bs_antennas, 4 * layout.longest)
        self._frame, self._head_done = 0, False

    def symbol_at(self, sample: int) -> float | None:
        return sample

    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        layout, buffer = self._layout, self._buffer
        if first != buffer.end:
            yield from self.flush()
            buffer.restart(first)
            self._frame = layout.frame_at(first)
            self._head_done = first > layout.frame_start(self._frame)
        buffer.append(samples, layout.frame_start(self._frame))
        while buffer.end >= (blocks_start := layout.blocks_start(self._frame)):
            if not self._head_done:
                training, start = buffer.view(layout.frame_start(self._frame), blocks_start)
                self._head_done = True
                yield Head(self._frame, start, training.T if len(training) else None)
            if buffer.end < blocks_start + layout.body:
                return
            yield from self.flush()

    def flush(self) -> Iterator[Body]:
        layout, frame = self._layout, self._frame
        start = layout.blocks_start(frame)
        held, first = self._buffer.view(start, start + layout.body)
        skipped, ended = (
            -((start - first) // layout.block),
            (first + len(held) - start) // layout.block,
        )
        self._frame, self._head_done = frame + 1, False
        if len(held) == layout.body:
            blocks = held.reshape(layout.blocks, layout.block, -1).swapaxes(1, 2)
            yield Body(frame, start, blocks.astype(complex, order="C"))
        elif 0 <= skipped < ended:
            whole = held[start + skipped * layout.block - first :][
                : (ended - skipped) * layout.block
            ]
            blocks = np.zeros((layout.blocks, held.shape[1], layout.block), complex)
            blocks[skipped:ended] = whole.reshape(-1, layout.block, held.shape[1]).swapaxes(1, 2)
            yield Body(frame, start, blocks)
