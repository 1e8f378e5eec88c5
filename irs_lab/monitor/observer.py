"""Collects what the processes publish about themselves."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from irs_lab.monitor.frame_metrics import Averages, frame_metrics
from irs_link import LinkConfig
from irs_link.messages import ROLES, Counts, Role, Status
from irs_link.records import Batch, FrameBatch, Records, TruthBatch
from irs_link.sockets import Network
from irs_link.wire import Packet

STALE_SECONDS = 1.5
_TRUTH_PATIENCE_SECONDS = 0.3
_TRUTH_BATCHES = 32
_MESSAGES_A_POLL = 200


class Observer:
    """Subscribes to all four processes. `listeners` get each batch of frame metrics."""

    def __init__(self, config: LinkConfig, network: Network) -> None:
        self.config = config
        self.totals = Averages()
        self.listeners: list[Callable[[Records], None]] = [self.totals.add]
        self.statuses: dict[Role, Status] = {}
        self._subscriber = network.subscriber(ROLES, [Status, FrameBatch, TruthBatch])
        self._heard: dict[Role, float] = {}
        self._truth: deque[tuple[int, Records]] = deque(maxlen=_TRUTH_BATCHES)
        self._unmatched: deque[tuple[int, Records, float]] = deque()

    @property
    def counts(self) -> Counts:
        """The receiver's own totals, which lose nothing when this observer falls behind."""
        status = self.statuses.get("receiver")
        return status.counts if status else Counts()

    def state(self, role: Role) -> str:
        """absent, waiting, running, stopped, or silent when its heartbeat has ceased."""
        if role not in self.statuses:
            return "absent"
        state = self.statuses[role].state
        stale = time.monotonic() - self._heard[role] > STALE_SECONDS
        return "silent" if stale and state != "stopped" else state

    def poll(self, final: bool = False) -> None:
        """Read what has arrived, without waiting. `final` stops waiting for late truth."""
        for _ in range(_MESSAGES_A_POLL):
            match self._subscriber.receive(wait=False):
                case Packet(Status() as status, _):
                    self.statuses[status.role] = status
                    self._heard[status.role] = time.monotonic()
                case Packet(Batch() as batch, payload) if batch.count:
                    records = np.frombuffer(payload, batch.record_type(self.config))
                    if isinstance(batch, TruthBatch):
                        self._truth.append((batch.epoch, records))
                    else:
                        self._unmatched.append((batch.epoch, records, time.monotonic()))
                    self._match(final=False)
                case None:
                    break
        self._match(final)

    def _match(self, final: bool) -> None:
        while self._unmatched:
            epoch, frames, arrived = self._unmatched[0]
            first, last = frames["frame"][[0, -1]]
            truth = [r for e, r in self._truth if e == epoch and r["frame"][-1] >= first]
            complete = bool(truth) and truth[-1]["frame"][-1] >= last
            patient = time.monotonic() - arrived < _TRUTH_PATIENCE_SECONDS and not final
            if not complete and patient and "channel" in self.statuses:
                return
            self._unmatched.popleft()
            overlapping = [records for records in truth if records["frame"][0] <= last]
            rows = frame_metrics(frames, np.concatenate(overlapping) if overlapping else None)
            for listener in self.listeners:
                listener(rows)
