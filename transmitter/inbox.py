"""What the transmitter hears from the receiver."""

import time

from irs_link import Feedback, LinkConfig
from irs_link.transfer.sender import PayloadSource
from irs_link.transport.messages import FeedbackMessage, Finished, Receipt
from irs_link.transport.node import Node
from irs_link.transport.wire import Message, unpack_feedback

KINDS = (FeedbackMessage, Finished, Receipt)
GRACE_SECONDS = 1.0


class Inbox:
    """Holds the newest feedback, and hands receipts to the payload.

    Args:
        in_turns: the receiver knows our epoch. Through a radio it cannot, and has its own.
    """

    def __init__(
        self, config: LinkConfig, node: Node, payload: PayloadSource, in_turns: bool
    ) -> None:
        self._config, self._node, self._payload, self._in_turns = config, node, payload, in_turns
        self.feedback: Feedback | None = None
        self.feedback_frame = -1
        self.finished = False

    def read_all(self) -> None:
        while (message := self._node.receive(wait=False)) is not None:
            self._take(message)

    def wait(self) -> None:
        """For one message, or for a moment."""
        if (message := self._node.receive()) is not None:
            self._take(message)

    def await_feedback(self, frame: int) -> bool:
        """False if the run ends first."""
        node, asked = self._node, time.monotonic()
        while self.feedback_frame < frame:
            # Once the run is over, a live receiver still gets to close the stream properly.
            over = node.out_of_time or node.limits.interrupted
            if over and time.monotonic() - asked > GRACE_SECONDS:
                return False
            self.wait()
        return True

    def _take(self, message: Message) -> None:
        match message.header:
            case header if self._in_turns and header.epoch != self._node.epoch:
                self._node.dropped["other_epoch"] += 1
            case FeedbackMessage(frame=frame, request=request) if (
                frame > self.feedback_frame or not self._in_turns
            ):
                self.feedback = unpack_feedback(message.payload, self._config)
                self.feedback.request, self.feedback_frame = request, frame
            case Receipt() as receipt:
                self._payload.hear(receipt)
            case Finished():
                self.finished = True
