"""A precoder that changes only when the channel has, and W from behind it."""

from collections import deque
from collections.abc import Callable

import numpy as np

from irs_link.arrays import Complex
from irs_link.phy.bands import Bands

_MEMORY = 8
# Of the size of Wᴴ·W, and in patterns.
_REAL_CHANGE, _LEAST_STAY = 0.2, 10
# A precoder is in force within so many patterns of being asked for.
_LONGEST_DELAY = 8
# A mode that gets less of the amplitude than this cannot be seen.
_WEAKEST_MODE = 0.25


class SteadyPrecoder:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.chosen: Complex | None = None
        self.channel: Complex | None = None
        """(M, Q): the mean W, turned each time to the common phase of the newest."""
        self._chosen_for: Complex | None = None
        self._seen = self._offers = 0

    def see(self, channel: Complex) -> None:
        self._seen, mean = self._seen + 1, channel if self.channel is None else self.channel
        mean = mean * np.exp(1j * np.angle(np.vdot(mean, channel)))
        self.channel = mean + (channel - mean) / min(self._seen, _MEMORY)

    def offer(self, choose: Callable[[Complex], Complex | None]) -> None:
        """Once a pattern. It calls `choose` with W if a new precoder is due."""
        self._offers += 1
        if self.channel is None or (self._chosen_for is not None and self._offers < _LEAST_STAY):
            return
        shape = self.channel.conj().swapaxes(-1, -2) @ self.channel
        shape /= np.linalg.norm(shape) + 1e-300
        if self._chosen_for is None or np.linalg.norm(shape - self._chosen_for) > _REAL_CHANGE:
            self.chosen, self._chosen_for, self._offers = choose(self.channel), shape, 0


class PrecoderRemoval:
    """Blocks show W·P. No report says when a new P takes over, but only the right one keeps W
    continuous from frame to frame."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._asked: deque[tuple[Complex | None, Complex | None]] = deque(maxlen=_LONGEST_DELAY)
        """Each pattern's precoder, with its (F, Q, Q) inverse."""
        self._last: Complex | None = None

    def asked_for(self, precoder: Complex | None) -> None:
        if self._asked and precoder is self._asked[-1][0]:
            self._asked.append(self._asked[-1])
        elif precoder is None:
            self._asked.append((None, None))
        else:
            inverse = np.linalg.pinv(self._bands.by_subcarrier(precoder), _WEAKEST_MODE)
            self._asked.append((precoder, inverse))

    def remove(self, channels: Complex) -> Complex:
        """From the (K, F, M, Q) of one frame."""
        inverses = list({id(inverse): inverse for _, inverse in self._asked}.values()) or [None]
        tried = [channels if inverse is None else channels @ inverse for inverse in inverses]
        if (last := self._last) is not None and len(tried) > 1:
            tried.sort(
                key=lambda each: -abs(np.vdot(each[0], last)) / (np.linalg.norm(each[0]) + 1e-300)
            )
        self._last = tried[0][-1]
        return tried[0]
