"""Tells monitors where the surface points, and how the search for the signal is going."""

import math
import time
from contextlib import suppress

import numpy as np

from irs_link import ConfigError, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.surface.pitch import pitch_in_wavelengths
from irs_link.transport.messages import (
    LONGEST_BELIEF_SIDE,
    FeedbackMessage,
    ReceiverCounts,
    Steering,
)
from irs_link.transport.node import Node
from irs_link.transport.wire import pack_steering, unpack_phases
from receiver.steering.interface import SteeringStatus
from receiver.stream import DecodedFrame, StreamReceiver

_REPORT_SECONDS = 0.25
# For so long, the state during a decoded frame passes for the present one.
_APPLIED_SECONDS = 1.0


class SteeringReports:
    """Sends the bare state. Monitors make the pictures, which spares the receiver's time."""

    def __init__(
        self, config: LinkConfig, node: Node, stream: StreamReceiver, is_recording: bool
    ) -> None:
        self._node, self._stream, self._is_recording = node, stream, is_recording
        self._elements = config.elements
        self._pitch: tuple[float, float] | None = None
        with suppress(ConfigError):  # a link needs no angles, so it may have no carrier
            self._pitch = pitch_in_wavelengths(config)
        self._applied: Complex | None = None
        self._decoded = self._sent = -math.inf

    def see_frame(self, decoded: DecodedFrame) -> None:
        self._applied, self._decoded = decoded.phases, time.monotonic()

    def send_if_due(self) -> None:
        now = time.monotonic()
        if now - self._sent < _REPORT_SECONDS:
            return
        self._sent, status, posterior = now, self._stream.steering_status(), None
        header = Steering(epoch=self._node.epoch, pitch_wavelengths=self._pitch)
        if status is not None:
            header.state, header.patterns = status.state, int(status.patterns)
            if status.posterior is not None:
                posterior = _coarsened(status.posterior)
                header.belief_shape = posterior.shape[0], posterior.shape[1]
        phases = self._applied
        if phases is not None and now - self._decoded < _APPLIED_SECONDS:
            header.phases = "applied"
        elif (phases := self._asked(status)) is not None:
            header.phases = "asked"
        self._node.publish(header, pack_steering(phases, posterior))

    def totals(self) -> ReceiverCounts:
        """The node's, with the state of the steering as it is now."""
        if (status := self._stream.steering_status()) is None:
            return ReceiverCounts.of(self._node.totals(), None, None)
        return ReceiverCounts.of(self._node.totals(), status.state, int(status.patterns))

    def _asked(self, status: SteeringStatus | None) -> Complex | None:
        if self._is_recording:  # no surface hears what a replay asks for
            return None
        if status is not None:
            return status.phases
        feedback = self._node.kept_payload(FeedbackMessage)
        return None if feedback is None else unpack_phases(memoryview(feedback), self._elements)


def _coarsened(posterior: Real) -> Real:
    """On a grid that fits a message: each chance goes to the nearest frequency of that grid."""
    side = LONGEST_BELIEF_SIDE
    for axis, length in enumerate(posterior.shape):
        if length > side:
            # Entry 0 also takes the last few, since frequencies wrap round.
            starts = np.ceil((np.arange(side) - 0.5) * length / side).astype(int)
            posterior = np.add.reduceat(
                np.roll(posterior, -starts[0], axis), starts - starts[0], axis
            )
    return posterior
