"""Where a radio's stream is in time, from what little its driver tells."""

import math
from collections import Counter, deque


class TimestampCheck:
    """Finds lost samples from a radio's timestamps, unless the timestamps themselves are wrong."""

    _JUMPS_TO_DISTRUST = 2
    _READS_TO_TRUST = 50

    def __init__(self, sample_rate: float, events: Counter[str], buffer_samples: int = 0) -> None:
        self._rate, self._events, self._buffer = sample_rate, events, buffer_samples
        self._stamp_ns: int | None = None
        self._since = self._unbroken = self._jumps = self._doubt = 0

    def missing(self, stamp_ns: int | None, count: int) -> int:
        """The samples lost before a read of `count`. A read without a time continues the last."""
        last, since, unbroken = self._stamp_ns, self._since, self._unbroken
        self._unbroken += count
        if stamp_ns is None:
            self._since += count
            return 0
        self._stamp_ns, self._since = stamp_ns, count
        jump = 0 if last is None else round((stamp_ns - last) * 1e-9 * self._rate) - since
        if abs(jump) <= 1:
            self._jumps, self._doubt = 0, max(self._doubt - 1, 0)
            return 0
        self._jumps, self._unbroken = self._jumps + 1, count
        # A driver that counts bytes as samples seems to lose one buffer after each.
        counts_bytes = abs(jump - self._buffer) <= 1 and unbroken == self._buffer
        if jump > 0 and self._jumps < self._JUMPS_TO_DISTRUST and not (self._doubt or counts_bytes):
            return jump
        # Time that stands still, runs backward or jumps at every read: count samples instead.
        self._events["radio_bad_timestamps"] += not self._doubt
        self._doubt = self._READS_TO_TRUST
        return 0


class ArrivalClock:
    """When a sample was received, however long it then waited for its buffer to fill.

    The last sample of a buffer waits least, so the least delayed of the recent reads counts.
    """

    _MEMORY_SECONDS = 1.0

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._reads: deque[tuple[float, float]] = deque()
        """When each was, and when it says that sample 0 came. Both rise along the queue."""

    def note(self, end: int, now: float) -> None:
        """The samples before `end` have been read."""
        reads, origin = self._reads, now - end / self._rate
        while reads and reads[-1][1] >= origin:
            reads.pop()
        reads.append((now, origin))
        while now - reads[0][0] > self._MEMORY_SECONDS:
            reads.popleft()

    def forget(self) -> None:
        """After a loss, whose length may be unknown."""
        self._reads.clear()

    def time_of(self, sample: int) -> float:
        return self._reads[0][1] + sample / self._rate


class TransmitQueue:
    """How much a radio has yet to air, by our clock."""

    # Taking the radio to be this much faster than its rate means that pacing never starves it.
    _CLOCK_ERROR = 100e-6
    _LONGEST_SECONDS = 2.0
    _DRY_SECONDS = 0.05

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self.written = 0
        self._empty_at, self._dry = -math.inf, 0.0

    def add(self, count: int, not_before: float) -> None:
        duration = count / self._rate
        if self.written:
            dry = self._dry + max(not_before - self._empty_at, 0)
            self._dry = max(dry - 10 * self._CLOCK_ERROR * duration, 0)
        self._empty_at = max(self._empty_at, not_before) + duration * (1 - self._CLOCK_ERROR)
        self.written += count

    def seconds(self, now: float) -> float:
        return max(self._empty_at - now, 0)

    def most_seconds(self, now: float) -> float:
        """If the radio's clock is as slow as it may be."""
        drift = 2 * self._CLOCK_ERROR * self.written / self._rate
        return self.seconds(now) + min(drift, self._LONGEST_SECONDS)

    def ran_dry(self) -> bool:
        """Since the last time that this was true, for longer than the clocks can explain."""
        if dry := self._dry > self._DRY_SECONDS:
            self._dry = 0.0
        return dry
