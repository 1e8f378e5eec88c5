"""Datagrams that wait for the link."""

import selectors
import threading
import time
from collections import Counter, deque

from irs_link.transfer.udp import UdpInput

MOST_BYTES, MOST_DATAGRAMS, LONGEST_WAIT_SECONDS = 4 << 20, 16_384, 1.0
# Read at a time, and the rest between two reads, so that a flood leaves time for the link.
_BATCH, _REST_SECONDS = 1024, 0.002
_IDLE_SECONDS = 0.05


class DatagramQueue:
    """A thread empties the socket while the link is busy or stalled, and drops by cause."""

    def __init__(self, source: UdpInput) -> None:
        self._source = source
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._bytes = self._arrived = 0
        self._dropped: Counter[str] = Counter()
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def refill(self) -> bool:
        """Take in what the socket holds. False if there may be more."""
        with self._changed:
            self._expire()
            self._changed.notify()
            for _ in range(_BATCH):
                if (datagram := self._source.read()) is None:
                    return True
                self._arrived += 1
                if len(self._waiting) == MOST_DATAGRAMS or self._bytes + len(datagram) > MOST_BYTES:
                    self._dropped["queue_full"] += 1
                else:
                    self._waiting.append((time.monotonic(), datagram))
                    self._bytes += len(datagram)
        return False

    def wait_for(self, size: int, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._bytes + len(self._waiting) >= size, seconds)

    def pop(self) -> bytes | None:
        with self._changed:
            self._expire()
            return self._pop() if self._waiting else None

    def totals(self) -> tuple[int, Counter[str]]:
        """How many reached the socket, and the drops among them."""
        with self._changed:
            overflows = 0 if self._closed.is_set() else self._source.overflows()
            return self._arrived + overflows, self._dropped + Counter(socket_full=overflows)

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._source.refuse_more()
        self._closed.set()
        self._thread.join()
        for _ in range(MOST_DATAGRAMS):
            if self.refill():
                break
        overflows = self._source.overflows()
        self._arrived += overflows
        self._dropped.update(socket_full=overflows, unsent=len(self._waiting))
        self._waiting.clear()
        self._source.close()

    def _listen(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._source.socket, selectors.EVENT_READ)
            while not self._closed.wait(_REST_SECONDS):
                selector.select(_IDLE_SECONDS)
                self.refill()

    def _expire(self) -> None:
        oldest = time.monotonic() - LONGEST_WAIT_SECONDS
        while self._waiting and self._waiting[0][0] < oldest:
            self._pop()
            self._dropped["expired"] += 1

    def _pop(self) -> bytes:
        datagram = self._waiting.popleft()[1]
        self._bytes -= len(datagram)
        return datagram
