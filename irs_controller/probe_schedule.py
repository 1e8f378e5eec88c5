"""Sends a slow surface the receiver's patterns, one to each period, and reports when."""

import logging
import math
import time
from collections import deque

import numpy as np

from irs_controller.controller import Controller
from irs_controller.drivers.interface import Surface
from irs_controller.schedule import Schedule
from irs_controller.stream_clock import StreamClock
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.cadence import Cadence
from irs_link.transport.messages import Envelope, FeedbackMessage, Position, Switched
from irs_link.transport.node import Node

log = logging.getLogger(__name__)

_SLOW_SWITCHES_TO_WARN = 10
_NAP_SECONDS = 0.0005
_MOST_WAITING = 6
# A little sooner than the receiver makes them, so that a queue drains.
_PERIOD_SHARE = 0.95
# A reply may trail the switch by this share of the switching time, as over USB serial.
_REPLY_SHARE = 0.75


class ProbeSchedule(Schedule):
    """A radio with long buffers makes the patterns come in bunches, so they wait in a queue."""

    keeps_time = True

    def __init__(
        self, config: LinkConfig, node: Node, controller: Controller, surface: Surface
    ) -> None:
        super().__init__(config, node, controller, surface)
        self._cadence = Cadence.of(config)
        self.clock = StreamClock(1 / self._cadence.symbol)
        self._waiting: deque[Complex] = deque(maxlen=_MOST_WAITING)
        self._newest: Complex | None = None
        self._sent_at = -math.inf

    def hear(self, header: Envelope) -> None:
        if isinstance(header, Position):
            self.clock.rate = header.symbol_rate or self.clock.rate
            self.clock.add(header.sample / self._step, header.age)
        elif isinstance(header, FeedbackMessage):
            phases = self._controller.commit(header.frame)
            if self._newest is None or not np.array_equal(phases, self._newest):
                self._node.events["late_feedback"] += len(self._waiting) == _MOST_WAITING
                self._waiting.append(phases)
                self._newest = phases

    def step(self) -> None:
        cadence = self._cadence
        is_due = time.monotonic() - self._sent_at >= _PERIOD_SHARE * cadence.period
        if not (self._waiting and is_due and self.clock.running):
            time.sleep(_NAP_SECONDS if self.clock.running else 20 * _NAP_SECONDS)
            return
        phases, commanded, self._sent_at = (
            self._waiting.popleft(),
            self.clock.now(),
            time.monotonic(),
        )
        if not self._apply(phases):
            return
        took = time.monotonic() - self._sent_at
        if took > cadence.period:
            self._node.events["slow_switch"] += 1
            if self._node.events["slow_switch"] == _SLOW_SWITCHES_TO_WARN:
                log.warning("a switch took %.0f ms; raise irs.switch_seconds", 1000 * took)
        earliest = commanded + max(took - _REPLY_SHARE * cadence.switch, 0) * self.clock.rate
        report = Switched(epoch=self._node.epoch, sample=self._sample(earliest))
        self._node.publish(report, phases.tobytes())
        self._node.count_frame(0, bits=0)
