"""The controller process: applies feedback, and reports the surface's states for every turn."""

from irs_controller.controller import Controller
from irs_link import InputError, LinkConfig
from irs_link.layout import FrameLayout
from irs_link.messages import Choice, Clock, Counts, Finished, SurfaceReport
from irs_link.node import Node, RunLimits, open_node
from irs_link.wire import Packet, unpack_feedback


def run_controller(config: LinkConfig, limits: RunLimits) -> Counts:
    """Serve the link until a limit is reached."""
    kinds = (Choice, Clock, Finished)
    with open_node("controller", config, limits, ["transmitter", "receiver"], kinds) as node:
        _Schedule(config, node).run()
        return node.totals()


class _Schedule:
    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._config, self._node = config, node
        self._layout = FrameLayout(config)
        self._controller = Controller(config)
        self._reported_turn = -1
        self._past_epoch = 0

    def run(self) -> None:
        node = self._node
        while not node.done:
            match node.receive():
                case Packet(header, _) if not self._follow(header.epoch):
                    node.dropped["other_epoch"] += 1
                case Packet(Clock() as clock, _):
                    self._report(clock.turn)
                case Packet(Choice() as choice, payload):
                    self._apply(choice, payload)
                case Packet(Finished(), _) if node.limits.frames is not None and node.counts.frames:
                    return

    def _follow(self, epoch: int) -> bool:
        """Switch to a new stream. False for a straggler from the one before."""
        if epoch == self._past_epoch:
            return False
        if epoch != self._node.epoch:
            self._past_epoch, self._node.epoch = self._node.epoch, epoch
            self._controller.reset()
            self._reported_turn = -1
        return True

    def _apply(self, choice: Choice, payload: memoryview) -> None:
        phases = unpack_feedback(payload, self._config).phases
        try:
            in_time = self._controller.request(choice.frame, phases)
        except InputError:
            self._node.dropped["malformed"] += 1
        else:
            self._node.events["late_feedback"] += not in_time
        # In lockstep the feedback itself is the clock.
        if not choice.paced:
            self._report(choice.frame + 1)

    def _report(self, turn: int) -> None:
        if turn <= self._reported_turn:
            return
        self._reported_turn = turn
        report = SurfaceReport(
            epoch=self._node.epoch,
            turn=turn,
            phases_from=self._layout.turn_start(turn),
            training_from=self._layout.training_start(turn),
        )
        self._node.publish(report, self._controller.commit(turn - 1).tobytes(), keep=True)
        if turn:
            self._node.count_frame(self._layout.blocks, bits=0)
