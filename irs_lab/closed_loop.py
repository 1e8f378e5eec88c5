"""The link in one process: the four processes' own parts, called in turn instead of by message.

The library's simulations, the studies and `doctor` all run this loop.
"""

import logging
import time
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import NamedTuple

from irs_controller import Controller
from irs_lab.channel.air import Air
from irs_lab.channel.interface import FrameTruth
from irs_link import Feedback, LinkConfig
from irs_link.arrays import Bits, Complex
from irs_link.phy.prbs import frame_bits
from irs_link.transfer.sender import PayloadSource
from receiver import Receiver
from receiver.stream import Answer, DecodedFrame, StreamReceiver
from receiver.surface_reports import LATE_HEADS, LATEST_TURNS, TurnReports
from transmitter import Transmitter
from transmitter.coder import Coder
from transmitter.modulator import Modulator

_warn_once = cache(logging.getLogger(__name__).warning)
_LATE_HEADS_TO_WARN = 2


class LoopFrame(NamedTuple):
    decoded: DecodedFrame
    sent: Bits
    """Its payload."""
    truth: FrameTruth | None


class ClosedLoop:
    """Runs any number of streams, one after the other."""

    def __init__(self, config: LinkConfig, controller: Controller | None = None) -> None:
        self._config = config
        self.transmitter, self._controller = Transmitter(config), controller or Controller(config)
        self._modulator = Modulator(config)
        self.receiver_seconds = 0.0
        """The time that the receiver alone has taken."""

    def run(
        self,
        air: Air,
        receiver: Receiver,
        frames: int | None = None,
        content: Callable[[int], tuple[Bits, Complex]] | None = None,
        first_head: int = 0,
        first_blocks: int = 0,
        on_truth: Callable[[FrameTruth, Complex], None] | None = None,
        payload: PayloadSource | None = None,
    ) -> Iterator[LoopFrame]:
        """Send `frames` frames, or go on without end, and yield each one that is decoded.

        Args:
            content: gives a frame's payload and its blocks, in place of the test sequence's.
            first_head, first_blocks: the first frames of which that part is sent.
            on_truth: hears the truth and the phases of a frame's blocks before the receiver does.
            payload: what a coded link carries. It has no use for `content`.
        """
        content = content or self._test_sequence
        controller, modulator, reports = self._controller, self._modulator, TurnReports()
        controller.reset()
        modulator.waveform.reset()
        stream = StreamReceiver(receiver.config, reports, receiver=receiver)
        known: dict[int, tuple[Bits, FrameTruth | None]] = {}
        feedback: Feedback | None = None
        blocks = bits = None
        late, coder = 0, Coder(self._config, payload) if self._config.coded else None
        for turn in count(first_head) if frames is None else range(first_head, frames + 1):
            last, precoder = turn == frames, None if feedback is None else feedback.precoder
            reports.add(turn, phases := controller.commit(turn - 1), precoder)
            sent = modulator.turn(turn, blocks, feedback, last)
            samples, first, truth = air.carry(sent, turn, phases, precoder, last)
            if bits is not None:
                known[turn - 1] = bits, truth
                known.pop(turn - LATEST_TURNS, None)
            if on_truth is not None and truth is not None:
                on_truth(truth, phases)

            started = time.perf_counter()
            results = [*stream.push(samples, first), *(stream.flush() if last else ())]
            self.receiver_seconds += time.perf_counter() - started
            feedback = None
            for result in results:
                if not isinstance(result, Answer):
                    if result.frame in known:
                        yield LoopFrame(result, *known[result.frame])
                elif result.frame == turn or self._config.probes:
                    feedback = result.feedback
                elif result.frame == turn - 1 and (late := late + 1) == _LATE_HEADS_TO_WARN:
                    _warn_once(LATE_HEADS)
            if not last:
                feedback = feedback or stream.idle_feedback()
                if turn >= first_blocks:
                    controller.request(turn, feedback.phases)
                    bits, blocks = content(turn) if coder is None else coder.frame(turn, feedback)

    def _test_sequence(self, frame: int) -> tuple[Bits, Complex]:
        bits = frame_bits(self._config, frame)
        return bits, self.transmitter.frame_blocks(bits)
