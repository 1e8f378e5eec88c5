"""What the receiver asks of a tracker. A user's class needs only `track(blocks)`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import Complex, complex_array
from receiver.frame import Frame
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
    modulations: tuple[str, ...] | None = None
    """On an adaptive link: those that it can detect, each on all streams alike. None if it takes
    any MCS, or gives a W that the link can detect with."""

    def start_frame(self, estimate: Estimate) -> Feedback | None:
        """Expect the channel of a new training, under `estimate.feedback`."""
        return None

    def surface_took(self, applied: Feedback) -> None:
        """The next blocks came under this feedback, which may not be the one asked for."""

    def start_blocks(self, frame: Frame) -> None:
        """The next blocks are this frame's. One that heeds `frame.mcs` says so in its result."""

    def track(self, blocks: Complex) -> Detection:
        """Detect (B, M, Tp + Td) blocks, in the order received."""
        raise NotImplementedError

    def tracking_aside(self, frame: Frame) -> Callable[[], Detection] | None:
        """In place of `track`, if this frame allows: a function that any thread may call later."""
        return None

    def see_tracked(self, frame: Frame, found: Detection) -> None:
        """What such a function has found."""

    def reset(self) -> None:
        """Forget all frames."""

    def warm_up(self, estimate: Estimate, blocks: Complex) -> None:
        """Run every kernel once. A `reset` follows."""
        self.start_frame(estimate)
        self.surface_took(Feedback(-estimate.feedback.phases))
        self.track(blocks)

    def warm_up_rare_paths(self) -> None:
        """Run those kernels that only a second fit needs, and leave the state as it is."""


def checked_blocks(config: LinkConfig, blocks: Complex) -> Complex:
    """(B, M, Tp + Td) complex128, in whole frames where those repeat their data."""
    shape = *np.shape(blocks)[:1], config.arrays.bs_antennas, config.block_symbols
    blocks, frame = complex_array(blocks, shape, "the blocks"), config.frame
    if frame.repeat_data and len(blocks) % frame.blocks:
        raise InputError(
            f"with frame.repeat_data, track takes the {frame.blocks} blocks of a frame "
            f"together, not {len(blocks)}"
        )
    return blocks
