"""What the receiver asks of a tracker. A user's class needs only `track(blocks)`."""

import math
from typing import NamedTuple

from irs_link import Feedback
from irs_link.arrays import Complex
from receiver.results import Detection, Estimate


class ChannelStatistics(NamedTuple):
    """What a tracker has learnt from the blocks, for the other two stages."""

    correlation: float | None = None
    """|ρ| from block to block."""
    noise_variance: float = math.inf
    burst_power: float = 0.0
    """Over all antennas, in the latest burst of interference if that was recent."""


class Tracker:
    statistics = ChannelStatistics()
    steers_early = True
    """Whether `statistics` stays as it is until the next `start_frame`. The feedback on a frame
    then need not wait for the blocks of the one before."""
    may_steer = False
    """Whether `start_frame` can return feedback of its own, as a user's class may."""
    deadline = math.inf
    """Unix time from which optional work is left out. Only a link in real time sets it."""
    hurried_blocks = 0
    """How many blocks have gone without such work."""

    def start_frame(self, estimate: Estimate) -> Feedback | None:
        """Expect the channel of a new training, under `estimate.feedback`."""
        return None

    def surface_took(self, applied: Feedback) -> None:
        """The next blocks came under this feedback, which may not be the one asked for."""

    def track(self, blocks: Complex) -> Detection:
        """Detect (B, M, Tp + Td) blocks, in the order received."""
        raise NotImplementedError

    def reset(self) -> None:
        """Forget all frames."""

    def warm_up(self, estimate: Estimate, blocks: Complex) -> None:
        """Run every kernel once. A `reset` follows."""
        self.start_frame(estimate)
        self.surface_took(Feedback(-estimate.feedback.phases))
        self.track(blocks)
