"""When a turn may leave."""

import time

from irs_link.phy.layout import FrameLayout
from irs_link.transport.node import Node
from irs_link.transport.sockets import POLL_SECONDS
from irs_link.transport.turn_queue import BACKLOG_SECONDS
from transmitter.inbox import Inbox


class TurnClock:
    """At once. A radio or a file takes samples at its own pace."""

    lateness = 0.0
    """Seconds since the last sample of the turn was due; negative if it is not yet."""

    def start(self) -> None:
        pass

    def wait(self, frame: int) -> bool:
        """Until the blocks of `frame` may leave. False if the run ends first."""
        return True


class Lockstep(TurnClock):
    """When the feedback for it has come."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox

    def wait(self, frame: int) -> bool:
        return self._inbox.await_feedback(frame)


class Paced(TurnClock):
    """When its last sample is due at `symbol_rate`, with whatever feedback there is by then.

    With its feedback, it may leave up to `most_lead` seconds sooner, for an emulator to hold.
    """

    def __init__(
        self, layout: FrameLayout, symbol_rate: float, node: Node, inbox: Inbox, most_lead: float
    ) -> None:
        self._layout, self._rate, self._node, self._inbox = layout, symbol_rate, node, inbox
        self._most_lead = most_lead

    @property
    def lateness(self) -> float:  # type: ignore[override]
        return time.monotonic() - self._due

    def start(self) -> None:
        self._origin = self._due = time.monotonic()

    def wait(self, frame: int) -> bool:
        node, layout = self._node, self._layout
        self._due = self._origin + (layout.blocks_start(frame + 1) - layout.head(0)) / self._rate
        while not node.limits.interrupted:
            self._inbox.read_all()
            lead = self._most_lead if self._inbox.feedback_frame >= frame else 0.0
            if (remaining := -self.lateness - lead) <= 0:
                break
            node.await_message(min(remaining, POLL_SECONDS))
        if (behind := self.lateness) > BACKLOG_SECONDS:
            self._origin, self._due = self._origin + behind, self._due + behind
            node.events["clock_slip"] += 1
        node.events["late_feedback"] += self._inbox.feedback_frame < frame
        return True
