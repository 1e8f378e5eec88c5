"""The closed loop in one process, on the same blocks as the four-process link."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

from irs_controller import quantise
from irs_lab.channel import Emulator, FrameChannel, inform_receiver
from irs_lab.summary import summarise
from irs_link import LinkConfig
from irs_link.arrays import Bits, Complex
from irs_link.messages import Counts
from irs_link.prbs import frame_bits
from receiver import Detection, Estimate, Receiver
from receiver.tally import count_errors
from transmitter import Transmitter


@dataclass(frozen=True, slots=True)
class SimulatedFrame:
    """One frame, with the truth beside what the receiver made of it."""

    truth: FrameChannel
    estimate: Estimate
    phases: Complex
    """(N,) the state that the surface took."""
    sent_bits: Bits
    found: Detection


def run_frames(
    config: LinkConfig, seed: int | Sequence[int] | None = None
) -> Iterator[SimulatedFrame]:
    """Yield frames without end. `seed` replaces `channel.seed`."""
    emulator = Emulator(config, seed)
    transmitter, receiver = Transmitter(config), Receiver(inform_receiver(config, seed))
    pilots = transmitter.training()
    for frame in count():
        truth = emulator.next_frame()
        estimate = receiver.train(emulator.training(pilots))
        phases = quantise(config, estimate.feedback.phases)
        bits = frame_bits(config, frame)
        received = emulator.blocks(transmitter.frame_blocks(bits, estimate.feedback), phases)
        yield SimulatedFrame(truth, estimate, phases, bits, receiver.track(received))


def simulate(config: LinkConfig, frames: int, seed: int | None = None) -> dict[str, Any]:
    """Run `frames` frames, and return the counts that `irs-link loopback --json` would."""
    counts, started = Counts(frames=frames), time.perf_counter()
    for number, frame in enumerate(islice(run_frames(config, seed), frames)):
        blocks, bits, errors = count_errors(config, number, frame.found.bits, frame.found.valid)
        counts.blocks += blocks
        counts.bits += bits
        counts.bit_errors += errors
    counts.lost_blocks = {"invalid": frames * config.frame.blocks - counts.blocks}
    counts.seconds = time.perf_counter() - started
    return summarise(config, counts)
