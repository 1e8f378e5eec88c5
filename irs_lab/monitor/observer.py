"""Collects what the processes publish about themselves."""

import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from irs_lab.monitor.frame_metrics import Averages, frame_metrics
from irs_lab.monitor.ledger import Ledger
from irs_lab.monitor.patience import SilenceLimit
from irs_link import ConfigError, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.digest import layout_keys, only_layout_keys
from irs_link.transport.messages import (
    ROLES,
    Counts,
    ReceiverCounts,
    Role,
    Room,
    Snapshot,
    Spectrum,
    Status,
    Steering,
    Wideband,
)
from irs_link.transport.records import Batch, FrameBatch, Records, TruthBatch
from irs_link.transport.sockets import Network
from irs_link.transport.wire import Message, unpack_steering

_TRUTH_PATIENCE_SECONDS = 0.3
_TRUTH_BATCHES = 32
_SPECTRA = 8
_MESSAGES_A_POLL = 200


class SteeringReport(NamedTuple):
    header: Steering
    phases: Complex | None
    belief: Real | None


class Observer:
    """Subscribes to all four processes, and takes its layout from the receiver.

    `listeners` get each batch of frame metrics.
    """

    def __init__(self, config: LinkConfig, network: Network) -> None:
        self.config = config
        self.totals = Averages()
        self._patience = SilenceLimit()
        self.listeners: list[Callable[[Records], None]] = [self.totals.add, self._patience.add]
        self.statuses: dict[Role, Status] = {}
        self.snapshot: Snapshot | None = None
        self.spectra: deque[Spectrum] = deque(maxlen=_SPECTRA)
        self.wideband: Wideband | None = None
        self.room: tuple[Room, Complex] | None = None
        """The emulator's positions, and the surface's state at that moment."""
        self.expects_emulator = False
        """Whether one is known to run, though a short stream may end before its first heartbeat."""
        self._ledger = Ledger()
        kinds = Status, Snapshot, Spectrum, Steering, Wideband, Room, FrameBatch, TruthBatch
        self._subscriber = network.subscriber(ROLES, kinds)
        self.dropped: Counter[str] = self._subscriber.dropped
        self._steering: SteeringReport | None = None
        self._steering_heard = 0.0
        self._heard: dict[Role, float] = {}
        self._truth: deque[tuple[int, Records]] = deque(maxlen=_TRUTH_BATCHES)
        self._unmatched: deque[tuple[int, Records, float]] = deque()

    @property
    def counts(self) -> Counts:
        """The receivers' own totals, which lose nothing when this observer falls behind."""
        totals = self._ledger.totals()
        if (receiver := self.statuses.get("receiver")) is not None:
            totals.signal, totals.findings = receiver.counts.signal, receiver.counts.findings
        if (steering := self.steering) is None:
            return totals
        return ReceiverCounts.of(totals, steering.header.state, steering.header.patterns)

    @property
    def lockstep(self) -> bool:
        """Whether the link is emulated and unpaced, so that the computer sets its speed."""
        paced = any("symbol_rate" in status.settings for status in self.statuses.values())
        return "channel" in self.statuses and not paced

    @property
    def patience(self) -> float:
        """The seconds after which news is old."""
        return self._patience.seconds(self.lockstep)

    @property
    def steering(self) -> SteeringReport | None:
        """The newest report, unless it is stale or its receiver has gone."""
        fresh = time.monotonic() - self._steering_heard <= self.patience
        return (
            self._steering if fresh and self.state("receiver") in ("running", "waiting") else None
        )

    def state(self, role: Role) -> str:
        """absent, starting, waiting, running, stopped, or silent when its heartbeat has ceased."""
        if role not in self.statuses:
            return "absent"
        state = self.statuses[role].state
        stale = time.monotonic() - self._heard[role] > self.patience
        return "silent" if stale and state != "stopped" else state

    def setting(self, name: str) -> float | bool | None:
        """A value that a live process reports of itself, such as the emulator's SNR."""
        alive = (
            s for role, s in self.statuses.items() if self.state(role) in ("running", "waiting")
        )
        return next((status.settings[name] for status in alive if name in status.settings), None)

    def poll(self, final: bool = False) -> None:
        """Read what has arrived, without waiting. `final` stops waiting for late truth."""
        for _ in range(_MESSAGES_A_POLL):
            match self._subscriber.receive(wait=False):
                case Message(Status() as status, _):
                    self._hear(status)
                case Message(Snapshot() as snapshot, _):
                    self.snapshot = snapshot
                case Message(Spectrum() as spectrum, _):
                    self.spectra.append(spectrum)
                case Message(Wideband() as wideband, _):
                    self.wideband = wideband
                case Message(Room() as room, payload):
                    self._hear_room(room, payload)
                case Message(Steering() as steering, payload):
                    self._hear_steering(steering, payload)
                case Message(Batch() as batch, payload) if batch.count:
                    records = batch.records(payload, self.config)
                    if isinstance(batch, TruthBatch):
                        self._truth.append((batch.epoch, records))
                    else:
                        self._unmatched.append((batch.epoch, records, time.monotonic()))
                    self._match(final=False)
                case None:
                    break
        self._match(final)

    def _hear(self, status: Status) -> None:
        if status.role == "channel" and status.state == "starting":
            self.room = None  # the next emulator may have no room
        self.statuses[status.role], self._heard[status.role] = status, time.monotonic()
        if status.role == "receiver":
            self._hear_receiver(status)
        self._follow_symbol_rate()

    def _follow_symbol_rate(self) -> None:
        """The layout leaves it out, but the throughput depends on it."""
        told = [
            status.settings[name]
            for _, status in sorted(self.statuses.items(), key=lambda each: self._heard[each[0]])
            for name in ("symbol_rate", "nominal_symbol_rate")
            if name in status.settings
        ]
        if told and told[-1] != self.config.waveform.symbol_rate:
            waveform = self.config.waveform.model_copy(update={"symbol_rate": told[-1]})
            self.config = self.config.model_copy(update={"waveform": waveform})

    def _hear_receiver(self, status: Status) -> None:
        if status.layout_keys != layout_keys(self.config):
            with suppress(ConfigError):
                self._match(final=True)
                self._truth.clear()
                self._steering = self.wideband = self.room = None
                self.config = LinkConfig.describing(only_layout_keys(status.layout_keys))
                self._subscriber.decoder.expect(self.config)
        self._ledger.add(status, self.config.blocks)

    def _hear_room(self, room: Room, payload: memoryview) -> None:
        state = np.frombuffer(payload, "<c8")
        if np.isfinite(state).all():
            self.room = room, state.astype(complex)
        else:
            self.dropped["malformed"] += 1

    def _hear_steering(self, header: Steering, payload: memoryview) -> None:
        try:
            self._steering = SteeringReport(header, *unpack_steering(header, payload))
        except ValueError:
            self.dropped["malformed"] += 1
        else:
            self._steering_heard = time.monotonic()

    def _match(self, final: bool) -> None:
        while self._unmatched:
            epoch, frames, arrived = self._unmatched[0]
            first, last = frames["frame"][[0, -1]]
            truth = [r for e, r in self._truth if e == epoch and r["frame"][-1] >= first]
            complete = bool(truth) and truth[-1]["frame"][-1] >= last
            patient = time.monotonic() - arrived < _TRUTH_PATIENCE_SECONDS and not final
            emulator = self.statuses.get("channel")
            withheld = emulator is not None and emulator.settings.get("truth") is False
            is_emulated = emulator is not None or self.expects_emulator
            if not complete and patient and is_emulated and not withheld:
                return
            self._unmatched.popleft()
            overlapping = [records for records in truth if records["frame"][0] <= last]
            known = np.concatenate(overlapping) if overlapping else None
            may_guess = not withheld and (emulator is not None or not is_emulated)
            rows = frame_metrics(frames, known, self.config, may_guess)
            for listener in self.listeners:
                listener(rows)
