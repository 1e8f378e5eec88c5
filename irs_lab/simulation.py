"""Simulations in one process, which give the same bits as the four-process link."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from irs_lab.channel import inform_receiver
from irs_lab.channel.air import Air
from irs_lab.channel.capacity import CapacityMeter
from irs_lab.channel.emulator import at_symbol_level
from irs_lab.channel.interface import FrameTruth
from irs_lab.closed_loop import ClosedLoop, LoopFrame, Turns
from irs_lab.summary import summarise
from irs_link import LinkConfig
from irs_link.arrays import Bits, Complex
from irs_link.transport.messages import Counts
from receiver import Detection, Estimate, Receiver
from receiver.detection.tally import add_coded, count_deliveries, count_errors
from receiver.stream import DecodedFrame, StreamReceiver


@dataclass(frozen=True, slots=True)
class SimulatedFrame:
    """One frame, with the truth beside what the receiver made of it."""

    truth: Any
    """A `FrameChannel`. For a user's `channel.model`, a `FrameTruth` if it offers one."""
    estimate: Estimate
    phases: Complex
    """(N,) the state that the surface took."""
    sent_bits: Bits
    found: Detection


class Link(Turns):
    """Any link, stepped by hand: `step`, or `transmit`, `propagate` and `receive` in turn.

    Args:
        seed: replaces `channel.seed`.
        receiver: one with stages of your choice, in place of the configured one.
    """

    def __init__(
        self,
        config: LinkConfig,
        seed: int | Sequence[int] | None = None,
        receiver: Receiver | None = None,
    ) -> None:
        receiver = receiver or Receiver(inform_receiver(config, seed))
        super().__init__(ClosedLoop(config), Air(config, seed), receiver)


def _run(
    config: LinkConfig, frames: int | None, seed: int | Sequence[int] | None
) -> Iterator[LoopFrame]:
    receiver = Receiver(inform_receiver(config, seed))
    return ClosedLoop(config).run(Air(config, seed), receiver, frames)


def run_frames(
    config: LinkConfig, seed: int | Sequence[int] | None = None
) -> Iterator[SimulatedFrame]:
    """Yield frames without end, at symbol level, all trained and uncoded.

    `seed` replaces `channel.seed`.
    """
    if config.coded:
        config = config.replace({"frame.modulation": config.modulation, "frame.code": "none"})
    for (_, found, estimate, _, phases), sent, truth in _run(at_symbol_level(config), None, seed):
        assert phases is not None
        yield SimulatedFrame(truth and (truth.links or truth), estimate, phases, sent, found)


def run_stream(config: LinkConfig, frames: int, seed: int | None = None) -> Iterator[DecodedFrame]:
    """Send `frames` frames, shaped or not, and yield each one that is decoded."""
    return (frame.decoded for frame in _run(config, frames, seed))


def receiver_seconds(config: LinkConfig, frames: int) -> float:
    """The time that the receiver alone takes for `frames` frames."""
    loop, stream = ClosedLoop(config), StreamReceiver(inform_receiver(config))
    stream.warm_up()
    for _ in loop.run(Air(config), stream.receiver, frames):
        pass
    return loop.receiver_seconds


def simulate(config: LinkConfig, frames: int, seed: int | None = None) -> dict[str, Any]:
    """Run `frames` frames, and return the counts that `irs-link loopback --json` would."""
    counts, started = Counts(next_frame=frames), time.perf_counter()
    receiver, air = Receiver(inform_receiver(config, seed)), Air(config, seed)
    meter, capacities = CapacityMeter(config), list[float]()

    def measure(truth: FrameTruth, _phases: Complex) -> None:
        capacities.append(meter.read(truth, air.channel.noise_variance))

    run = ClosedLoop(config).run(air, receiver, frames, on_truth=measure if config.coded else None)
    for (_, found, *_), sent, _ in run:
        if found.coded is not None:
            bits, errors = count_deliveries(found.coded)
            add_coded(counts, found.coded)
        else:
            assert found.payload is not None
            bits, errors = count_errors(found.payload, sent)
        counts.frames += 1
        counts.blocks += int(found.valid.sum())
        counts.bits += bits
        counts.bit_errors += errors
    counts.lost_blocks = {
        "missing": (frames - counts.frames) * config.blocks,
        "invalid": counts.frames * config.blocks - counts.blocks,
    }
    counts.seconds = time.perf_counter() - started
    known = [each for each in capacities if math.isfinite(each)]
    extra = {"capacity_bits_per_symbol": sum(known) / len(known)} if known else None
    return summarise(config, counts, extra)
