"""The closed loop in one process, on the same blocks as the four-process link."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from irs_controller import quantise
from irs_lab.channel import Emulator, FrameChannel, inform_receiver
from irs_lab.channel.air import Air
from irs_lab.summary import summarise
from irs_link import Feedback, LinkConfig
from irs_link.arrays import Bits, Complex
from irs_link.phy.prbs import frame_bits
from irs_link.transport.messages import Counts
from receiver import Detection, Estimate, Receiver
from receiver.detection.tally import count_errors
from receiver.process.live_notes import TurnNotes
from receiver.stream import Answer, DecodedFrame, StreamReceiver
from transmitter import Transmitter
from transmitter.modulator import Modulator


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
    """Yield frames without end, at symbol level and all trained. `seed` replaces `channel.seed`."""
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


class _StreamLoop:
    """The loop with its samples laid out and framed as in the processes."""

    def __init__(self, config: LinkConfig, seed: int | None) -> None:
        self._config, self._air, self._notes = config, Air(config, seed), TurnNotes()
        self.stream = StreamReceiver(inform_receiver(config, seed), self._notes)
        self.receiver_seconds = 0.0

    def run(self, frames: int) -> Iterator[DecodedFrame]:
        config, air, notes, stream = self._config, self._air, self._notes, self.stream
        transmitter, modulator = Transmitter(config), Modulator(config)
        feedback, blocks = Feedback(np.ones(config.elements, complex)), None
        for turn in range(frames + 1):
            notes.turn, notes.phases, last = turn, quantise(config, feedback.phases), turn == frames
            first = air.received
            samples = air.carry(
                modulator.turn(turn, blocks, feedback, last), turn, last, notes.phases, True
            )
            started = time.perf_counter()
            results = [*stream.push(samples, first), *(stream.flush() if last else ())]
            self.receiver_seconds += time.perf_counter() - started
            yield from (result for result in results if isinstance(result, DecodedFrame))
            answers = [r.feedback for r in results if isinstance(r, Answer) and r.frame == turn]
            feedback = answers[-1] if answers else stream.idle_feedback()
            blocks = transmitter.frame_blocks(frame_bits(config, turn))


def run_stream(config: LinkConfig, frames: int, seed: int | None = None) -> Iterator[DecodedFrame]:
    """Send `frames` frames, shaped or not, and yield each one that is decoded."""
    return _StreamLoop(config, seed).run(frames)


def receiver_seconds(config: LinkConfig, frames: int) -> float:
    """The time that the receiver alone takes for `frames` frames."""
    loop = _StreamLoop(config, None)
    loop.stream.warm_up()
    for _ in loop.run(frames):
        pass
    return loop.receiver_seconds


def simulate(config: LinkConfig, frames: int, seed: int | None = None) -> dict[str, Any]:
    """Run `frames` frames, and return the counts that `irs-link loopback --json` would."""
    counts, started = Counts(), time.perf_counter()
    for frame, found, *_ in run_stream(config, frames, seed):
        blocks, bits, errors = count_errors(config, frame, found.bits, found.valid)
        counts.frames += 1
        counts.blocks += blocks
        counts.bits += bits
        counts.bit_errors += errors
    counts.lost_blocks = {
        "missing": (frames - counts.frames) * config.frame.blocks,
        "invalid": counts.frames * config.frame.blocks - counts.blocks,
    }
    counts.seconds = time.perf_counter() - started
    return summarise(config, counts)
