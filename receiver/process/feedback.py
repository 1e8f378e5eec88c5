"""Sends the receiver's feedback, and remembers the precoder of each."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.transport.messages import FeedbackMessage
from irs_link.transport.node import Node
from irs_link.transport.wire import pack_feedback
from receiver.stream import Answer

_REMEMBERED = 1024


class FeedbackSender:
    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._node, self._is_trained = node, config.training_symbols > 0
        self._identity = np.eye(config.arrays.ue_antennas) * np.ones(config.precoder_shape, complex)
        self._precoders: dict[int, Complex] = {}
        self.paced = True
        """Tells the controller that the transmitter's clock, not this feedback, moves the link."""
        self.turn: int | None = None
        """The emulator's, if there is one. Feedback on any other frame is not sent."""
        self.last_frame: int | None = None

    def send(self, answer: Answer) -> None:
        node, precoder = self._node, answer.feedback.precoder
        if self.turn is not None and not self._is_trained:  # such patterns belong to no frame
            answer = Answer(self.turn, answer.feedback)
        if self.turn is not None and answer.frame != self.turn:
            # An earlier frame's has missed its blocks, and a later one's number is false.
            node.events["late_head"] += answer.frame < self.turn
            return
        header = FeedbackMessage(
            epoch=node.epoch,
            frame=answer.frame,
            paced=self.paced,
            precoded=precoder is not None,
            request=answer.feedback.request,
        )
        node.publish(header, pack_feedback(answer.feedback), keep=True)
        self.last_frame = answer.frame
        self._precoders[answer.frame] = self._identity if precoder is None else precoder
        if len(self._precoders) > _REMEMBERED:
            del self._precoders[next(iter(self._precoders))]

    def precoder_of(self, frame: int | None) -> Complex | None:
        return None if frame is None else self._precoders.get(frame)

    def forget(self) -> None:
        self._precoders.clear()
        self.last_frame = None
        self._node.forget_kept()
