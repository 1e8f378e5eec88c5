"""Plays training on a real surface, in time with a stream that only the receiver can see."""

import logging
import time
from collections import deque

from irs_controller.controller import quantise
from irs_controller.drivers import Surface
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.phy.training import training_design
from irs_link.transport.messages import Played, Position, SurfaceReport
from irs_link.transport.node import Node

log = logging.getLogger(__name__)

_CLOCK_READINGS = 50
_CLOCK_JUMP_SECONDS = 0.25
_CLOCK_STALE_SECONDS = 1.0
_NAP_SECONDS = 0.001


class StreamClock:
    """The stream's symbol count now, from the receiver's readings. The least delayed one counts."""

    def __init__(self, symbol_rate: float) -> None:
        self._rate = symbol_rate
        self._origins: deque[float] = deque(maxlen=_CLOCK_READINGS)
        self._heard = -_CLOCK_STALE_SECONDS

    @property
    def running(self) -> bool:
        return time.monotonic() - self._heard < _CLOCK_STALE_SECONDS

    def add(self, symbol: float, age: float) -> None:
        self._heard = time.monotonic()
        origin = self._heard - age - symbol / self._rate
        # A reading may come late once. When the last few all do, the stream has really moved.
        recent = [*list(self._origins)[-4:], origin]
        if min(recent) - min(self._origins, default=origin) > _CLOCK_JUMP_SECONDS:
            self._origins.clear()
        self._origins.append(origin)

    def now(self) -> float:
        return (time.monotonic() - min(self._origins)) * self._rate


class LiveSchedule:
    """Sends each pattern when its slot starts, and reports the samples between which it held.

    Training overwrites the phases, so they are set again after it: the new ones if they have come
    by the middle of the turnaround, and the previous ones otherwise.
    """

    def __init__(self, config: LinkConfig, node: Node, surface: Surface, rate: float) -> None:
        self._config, self._node, self._surface = config, node, surface
        self._layout, self._design = FrameLayout(config), training_design(config)
        self._step = config.waveform.samples_per_symbol
        self.clock = StreamClock(rate)
        self._phases = quantise(
            config, self._design.element_states(self._design.slot_patterns[:1])[0]
        )
        self._wanted_for, self._phases_hold = -1, False
        self._frame, self._spans = -1, list[tuple[int, int]]()

    def hear_position(self, position: Position) -> None:
        self.clock.add(position.sample / self._step, position.age)

    def request(self, frame: int, phases: Complex) -> None:
        phases = quantise(self._config, phases)
        self._phases_hold &= bool((phases == self._phases).all())
        self._phases, self._wanted_for = phases, frame

    def step(self) -> None:
        """Do what is due, or nap."""
        if not self.clock.running:
            if not self._phases_hold:
                self._phases_hold = self._apply(self._phases)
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
        self._node.count_frame(self._layout.blocks, bits=0)

    def _may_set_phases(self, into_training: float) -> bool:
        if not self._playing or self._wanted_for == self._frame:
            return True
        return into_training > self._layout.training + self._config.waveform.turnaround_symbols / 2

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
        self._phases_hold = self._apply(self._phases)
        if self._phases_hold:
            now, next_training = self.clock.now(), self._layout.training_start(frame + 1)
            on_time = self._wanted_for >= frame and now <= self._layout.blocks_start(frame)
            self._node.events["late_feedback"] += self._playing and not on_time
            report = SurfaceReport(
                epoch=self._node.epoch,
                turn=frame + 1,
                phases_from=self._sample(now),
                training_from=self._sample(next_training),
            )
            self._node.publish(report, self._phases.tobytes())

    def _sample(self, symbol: float) -> int:
        return max(round(symbol * self._step), 0)

    def _apply(self, phases: Complex) -> bool:
        try:
            self._surface.apply(phases)
        except OSError as error:
            if not self._node.events["surface_error"]:
                log.warning("the surface failed: %s", error)
            self._node.events["surface_error"] += 1
            time.sleep(50 * _NAP_SECONDS)
            return False
        return True
