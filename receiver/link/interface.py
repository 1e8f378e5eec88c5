"""The stage above detection. As it stands here, it is that of a link without a code."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.code import FrameCode
from receiver.frame import Frame
from receiver.link.harq import HarqProcess
from receiver.results import Detection, Estimate
from receiver.steering.interface import ReceiverStages
from receiver.sync.interface import Body, Framer
from receiver.tracking.decoded_fit import Lesson


class Outcome(NamedTuple):
    """Of decoding a frame."""

    found: Detection
    open_processes: Sequence[HarqProcess] = ()
    lesson: Lesson | None = None


class LinkLayer:
    """For one transmission, whose frames it sees in order."""

    answers_early = True
    """Whether the feedback on a head may leave before the blocks that came with it are tracked."""
    decodes_aside = False
    """Whether `decode` may run on another thread. `learn` then comes a frame late."""
    adapts_rate = False

    def __init__(self, config: LinkConfig) -> None:
        self._config, self._code = config, FrameCode(config)

    def see_head(self, framer: Framer) -> None:
        """The framer has just passed a preamble."""

    def read_header(self, frame: Frame, estimate: Estimate) -> None:
        """Before tracking: fill in what the tracker needs to know of the frame."""

    def see_csi(self, frame: Frame) -> None:
        """In place of `see_tracked`, for a frame that will be tracked aside, from its own CSI."""

    def see_tracked(self, frame: Frame, found: Detection) -> Detection:
        """Take what the next feedback needs of it. Returns what there is to decode."""
        return found

    def decode(self, frame: Frame, found: Detection) -> Outcome:
        """Add the payload to what has been `found`. It shares no state with the other methods."""
        found.payload = self._code.decode(found.bits, found.llrs, found.valid)
        return Outcome(found)

    def learn(self, frame: Frame, outcome: Outcome) -> None:
        pass

    def complete(
        self, stages: ReceiverStages, number: int, feedback: Feedback, estimate: Estimate | None
    ) -> Feedback:
        """Add what it asks of the transmitter to the feedback on a frame.

        With an `estimate`, it may also choose the precoder.
        """
        return feedback

    def precoder_for(
        self, stages: ReceiverStages, channel: Complex, offer: Callable[[], Complex | None]
    ) -> Complex | None:
        """For W as `Bands.modes` takes it. `offer` gives the beamformer's own."""
        return offer()

    def warm_up(self) -> Frame:
        """Run every kernel once, on a frame of noise, which is returned. It spoils this object."""
        config = self._config
        shape = config.blocks, config.arrays.bs_antennas, config.block_symbols
        frame = Frame(Body(0, 0, np.random.default_rng(0).standard_normal(shape) + 0j))
        self.read_header(frame, Estimate.blank(config))
        return frame
