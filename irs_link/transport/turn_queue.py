"""Pairs each turn of samples with the controller's report on it."""

import time
from collections import deque
from collections.abc import Iterator

import msgspec

from irs_link.arrays import Complex
from irs_link.config import LinkConfig
from irs_link.transport.messages import Received, SurfaceReport, Turn
from irs_link.transport.node import Node
from irs_link.transport.sockets import queue_length
from irs_link.transport.wire import Message, unpack_phases

# How long a paced turn waits for its report, and how long it may queue before it is shed.
PATIENCE_SECONDS = 0.1
BACKLOG_SECONDS = 0.25
# A frame needs two turns in a row, and a lock. So a backlog is shed whole, and this many turns pass
# before the next is, unless they would be this many seconds late.
_LEAST_RUN, _MOST_BACKLOG = 12, 1.5
# How early a paced turn may reach the emulator, whose own work is then no part of the latency.
MOST_LEAD_SECONDS = 0.05


class ReadyTurn(msgspec.Struct):
    """A turn, with the phases reported for it; None if the controller said nothing in time."""

    header: Turn
    samples: memoryview
    phases: Complex | None
    feedback_frame: int | None = None
    arrived: float = 0.0
    """By the monotonic clock."""


class TurnQueue:
    """Yields turns in order. In lockstep a turn waits for its report for as long as it takes."""

    def __init__(self, node: Node, config: LinkConfig) -> None:
        self._node = node
        self._elements = config.elements
        self._capacity = queue_length(config)
        self._waiting: deque[tuple[Turn, memoryview, float]] = deque()
        self._reports: dict[tuple[int, int], tuple[Complex, int | None]] = {}
        self._latest = (0, -1)
        self._controller_silent = False
        self._run = _LEAST_RUN
        """Turns since the last were shed."""

    def __iter__(self) -> Iterator[ReadyTurn | None]:
        """Yield turns until the node is done, and None each time that none is ready."""
        ready = None
        while not self._node.done:
            if (message := self._node.receive(wait=ready is None or not self._waiting)) is not None:
                self._accept(message)
            if self._waiting and self._waiting[-1][0].paced:
                self._drain_socket()
            ready = self._pop_ready()
            self._run += ready is not None
            yield ready

    @property
    def has_backlog(self) -> bool:
        return bool(self._waiting)

    def _drain_socket(self) -> None:
        # Reading ahead moves the backlog here, where it can be shed and counted.
        for _ in range(self._capacity):
            if (message := self._node.receive(wait=False)) is None:
                break
            self._accept(message)

    def _accept(self, message: Message) -> None:
        match message.header:
            case SurfaceReport() as report:
                self._controller_silent = False
                phases = unpack_phases(message.payload, self._elements)
                self._reports[report.epoch, report.turn] = phases, report.feedback_frame
                if len(self._reports) > 2 * self._capacity:
                    del self._reports[next(iter(self._reports))]
            case Turn() as turn:
                epoch, number = self._latest
                if turn.epoch != epoch and turn.last and turn.resent:
                    self._node.dropped["other_epoch"] += 1  # the end of a stream that is over
                    return
                if turn.epoch != epoch:
                    self._waiting.clear()
                elif turn.turn <= number:
                    self._node.dropped["repeated"] += 1
                    return
                self._latest = (turn.epoch, turn.turn)
                self._waiting.append((turn, message.payload, time.monotonic()))

    def _is_overloaded(self, now: float) -> bool:
        (oldest, _, arrived), newest = self._waiting[0], self._waiting[-1][0]
        behind = max(now - arrived, newest.due - oldest.due)
        is_due = behind > BACKLOG_SECONDS and (self._run >= _LEAST_RUN or behind > _MOST_BACKLOG)
        return is_due or len(self._waiting) > self._capacity

    def _pop_ready(self) -> ReadyTurn | None:
        now = time.monotonic()
        if len(self._waiting) > 1 and self._is_overloaded(now):
            self._node.dropped["overload"] += len(self._waiting) - 1
            self._waiting, self._run = deque([self._waiting[-1]]), 0
        if not self._waiting:
            return None
        turn, payload, arrived = self._waiting[0]
        if isinstance(turn, Received):
            self._waiting.popleft()
            if not turn.reported:
                return ReadyTurn(turn, payload, None)
            end = -16 * self._elements
            relayed = unpack_phases(payload[end:], self._elements)
            return ReadyTurn(turn, payload[:end], relayed, turn.feedback_frame)
        phases, feedback_frame = self._reports.pop((turn.epoch, turn.turn), (None, None))
        if phases is None:
            overdue = self._controller_silent or now - arrived > PATIENCE_SECONDS
            if not (turn.paced and overdue):
                return None
            self._controller_silent = True
            self._node.events["unreported_turn"] += 1
        self._waiting.popleft()
        return ReadyTurn(turn, payload, phases, feedback_frame, arrived)
