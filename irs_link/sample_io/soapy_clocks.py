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
    """How much a radio has yet to air, by our clock: the least and the most that it can be.

    A driver sends on only whole buffers. It holds at most `capacity` samples and then makes a
    write wait, which ties our clock to the radio's however long the run.
    """

    _CLOCK_ERROR = 100e-6
    # From a driver's making room to our reading the clock, at best.
    _WAKING_SECONDS = 0.0005

    def __init__(self, sample_rate: float, buffer_samples: int, capacity: int) -> None:
        self._rate, self._buffer, self._capacity = sample_rate, buffer_samples, capacity
        self.written = 0
        self._soonest = self._latest = self._start = -math.inf
        self._was_dry = self._knows_dry = False

    def hold_until(self, start: float) -> None:
        """For a timed burst."""
        self._soonest = self._latest = self._start = start

    def add(self, count: int, now: float) -> None:
        """A write has just returned."""
        buffers = (self.written + count) // self._buffer - self.written // self._buffer
        if buffers:
            self._was_dry |= self._is_newly_dry(now)
            self._knows_dry, seconds = False, buffers * self._buffer / self._rate
            self._latest = min(
                max(self._latest, now) + seconds * (1 + self._CLOCK_ERROR),
                max(self._start, now) + self._capacity / self._rate,
            )
            soonest = max(self._soonest, now) + seconds * (1 - self._CLOCK_ERROR)
            self._soonest = min(soonest, self._latest)
        self.written += count

    def seconds(self, now: float) -> float:
        """If the radio's clock is as fast as it may be, so that pacing by this never starves it."""
        return max(self._soonest - now, 0)

    def most_seconds(self, now: float) -> float:
        return max(self._latest - now, 0)

    def ran_dry(self, now: float) -> bool:
        """Since the last call: now, or during a write. True once for each gap."""
        is_dry, was_dry, self._was_dry = self._is_newly_dry(now), self._was_dry, False
        self._knows_dry |= is_dry
        return is_dry or was_dry

    def _is_newly_dry(self, now: float) -> bool:
        has_begun = self.written >= self._buffer
        return has_begun and not self._knows_dry and now > self._latest - self._WAKING_SECONDS
