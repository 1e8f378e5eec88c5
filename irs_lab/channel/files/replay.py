"""Plays a channel file's steps."""

import numpy as np

from irs_lab.channel.fading import FrameChannel
from irs_lab.channel.files.reading import ChannelFile, load_links
from irs_link import LinkConfig
from irs_link.arrays import Integers


class ReplayedFading:
    """Plays a step for each block, training included, or for each trained frame. It loops.

    With an `order`, the steps are played in that order, and `first_step` is a place in it.
    """

    def __init__(
        self,
        config: LinkConfig,
        links: ChannelFile | None = None,
        first_step: int = 0,
        order: Integers | None = None,
    ) -> None:
        self.file, self._first_step, self._order = links or load_links(config), first_step, order
        self._length, self._interval = config.frame.blocks + 1, config.frame.training_interval
        self._frame = 0

    def next_frame(self) -> FrameChannel:
        if self.file.holds_through_frame:
            steps = np.full(self._length, self._frame // self._interval)
        else:
            steps = self._frame * self._length + np.arange(self._length)
        self._frame += 1
        steps += self._first_step
        if self._order is not None:
            steps = self._order[steps % len(self._order)]
        played = {
            name: array.take(steps % len(array), 0) for name, array in self.file.arrays.items()
        }
        frame = FrameChannel(played.get("G"), played.get("H"), played.get("D"), played.get("R"))
        if self.file.taps is not None:
            frame.taps = {name: taps.at_steps(steps) for name, taps in self.file.taps.items()}
        return frame
