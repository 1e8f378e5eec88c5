"""The channels that the next frame's blocks may meet."""

import math
from collections import deque

import numpy as np

from irs_link.arrays import Complex

_CHANNELS, _CHANNELS_A_FRAME = 48, 12
# A training that a burst has hit can promise anything.
_MOST_CHANGE = math.log(3)
# Of amplitudes: a frame this far from the earlier ones has a new channel.
_BREAK = math.log(3)
_FORGETTING, _USUAL_SLOPE, _SLOPE_WEIGHT = 0.97, 0.6, 0.05


class RecentChannels:
    """Those of the latest blocks, as the detector met them: aged, and under their own precoder.

    A training promises a size of W. How much of that promise is kept is learnt, by regression.
    """

    def __init__(self) -> None:
        self._channels: deque[tuple[Complex, float]] = deque(maxlen=_CHANNELS)
        self._last: tuple[float, float] | None = None
        self._products, self._frames = np.zeros(2), 0

    def see(self, channels: Complex, promised: float) -> None:
        """A frame's (B, M, Q), and the size that had been promised of them."""
        power = np.vdot(channels, channels).real / len(channels)
        logs = math.log(promised), 0.5 * math.log(power + 1e-300)
        if self._last is not None:
            promise, outcome = np.subtract(logs, self._last)
            if abs(outcome - self._kept(promise)) > _BREAK:
                self._channels.clear()
            elif abs(promise) < _MOST_CHANGE:
                self._products = _FORGETTING * self._products + promise * np.array(
                    [outcome, promise]
                )
        self._last = logs
        # A wide band's one frame shows more of the channel than many of a narrow one.
        taken = int(np.clip(len(channels) // 16, _CHANNELS_A_FRAME, _CHANNELS))
        every, self._frames = -(-len(channels) // taken), self._frames + 1
        first = 7 * self._frames % every  # or the same few subcarriers would speak for the band
        self._channels.extend((channel, logs[0]) for channel in channels[first::every])

    def under(self, promised: float) -> Complex | None:
        """(·, M, Q) for a frame with this promise. None before any have been seen."""
        if not self._channels:
            return None
        channels, logs = map(np.array, zip(*self._channels, strict=True))
        return np.array(channels * np.exp(self._kept(math.log(promised) - logs))[:, None, None])

    def _kept(self, change: Complex) -> Complex:
        outcome, promise = self._products + _SLOPE_WEIGHT * np.array([_USUAL_SLOPE, 1])
        return np.array(
            np.clip(outcome / promise, 0, 1) * np.clip(change, -_MOST_CHANGE, _MOST_CHANGE)
        )
