"""How much optional work a live receiver can afford. The signal processing itself has no clock."""

import math

from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout

# Any scheduler delays by about the least; a longer gap than the most is a stall.
_LEAST_SECONDS, _MOST_SECONDS = 0.01, 0.2
_CLOCK_DRIFT = 1e-4
# A first guess, from a block of 256 QPSK vectors. It fades while no fit is made, or one stall of
# the machine would end them for good.
_FIT_SECONDS, _FADING = 1e-3, 0.95
# Time that earlier chunks have left over may be spent later, up to this much. One stall then makes
# a feedback late, and does not cost a frame its fits.
_MOST_CREDIT = 0.12


class Pace:
    """Counts from the shortest delay so far, so the sender's clock need not agree with ours."""

    def __init__(self, config: LinkConfig) -> None:
        rate = config.waveform.symbol_rate
        self._frame_seconds = FrameLayout(config).longest / rate if rate else 0.0
        self._least_delay, self._last_due = math.inf, -math.inf
        self._fit_seconds, self._fits, self._started = _FIT_SECONDS, 0, 0.0
        self._credit, self._deadline = _MOST_CREDIT, 0.0

    def spare_fits(self, due: float, now: float) -> int:
        """Begin a chunk. Returns how many second fits end before its `deadline`, plus credit."""
        self._fits, self._started, self._deadline = 0, now, self.deadline(due, now)
        return max(int((self._deadline + self._credit - now) / self._fit_seconds), 0)

    def count(self, fits: int) -> None:
        self._fits += fits

    def finish(self, now: float) -> None:
        """The fits are charged with all of the chunk's time, which errs on the safe side."""
        self._credit = min(max(self._credit + self._deadline - now, 0), _MOST_CREDIT)
        if self._fits:
            self._fit_seconds += (
                max(now - self._started, 1e-6) / self._fits - self._fit_seconds
            ) / 2
        else:
            self._fit_seconds = max(
                _FADING * self._fit_seconds, min(self._fit_seconds, _FIT_SECONDS)
            )

    def deadline(self, due: float, now: float) -> float:
        """The time of the next frame or chunk, for a chunk that was `due` and is taken `now`."""
        interval, self._last_due = min(max(due - self._last_due, 0), _MOST_SECONDS), due
        self._least_delay = min(self._least_delay + _CLOCK_DRIFT * interval, now - due)
        return due + self._least_delay + max(self._frame_seconds, interval, _LEAST_SECONDS)
