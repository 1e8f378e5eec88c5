"""The emulator process: transmitted turns in, received turns and the truth out."""

import numpy as np

from irs_controller import quantise
from irs_lab.channel.air import Air
from irs_lab.channel.fading import GeometricFading
from irs_link import LinkConfig
from irs_link.compile_notice import announce_compilation
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import (
    Control,
    Counts,
    Received,
    Role,
    SurfaceReport,
    Transmitted,
    Wishes,
)
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.transport.records import BatchWriter, TruthBatch
from irs_link.transport.turn_queue import ReadyTurn, TurnQueue
from irs_link.transport.wire import pack_samples, unpack_samples
from transmitter.modulator import Modulator


def run_channel(config: LinkConfig, limits: RunLimits) -> Counts:
    """Carry samples until a limit is reached."""
    peers: tuple[Role, ...] = ("transmitter", "controller")
    with open_node("channel", config, limits, peers, (Transmitted, SurfaceReport, Control)) as node:
        _Loop(config, node).run()
        return node.totals()


class _Loop:
    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._config, self._node = config, node
        self._layout = FrameLayout(config)
        self._truth = BatchWriter(node, config, TruthBatch)
        self._phases = quantise(config, np.ones(config.elements))
        with node.starting(), announce_compilation():
            air = Air(config)
            air.carry(Modulator(config).turn(0, None), 0, False, self._phases, True)
            air.emulator.frame.effective(self._phases)
        self._air = Air(config)
        self._next_sample = 0
        self._obey(Wishes())

    def run(self) -> None:
        for turn in TurnQueue(self._node, self._config, self._obey):
            if turn is not None:
                self._carry(turn)
                if turn.header.last and self._node.limits.frames is not None:
                    break
            self._truth.flush_if_due()
        self._truth.flush()

    def _obey(self, wishes: Wishes) -> None:
        emulator, settings = self._air.emulator, self._node.settings
        if wishes.snr_db is not None:
            emulator.propagation.snr_db = wishes.snr_db
        correlation = None
        if isinstance(emulator.fading, GeometricFading):
            if wishes.ue_correlation is not None:
                emulator.fading.ue_correlation = wishes.ue_correlation
            correlation = emulator.fading.ue_correlation
            if emulator.direct_path is not None:
                emulator.direct_path.correlation = correlation
        self._wishes = Wishes(emulator.propagation.snr_db, correlation)
        settings |= {"snr_db": min(emulator.propagation.snr_db, 400), "ue_correlation": correlation}

    def _carry(self, ready: ReadyTurn) -> None:
        config, node, turn, layout = self._config, self._node, ready.header, self._layout
        symbols = layout.turn_length(turn.turn, turn.last)
        if turn.count != symbols * config.waveform.samples_per_symbol or not turn.count:
            node.dropped["malformed"] += 1
            return
        if node.epoch not in (0, turn.epoch):
            self._air, self._next_sample = Air(config), 0
            self._obey(self._wishes)
        node.epoch, air = turn.epoch, self._air
        air.received += turn.first - self._next_sample  # turns that were lost leave a gap
        self._next_sample, first = turn.first + turn.count, max(air.received, 0)
        if ready.phases is not None:
            self._phases = ready.phases
        sent = unpack_samples(ready.samples, config.arrays.ue_antennas)
        samples = air.carry(sent, turn.turn, turn.last, self._phases, ready.phases is not None)
        header = Received(
            epoch=turn.epoch,
            turn=turn.turn,
            first=first,
            count=len(samples),
            last=turn.last,
            paced=turn.paced,
            due=turn.due,
            reported=ready.phases is not None,
        )
        report = b"" if ready.phases is None else ready.phases.tobytes()
        node.publish(header, pack_samples(samples) + report, keep=True)
        node.start_clock()
        if turn.turn:
            node.count_frame(layout.blocks, bits=0)
            channels, streams = air.block_channels, sent.shape[1]
            if isinstance(turn, Transmitted) and len(turn.precoder) == 2 * streams**2:
                precoder = np.array(turn.precoder).view(complex).reshape(streams, streams)
                channels = channels.reshape(-1, streams).dot(precoder).reshape(channels.shape)
            self._truth.add(node.epoch, (turn.turn - 1, air.blocks_frame.cascaded, channels))
        if turn.last:
            self._truth.flush()
        else:
            air.prepare(turn.turn + 1)
