"""The controller process: applies feedback, and reports the surface's states for every turn."""

from contextlib import closing

import numpy as np

from irs_controller.controller import Controller
from irs_controller.drivers import Surface, open_surface
from irs_controller.live_schedule import LiveSchedule
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import (
    Choice,
    Clock,
    Control,
    Counts,
    Finished,
    Position,
    SurfaceReport,
)
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.transport.wire import unpack_phases


def run_controller(config: LinkConfig, limits: RunLimits) -> Counts:
    """Serve the link until a limit is reached."""
    kinds = (Choice, Clock, Control, Finished, Position)
    with (
        open_node("controller", config, limits, ["transmitter", "receiver"], kinds) as node,
        closing(open_surface(config)) as surface,
    ):
        _Loop(config, node, surface).run()
        return node.totals()


class _Loop:
    """Answers the emulated link turn by turn. A receiver on a radio or a flowgraph sets it live."""

    def __init__(self, config: LinkConfig, node: Node, surface: Surface) -> None:
        self._config, self._node, self._surface = config, node, surface
        self._layout = FrameLayout(config)
        self._controller = Controller(config)
        self._live: LiveSchedule | None = None
        self._reported_turn = -1
        self._past_epoch = 0
        self._rng = np.random.default_rng(config.channel.seed)
        if config.irs.driver == "simulated":  # a monitor never moves a real surface
            node.settings["random_phases"] = False

    def run(self) -> None:
        node = self._node
        while not node.done:
            if (packet := node.receive(wait=self._live is None)) is None:
                if self._live is not None:
                    self._live.step()
                continue
            match packet.header:
                case Control(wishes=wishes):
                    if wishes.random_phases is not None and "random_phases" in node.settings:
                        node.settings["random_phases"] = wishes.random_phases
                case header if not self._follow(header.epoch):
                    node.dropped["other_epoch"] += 1
                case Choice() as choice:
                    self._apply(choice, unpack_phases(packet.payload, self._config.elements))
                case Clock() as clock:
                    self._report(clock.turn)
                case Position() as position if self._go_live():
                    assert self._live is not None
                    self._live.hear_position(position)
                case Finished() if node.limits.frames is not None and node.counts.frames:
                    return

    def _go_live(self) -> bool:
        """Without a symbol rate there is no clock to play patterns by."""
        rate = self._config.waveform.symbol_rate
        if self._live is None and rate is not None:
            self._live = LiveSchedule(self._config, self._node, self._surface, rate)
        return self._live is not None

    def _follow(self, epoch: int) -> bool:
        """Switch to a new stream. False for a straggler from the one before."""
        if epoch == self._past_epoch:
            return False
        if epoch != self._node.epoch:
            self._past_epoch, self._node.epoch = self._node.epoch, epoch
            self._controller.reset()
            self._reported_turn, self._live = -1, None
        return True

    def _apply(self, choice: Choice, phases: Complex) -> None:
        if self._node.settings.get("random_phases"):
            phases = np.exp(2j * np.pi * self._rng.random(len(phases)))
        try:
            if self._live is not None or (self._config.radio.receive_device and self._go_live()):
                assert self._live is not None
                self._live.request(choice.frame, phases)
            elif not self._controller.request(choice.frame, phases):
                self._node.events["late_feedback"] += 1
        except InputError:
            self._node.dropped["malformed"] += 1
        # In lockstep the feedback itself is the clock.
        if not choice.paced:
            self._report(choice.frame + 1)

    def _report(self, turn: int) -> None:
        if turn <= self._reported_turn:
            return
        self._reported_turn, step = turn, self._config.waveform.samples_per_symbol
        phases = self._controller.commit(turn - 1)
        try:
            self._surface.apply(phases)
        except OSError:
            self._node.events["surface_error"] += 1
        report = SurfaceReport(
            epoch=self._node.epoch,
            turn=turn,
            phases_from=self._layout.turn_start(turn) * step,
            training_from=self._layout.training_start(turn) * step,
        )
        self._node.publish(report, phases.tobytes(), keep=True)
        if turn:
            self._node.count_frame(self._layout.blocks, bits=0)
