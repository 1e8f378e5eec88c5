"""The link in one process: the four processes' own parts, called in turn instead of by message.

The library's simulations, the studies and `doctor` all run this loop.
"""

import logging
import time
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from numpy.typing import ArrayLike

from irs_controller import Controller
from irs_lab.channel.air import Air
from irs_lab.channel.interface import FrameTruth
from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import Bits, Complex, sample_array
from irs_link.phy.prbs import frame_bits
from irs_link.transfer.sender import PayloadSource
from receiver import Receiver
from receiver.stream import Answer, DecodedFrame, StreamReceiver
from receiver.surface_reports import LATE_HEADS, LATEST_TURNS, TurnReports
from transmitter import Transmitter
from transmitter.coder import Coder
from transmitter.ofdm_modulator import modulator_for

_warn_once = cache(logging.getLogger(__name__).warning)
_LATE_HEADS_TO_WARN = 2

Content = Callable[[int], tuple[Bits, Complex]]


class LoopFrame(NamedTuple):
    decoded: DecodedFrame
    sent: Bits
    """Its payload."""
    truth: FrameTruth | None


class ClosedLoop:
    """Runs any number of streams, one after the other, on the same transmitter and controller."""

    def __init__(self, config: LinkConfig, controller: Controller | None = None) -> None:
        self.config = config
        self.transmitter, self.controller = Transmitter(config), controller or Controller(config)
        self.modulator = modulator_for(config)
        self.receiver_seconds = 0.0
        """The time that the receiver alone has taken."""

    def run(
        self,
        air: Air,
        receiver: Receiver,
        frames: int | None = None,
        content: Content | None = None,
        first_head: int = 0,
        first_blocks: int = 0,
        on_truth: Callable[[FrameTruth, Complex], None] | None = None,
        payload: PayloadSource | None = None,
    ) -> Iterator[LoopFrame]:
        """Send `frames` frames, or go on without end, and yield each one that is decoded.

        Args:
            first_head, first_blocks: the first frames of which that part is sent.
            on_truth: hears the truth and the phases of a frame's blocks before the receiver does.
            content, payload: as for `Turns`.
        """
        turns = Turns(self, air, receiver, content, payload)
        turns.turn, turns.first_blocks = first_head, max(first_head, first_blocks)
        while frames is None or turns.turn <= frames:
            samples = turns.propagate(turns.transmit(last=turns.turn == frames))
            if on_truth is not None and turns.truth is not None:
                on_truth(turns.truth, turns.phases)
            yield from turns.receive(samples)


class Turns:
    """One stream. Turn f holds the blocks of frame f − 1 and the head of frame f.

    Args:
        content: gives an uncoded frame's payload and its blocks, in place of the test sequence's.
        payload: what a coded link carries, in place of the test sequence.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        air: Air,
        receiver: Receiver,
        content: Content | None = None,
        payload: PayloadSource | None = None,
    ) -> None:
        self._loop, self.air, self._reports = loop, air, TurnReports()
        loop.controller.reset()
        loop.modulator.waveform.reset()
        self.stream = StreamReceiver(receiver.config, self._reports, receiver=receiver)
        self._content = content or self._test_sequence
        self._coder = Coder(loop.config, payload) if loop.config.coded else None
        self.turn = self.first_blocks = 0
        self.feedback: Feedback | None = None
        """What the receiver asks of the next turn. Change it, and the link obeys you instead."""
        self.phases: Complex = loop.controller.phases
        """(N,) the state that the surface is sent for this turn's blocks."""
        self.blocks: Complex | None = None
        """(K, Q, Tp + Td) this turn's symbols, before the precoder."""
        self.truth: FrameTruth | None = None
        """The channel that they have met."""
        self._known: dict[int, tuple[Bits, FrameTruth | None]] = {}
        self._due, self._is_last, self._first, self._late_heads = "transmit", False, 0, 0

    def step(self, last: bool = False) -> list[LoopFrame]:
        """One whole turn. Returns the frames that it completes: usually one."""
        return self.receive(self.propagate(self.transmit(last)))

    def transmit(self, last: bool = False) -> Complex:
        """The turn's (T, Q) samples. The `last` one has no head, and ends the stream."""
        self._expect("transmit")
        loop, feedback, frame = self._loop, self.feedback, self.turn - 1
        if feedback is not None and frame >= self.first_blocks:
            loop.controller.request(frame, feedback.phases)
            self._bits, self.blocks = (
                self._content(frame) if self._coder is None else self._coder.frame(frame, feedback)
            )
        self.phases, self._is_last = loop.controller.commit(frame), last
        self._precoder = None if feedback is None else feedback.precoder
        sent = loop.modulator.turn(self.turn, self.blocks, feedback, last)
        self._due, self._length = "propagate", len(sent)
        return sent

    def propagate(self, sent: ArrayLike) -> Complex:
        """Through the surface, the channel and the radios: (T, Q) samples in, (T′, M) out."""
        self._expect("propagate")
        samples = sample_array(sent, self._loop.config.arrays.ue_antennas, "sent", self._length)
        received, self._first, self.truth = self.air.carry(
            samples, self.turn, self.phases, self._precoder, self._is_last
        )
        if self.blocks is not None:
            self._known[self.turn - 1] = self._bits, self.truth
            self._known.pop(self.turn - LATEST_TURNS, None)
        self._due = "receive"
        return received

    def receive(self, samples: ArrayLike) -> list[LoopFrame]:
        """Decode the (T′, M) samples, and set `feedback`."""
        self._expect("receive")
        stream, turn, started = self.stream, self.turn, time.perf_counter()
        self._reports.add(turn, self.phases, self._precoder)
        results = [*stream.push(samples, self._first), *(stream.flush() if self._is_last else ())]
        self._loop.receiver_seconds += time.perf_counter() - started
        feedback, frames = None, []
        for result in results:
            if not isinstance(result, Answer):
                if result.frame in self._known:
                    frames.append(LoopFrame(result, *self._known[result.frame]))
            elif result.frame == turn or self._loop.config.probes:
                feedback = result.feedback
            elif result.frame == turn - 1:
                self._late_heads += 1
                if self._late_heads == _LATE_HEADS_TO_WARN:
                    _warn_once(LATE_HEADS)
        if not self._is_last:
            self.feedback = feedback or stream.idle_feedback()
        self.turn, self._due = turn + 1, "" if self._is_last else "transmit"
        return frames

    def _expect(self, call: str) -> None:
        if call != self._due:
            why = f"{self._due} is due" if self._due else "the stream has ended"
            raise InputError(f"cannot {call} now: {why}")

    def _test_sequence(self, frame: int) -> tuple[Bits, Complex]:
        bits = frame_bits(self._loop.config, frame)
        return bits, self._loop.transmitter.frame_blocks(bits)
