"""How long a live receiver may spend on a chunk before the link suffers."""

import math

from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout

# Any scheduler delays by about the least; a longer gap than the most is a stall.
_LEAST_SECONDS, _MOST_SECONDS = 0.01, 0.2
_CLOCK_DRIFT = 1e-4


class Pace:
    """Counts from the shortest delay so far, so the sender's clock need not agree with ours."""

    def __init__(self, config: LinkConfig) -> None:
        rate = config.waveform.symbol_rate
        self._frame_seconds = FrameLayout(config).longest / rate if rate else 0.0
        self._least_delay, self._last_due = math.inf, -math.inf

    def deadline(self, due: float, now: float) -> float:
        """The time of the next frame or chunk, for a chunk that was `due` and is taken `now`."""
        interval, self._last_due = min(max(due - self._last_due, 0), _MOST_SECONDS), due
        self._least_delay = min(self._least_delay + _CLOCK_DRIFT * interval, now - due)
        return due + self._least_delay + max(self._frame_seconds, interval, _LEAST_SECONDS)
