"""A precoder that changes only when the channel has, since each change is a step in W too."""

from collections.abc import Callable

import numpy as np

from irs_link.arrays import Complex

_MEMORY = 8
# Of the size of Wᴴ·W, and in patterns.
_REAL_CHANGE, _LEAST_STAY = 0.2, 10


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
