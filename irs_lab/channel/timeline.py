"""The samples at which the emulated channel and surface change.

Both change half way through the guards and the settling times, as the pulses pass them.
"""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Integers
from irs_link.phy.layout import FrameLayout
from irs_link.phy.training import training_design


class Timeline:
    def __init__(self, config: LinkConfig) -> None:
        self.layout = layout = FrameLayout(config)
        design, waveform = training_design(config), layout.waveform
        self.step = step = waveform.samples_per_symbol
        self.slot_patterns = design.slot_patterns.copy()
        self.step_of_span = np.array([0, *range(layout.blocks + 1)])
        """A frame's spans are the part before the training, the rest of the head, and K blocks."""
        lead = layout.preamble + design.settle / 2 * waveform.has_carrier + waveform.delay
        slot_starts = ((design.slot_edges[:-1] * config.symbol_length + lead) * step).astype(
            np.int64
        )
        self.training_lead = int(slot_starts[0])
        """From the start of a frame to the first pattern."""
        self.slot_edges = np.append(slot_starts, layout.head(0) * step) - self.training_lead
        """From the first pattern on. The last one stays until the blocks start."""
        starts = np.arange(layout.blocks + 1) * layout.block_stride + waveform.delay
        self.block_middles = np.ceil((starts[:-1] + layout.block / 2) * step).astype(np.int64)
        """From the start of the blocks."""
        self._block_edges = ((starts - waveform.guard / 2) * step).astype(np.int64)
        self._lag = int(self._block_edges[0])
        self._block_edges[0] = 0
        self._span_edges: dict[tuple[bool, bool], Integers] = {}

    def steps_around(self, position: int) -> tuple[int, Integers]:
        """The start of the frame whose links hold at `position`, and its spans from there."""
        frame = self.layout.frame_at(max(position - self._lag, 0) // self.step)
        kind = trained, _ = self.layout.is_trained(frame), frame > 0
        if kind not in self._span_edges:
            head = self.layout.head(frame) * self.step
            before = [self._lag * (frame > 0), self.training_lead if trained else head]
            self._span_edges[kind] = np.concatenate([before, head + self._block_edges])
        return self.layout.frame_start(frame) * self.step, self._span_edges[kind]
