"""The emulator process: transmitted turns in, received turns and the truth out."""

import numpy as np

from irs_lab.channel.emulator import Emulator
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.compile_notice import announce_compilation
from irs_link.layout import FrameLayout
from irs_link.messages import Counts, Received, Role, SurfaceReport, Transmitted
from irs_link.node import Node, RunLimits, open_node
from irs_link.records import BatchWriter, TruthBatch
from irs_link.training import training_design
from irs_link.turn_queue import ReadyTurn, TurnQueue
from irs_link.wire import pack_samples, unpack_samples


def run_channel(config: LinkConfig, limits: RunLimits) -> Counts:
    """Carry samples until a limit is reached."""
    peers: tuple[Role, ...] = ("transmitter", "controller")
    with open_node("channel", config, limits, peers, [Transmitted, SurfaceReport]) as node:
        _Air(config, node).run()
        return node.totals()


class _Air:
    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._config, self._node = config, node
        self._layout = FrameLayout(config)
        self._truth = BatchWriter(node, config, TruthBatch)
        self._phases: Complex = np.ones(config.elements, complex)
        with announce_compilation():
            self._restart()
            self._emulator.training(training_design(config).pilots)
        self._restart()

    def run(self) -> None:
        for turn in TurnQueue(self._node, self._config):
            if turn is not None:
                self._carry(turn)
                if turn.header.last and self._node.limits.frames is not None:
                    break
            self._truth.flush_if_due()
        self._truth.flush()

    def _restart(self) -> None:
        self._emulator = Emulator(self._config)
        self._emulator.next_frame()

    def _carry(self, ready: ReadyTurn) -> None:
        node, turn, layout = self._node, ready.header, self._layout
        if node.epoch not in (0, turn.epoch):
            self._restart()
        node.epoch = turn.epoch
        emulator, frame = self._emulator, self._emulator.frame
        if ready.phases is not None:
            self._phases = ready.phases
        sent = unpack_samples(ready.samples, self._config.arrays.ue_antennas)
        length = layout.blocks * layout.block if turn.turn else 0
        payload = b""
        if length:
            blocks = sent[:, :length].reshape(len(sent), layout.blocks, -1).swapaxes(0, 1)
            payload = emulator.blocks(blocks, self._phases).swapaxes(1, 2).tobytes()
            emulator.next_frame()
        if not turn.last:
            held = self._phases if ready.phases is None else None
            payload += pack_samples(emulator.training(sent[:, length:], held))
        header = Received(
            epoch=turn.epoch, turn=turn.turn, last=turn.last, paced=turn.paced, due=turn.due
        )
        node.publish(header, payload, keep=True)
        node.start_clock()
        if length:
            node.count_frame(layout.blocks, bits=0)
            channels = frame.effective(self._phases)[1:]
            if isinstance(turn, Transmitted) and len(turn.precoder) == 2 * len(sent) ** 2:
                channels = channels @ np.array(turn.precoder).view(complex).reshape(len(sent), -1)
            self._truth.add(node.epoch, (turn.turn - 1, frame.cascaded, channels))
        if turn.last:
            self._truth.flush()
