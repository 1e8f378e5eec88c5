"""When the controller's phases go to the surface, and how the receiver is told."""

import logging

from irs_controller.controller import Controller
from irs_controller.drivers.interface import Surface
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import Clock, Envelope, FeedbackMessage, SurfaceReport
from irs_link.transport.node import Node

log = logging.getLogger(__name__)


class Schedule:
    """What the schedules share. Each has its own idea of where the stream is."""

    keeps_time = False
    """Whether `step` has work to do between messages."""

    def __init__(
        self, config: LinkConfig, node: Node, controller: Controller, surface: Surface
    ) -> None:
        self._node, self._controller, self._surface = node, controller, surface
        self._layout, self._blocks = FrameLayout(config), config.blocks
        self._step = self._layout.waveform.samples_per_symbol

    def hear(self, header: Envelope) -> None:
        """Any feedback in it is already with the controller."""

    def step(self) -> None:
        """Do what is due."""

    def _apply(self, phases: Complex) -> bool:
        try:
            self._surface.apply(phases)
        except OSError as error:
            if not self._node.events["surface_error"]:
                log.warning("the surface failed: %s", error)
            self._node.events["surface_error"] += 1
            return False
        return True

    def _report(self, turn: int, from_symbol: float, keep: bool = False) -> None:
        report = SurfaceReport(
            epoch=self._node.epoch,
            turn=turn,
            phases_from=self._sample(from_symbol),
            training_from=self._sample(self._layout.training_start(turn)),
            feedback_frame=self._controller.feedback_frame,
        )
        self._node.publish(report, self._controller.phases.tobytes(), keep)

    def _sample(self, symbol: float) -> int:
        return max(round(symbol * self._step), 0)


class TurnSchedule(Schedule):
    """For the emulator, which plays the training itself and needs one report on each turn.

    A paced transmitter names the feedback that it has precoded with. The phases come from that
    same feedback, so that a late one is applied whole or not at all.
    """

    _reported_turn = -1
    _waiting: Clock | None = None

    def hear(self, header: Envelope) -> None:
        if isinstance(header, FeedbackMessage) and not header.paced:
            self._commit(header.frame + 1, None)  # in lockstep the feedback itself is the clock
            return
        if isinstance(header, Clock) and header.turn > self._reported_turn:
            if self._waiting is not None and self._waiting.turn < header.turn:
                self._commit(self._waiting.turn, self._waiting.feedback_frame)
            self._waiting = header
        clock = self._waiting
        if clock is not None and self._controller.newest_request >= (
            -1 if clock.feedback_frame is None else clock.feedback_frame
        ):
            self._commit(clock.turn, clock.feedback_frame)

    def step(self) -> None:
        """The link has gone quiet, so the feedback that a clock has named will not come."""
        if self._waiting is not None:
            self._commit(self._waiting.turn, self._waiting.feedback_frame)

    def _commit(self, turn: int, feedback_frame: int | None) -> None:
        self._waiting = None
        if turn <= self._reported_turn:
            return
        self._reported_turn = turn
        self._apply(self._controller.commit(turn - 1, feedback_frame))
        self._report(turn, self._layout.turn_start(turn), keep=True)
        if turn:
            self._node.events["late_feedback"] += self._controller.feedback_frame != turn - 1
            self._node.count_frame(self._blocks, bits=0)
