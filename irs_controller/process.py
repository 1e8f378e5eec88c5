"""The controller process: applies feedback, and reports the surface's states for every turn."""

from contextlib import closing

from irs_controller.controller import Controller
from irs_controller.drivers import Surface, open_surface
from irs_controller.live_schedule import LiveSchedule
from irs_controller.probe_schedule import ProbeSchedule
from irs_controller.schedule import Schedule, TurnSchedule
from irs_link import InputError, LinkConfig
from irs_link.transport.messages import Clock, Counts, FeedbackMessage, Finished, Position
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.transport.wire import Message, unpack_phases


def run_controller(config: LinkConfig, limits: RunLimits) -> Counts:
    """Serve the link until a limit is reached."""
    kinds = (FeedbackMessage, Clock, Finished, Position)
    with (
        open_node("controller", config, limits, ["transmitter", "receiver"], kinds) as node,
        closing(open_surface(config)) as surface,
    ):
        _Loop(config, node, surface).run()
        return node.totals()


class _Loop:
    """Goes by the emulator's turns, until a receiver on a radio or a flowgraph gives the time."""

    def __init__(self, config: LinkConfig, node: Node, surface: Surface) -> None:
        self._config, self._node, self._controller = config, node, Controller(config)
        self._parts = config, node, self._controller, surface
        self._schedule: Schedule = TurnSchedule(*self._parts)
        self._past_epoch = 0

    def run(self) -> None:
        node = self._node
        while not node.done:
            if (message := node.receive(wait=not self._schedule.keeps_time)) is None:
                self._schedule.step()
            elif not self._follow(message.header.epoch):
                node.dropped["other_epoch"] += 1
            elif not isinstance(message.header, Finished):
                self._take(message)
            elif node.limits.frames is not None and node.counts.frames:
                return

    def _follow(self, epoch: int) -> bool:
        """Switch to a new stream. False for a straggler from the one before."""
        if epoch == self._past_epoch:
            return False
        if epoch != self._node.epoch:
            self._past_epoch, self._node.epoch = self._node.epoch, epoch
            self._controller.reset()
            self._schedule = TurnSchedule(*self._parts)
        return True

    def _take(self, message: Message) -> None:
        config, header = self._config, message.header
        is_live = isinstance(header, Position) and bool(
            header.symbol_rate or config.waveform.symbol_rate or config.probes
        )
        if isinstance(header, FeedbackMessage):
            is_live = config.radio.receive_device is not None
            try:
                phases = unpack_phases(message.payload, config.elements)
                self._controller.request(header.frame, phases)
            except InputError:
                self._node.dropped["malformed"] += 1
        if is_live and not self._schedule.keeps_time:
            self._schedule = (ProbeSchedule if config.probes else LiveSchedule)(*self._parts)
        self._schedule.hear(header)
