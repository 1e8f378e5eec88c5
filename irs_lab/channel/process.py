"""The emulator process: transmitted turns in, received turns and the truth out."""

import logging
import time

import numpy as np

from irs_controller import quantise
from irs_lab.channel.air import Air
from irs_lab.channel.capacity import CapacityMeter, frame_capacity
from irs_lab.channel.room.reports import RoomReports
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.compiling.notice import announce_compilation
from irs_link.config.settings import is_class_reference
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import (
    Adjustment,
    Control,
    Counts,
    Received,
    Role,
    SurfaceReport,
    Transmitted,
    Turn,
)
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.transport.records import BatchWriter, TruthBatch
from irs_link.transport.turn_queue import MOST_LEAD_SECONDS, ReadyTurn, TurnQueue
from irs_link.transport.wire import pack_samples, unpack_samples

log = logging.getLogger(__name__)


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
        self._room = RoomReports(node)
        self._adjusted = Adjustment()
        self._capacity = CapacityMeter(config) if config.coded else None
        with node.starting(), announce_compilation():
            self._air = Air(config)
            self._load_kernels()
        if description := self._air.channel.describe():
            log.info("%s", description)
        node.settings["truth"] = self._air.channel.offers_truth
        # In lockstep no process reports `symbol_rate`, but the signal's time still depends on it.
        node.settings["nominal_symbol_rate"] = config.waveform.symbol_rate
        node.on_control = self._adjust
        self._adjust(Adjustment())

    def run(self) -> None:
        for turn in TurnQueue(self._node, self._config):
            if turn is not None:
                self._carry(turn)
                if turn.header.last and self._node.limits.frames is not None:
                    break
            self._truth.flush_if_due()
        self._truth.flush()

    def _load_kernels(self) -> None:
        """On a channel of its own, and never on a user's."""
        config, streams = self._config, self._config.arrays.ue_antennas
        is_own = is_class_reference(config.channel.model)
        air = Air(config.replace({"channel.model": "geometric"}) if is_own else config)
        for turn in range(2):
            count = self._layout.turn_length(turn) * self._layout.waveform.samples_per_symbol
            *_, truth = air.carry(np.zeros((count, streams), np.complex64), turn, self._phases)
        if config.coded:
            frame_capacity(config, truth, 1.0, [0])

    def _adjust(self, changes: Adjustment) -> None:
        settings = self._air.channel.adjust(changes)
        self._node.settings |= settings
        # For the next stream. An SNR beyond the page's range stays as it is configured.
        self._adjusted = Adjustment(
            self._adjusted.snr_db if changes.snr_db is None else changes.snr_db,
            settings.get("ue_correlation"),
        )

    def _carry(self, ready: ReadyTurn) -> None:
        config, node, turn, layout = self._config, self._node, ready.header, self._layout
        symbols = layout.turn_length(turn.turn, turn.last)
        if turn.count != symbols * config.waveform.samples_per_symbol:
            node.dropped["malformed"] += 1
            return
        if node.epoch not in (0, turn.epoch):
            self._air = Air(config)
            self._adjust(self._adjusted)
        node.epoch, plays = turn.epoch, ready.phases is not None
        if ready.phases is not None:
            self._phases = ready.phases
        sent = unpack_samples(ready.samples, config.arrays.ue_antennas).copy()
        samples, first, truth = self._air.carry(
            sent, turn.turn, self._phases, self._precoder_of(turn), turn.last, plays
        )
        header = Received(
            epoch=turn.epoch,
            turn=turn.turn,
            first=max(first, 0),
            count=len(samples),
            last=turn.last,
            paced=turn.paced,
            due=turn.due,
            reported=plays,
            feedback_frame=ready.feedback_frame,
        )
        report = b"" if ready.phases is None else ready.phases.tobytes()
        payload = pack_samples(samples) + report
        _hold_until_due(ready)
        node.publish(header, payload, keep=True)
        node.start_clock()
        self._room.send_if_due(self._air.channel, self._phases)
        if turn.turn:
            node.count_frame(config.blocks, bits=0)
        if truth is not None:
            cascaded = truth.cascaded_at(self._air.recorded_frequencies)
            record: tuple[object, ...] = turn.turn - 1, cascaded, truth.channels
            if self._capacity is not None:
                record += (self._capacity.read(truth, self._air.channel.noise_variance),)
            self._truth.add(node.epoch, record, truth.direct_energy)
        if turn.last:
            self._truth.flush()
        else:
            self._air.prepare(turn.turn + 1)

    def _precoder_of(self, turn: Turn) -> Complex | None:
        shape = self._config.precoder_shape
        if not isinstance(turn, Transmitted) or len(turn.precoder) != 2 * np.prod(shape):
            return None
        return np.array(turn.precoder).view(complex).reshape(shape)


def _hold_until_due(ready: ReadyTurn) -> None:
    if isinstance(turn := ready.header, Transmitted):
        # The lead is too long by any time in a queue, and `due` may be by another host's clock.
        by_lead = ready.arrived + min(turn.lead, MOST_LEAD_SECONDS) - time.monotonic()
        if (remaining := min(by_lead, turn.due - time.time())) > 0:
            time.sleep(remaining)
