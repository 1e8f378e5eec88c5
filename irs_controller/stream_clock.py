"""Tells the controller where a stream is that only the receiver can see."""

import time
from collections import deque

_CLOCK_READINGS = 50
_CLOCK_JUMP_SECONDS = 0.25
_CLOCK_STALE_SECONDS = 1.0


class StreamClock:
    """The stream's symbol count now, from the receiver's readings. The least delayed one counts."""

    def __init__(self, symbol_rate: float) -> None:
        self.rate = symbol_rate
        self._origins: deque[float] = deque(maxlen=_CLOCK_READINGS)
        self._heard = -_CLOCK_STALE_SECONDS

    @property
    def running(self) -> bool:
        return time.monotonic() - self._heard < _CLOCK_STALE_SECONDS

    def add(self, symbol: float, age: float) -> None:
        self._heard = time.monotonic()
        origin = self._heard - age - symbol / self.rate
        # A reading may come late once. When the last few all do, the stream has really moved.
        recent = [*list(self._origins)[-4:], origin]
        if min(recent) - min(self._origins, default=origin) > _CLOCK_JUMP_SECONDS:
            self._origins.clear()
        self._origins.append(origin)

    def now(self) -> float:
        return (time.monotonic() - min(self._origins)) * self.rate
