"""Keeps the link's totals across restarts of the receiver."""

from collections import Counter

from msgspec.structs import replace

from irs_link.transport.messages import Counts, Status
from irs_link.transport.records import CODED_COUNTS

_SUMMED = (
    "frames",
    "blocks",
    "bits",
    "bit_errors",
    "unchecked_bits",
    "packets",
    "packet_errors",
    "datagrams_delivered",
    "seconds",
    *CODED_COUNTS,
)
_COUNTERS = ("lost_blocks", "dropped_messages", "events", "datagrams_dropped")


class Ledger:
    """Frames between one receiver's last heartbeat and the next one's first frame count as lost."""

    def __init__(self) -> None:
        self._earlier, self._latest = Counts(), Counts()
        self._sender = self._epoch = 0

    def add(self, status: Status, blocks_a_frame: int) -> None:
        counts = status.counts
        if counts.next_frame is None:
            return
        if status.sender != self._sender:
            reached, same_stream = self._latest.next_frame, status.epoch == self._epoch
            self._earlier = self.totals()
            if same_stream and reached is not None and counts.first_frame > reached:
                lost = Counter(receiver_down=(counts.first_frame - reached) * blocks_a_frame)
                self._earlier.lost_blocks = dict(lost + Counter(self._earlier.lost_blocks))
        self._latest, self._sender, self._epoch = counts, status.sender, status.epoch

    def totals(self) -> Counts:
        parts = self._earlier, self._latest
        sums = {name: sum(getattr(part, name) for part in parts) for name in _SUMMED}
        counters = {
            n: dict(Counter(getattr(parts[0], n)) + Counter(getattr(parts[1], n)))
            for n in _COUNTERS
        }
        estimates = [part.expected_errors for part in parts if part.expected_errors is not None]
        return replace(
            self._latest, **sums, **counters, expected_errors=sum(estimates) if estimates else None
        )
