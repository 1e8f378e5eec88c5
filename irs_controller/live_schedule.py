"""Plays training on a real surface, in time with a stream that only the receiver can see."""

import logging
import time

from irs_controller.controller import Controller
from irs_controller.drivers.interface import Surface
from irs_controller.schedule import Schedule
from irs_controller.stream_clock import StreamClock
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.training import training_design
from irs_link.transport.messages import Envelope, FeedbackMessage, Played, Position
from irs_link.transport.node import Node

log = logging.getLogger(__name__)

_NAP_SECONDS = 0.001


class LiveSchedule(Schedule):
    """Sends each pattern when its slot starts, and reports the samples between which it held.

    Training overwrites the phases, so they are set again after it: the new ones if they have come
    by the middle of the turnaround, and the previous ones otherwise.
    """

    keeps_time = True

    def __init__(
        self, config: LinkConfig, node: Node, controller: Controller, surface: Surface
    ) -> None:
        super().__init__(config, node, controller, surface)
        self._design, self._turnaround = training_design(config), config.waveform.turnaround_symbols
        self.clock = StreamClock(config.waveform.symbol_rate or 1.0)
        self._phases_hold = False
        self._frame, self._spans = -1, list[tuple[int, int]]()

    def hear(self, header: Envelope) -> None:
        if isinstance(header, Position):
            # The receiver's rate is the one that its radio runs at.
            self.clock.rate = header.symbol_rate or self.clock.rate
            self.clock.add(header.sample / self._step, header.age)
        elif isinstance(header, FeedbackMessage):
            before = self._controller.phases
            self._phases_hold &= bool((self._controller.commit(header.frame) == before).all())

    def step(self) -> None:
        """Do what is due, or nap."""
        if not self.clock.running:
            if not self._phases_hold:
                self._phases_hold = self._apply(self._controller.phases)
            time.sleep(10 * _NAP_SECONDS)
            return
        layout, now = self._layout, self.clock.now()
        frame = layout.frame_at(max(now, 0))
        into_training = now - layout.training_start(frame)
        if frame != self._frame:
            self._start_frame(frame, into_training)
        slots = len(self._design.slot_patterns)
        playing = self._playing and len(self._spans) < slots
        if playing and into_training >= len(self._spans) * self._design.hold:
            self._play_slot(now)
        elif not playing and not self._phases_hold and self._may_set_phases(into_training):
            self._set_phases(frame)
        else:
            time.sleep(_NAP_SECONDS)

    def _start_frame(self, frame: int, into_training: float) -> None:
        self._frame, self._spans = frame, []
        self._playing = self._layout.is_trained(frame) and into_training < self._design.hold / 2
        self._node.count_frame(self._blocks, bits=0)

    def _may_set_phases(self, into_training: float) -> bool:
        if not self._playing or self._controller.newest_request == self._frame:
            return True
        return into_training > self._layout.training + self._turnaround / 2

    def _play_slot(self, now: float) -> None:
        design, spans = self._design, self._spans
        if spans:
            spans[-1] = (spans[-1][0], self._sample(now))
        self._phases_hold = False
        if not self._apply(design.element_states(design.slot_patterns[[len(spans)]])[0]):
            self._playing = False
            return
        end = self._layout.training_start(self._frame) + design.symbols
        settled = self.clock.now() + design.settle
        spans.append((self._sample(settled), self._sample(end)))
        if len(spans) == len(design.slot_patterns):
            self._node.publish(Played(epoch=self._node.epoch, frame=self._frame, spans=spans))
            if any(stop - start < design.streams * self._step for start, stop in spans):
                if not self._node.events["training_overrun"]:
                    log.warning("the surface cannot keep up with training; raise irs.hold_symbols")
                self._node.events["training_overrun"] += 1

    def _set_phases(self, frame: int) -> None:
        self._phases_hold = self._apply(self._controller.phases)
        if self._phases_hold:
            now, answered = self.clock.now(), self._controller.newest_request >= frame
            on_time = answered and now <= self._layout.blocks_start(frame)
            self._node.events["late_feedback"] += self._playing and not on_time
            self._report(frame + 1, now)

    def _apply(self, phases: Complex) -> bool:
        if not (taken := super()._apply(phases)):
            time.sleep(50 * _NAP_SECONDS)
        return taken
