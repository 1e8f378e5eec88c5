"""Tells monitors where everything stands in the room. The receiver never subscribes to this."""

import math
import time

from irs_lab.channel.interface import Channel
from irs_lab.channel.room.channel import RoomChannel
from irs_link.arrays import Complex
from irs_link.transport.node import HEARTBEAT_SECONDS, Node
from irs_link.transport.wire import pack_steering


class RoomReports:
    """Sends bare positions and phases. Monitors make the picture, which spares the emulator."""

    def __init__(self, node: Node) -> None:
        self._node, self._sent = node, -math.inf

    def send_if_due(self, channel: Channel, phases: Complex) -> None:
        if isinstance(channel, RoomChannel) and time.monotonic() - self._sent >= HEARTBEAT_SECONDS:
            self._sent = time.monotonic()
            plan = channel.scene.plan(self._node.epoch, channel.position / channel.sample_rate)
            self._node.publish(plan, pack_steering(phases, None))
