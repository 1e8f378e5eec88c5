"""The channels that the next frame's blocks may meet."""

import math

import numpy as np

from irs_link.arrays import Complex, Real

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
        self._channels: Complex | None = None
        self._promises = np.zeros(0)
        """The logarithm of each one's."""
        self._last: tuple[float, float] | None = None
        self._products = self._squares = 0.0
        self._frames = 0

    def see(self, channels: Complex, promised: float) -> None:
        """A frame's (B, M, Q), and the size that had been promised of them."""
        power = np.vdot(channels, channels).real / len(channels)
        logs, earlier = (math.log(promised), 0.5 * math.log(power + 1e-300)), self._channels
        if self._last is not None:
            promise, outcome = logs[0] - self._last[0], logs[1] - self._last[1]
            if abs(outcome - self._kept(np.array(promise))) > _BREAK:
                earlier = None
            elif abs(promise) < _MOST_CHANGE:
                self._products = _FORGETTING * self._products + promise * outcome
                self._squares = _FORGETTING * self._squares + promise * promise
        self._last = logs
        # A wide band's one frame shows more of the channel than many of a narrow one.
        taken = min(max(len(channels) // 16, _CHANNELS_A_FRAME), _CHANNELS)
        every, self._frames = -(-len(channels) // taken), self._frames + 1
        first = 7 * self._frames % every  # or the same few subcarriers would speak for the band
        new = channels[first::every]
        self._channels = np.concatenate([new[:0] if earlier is None else earlier, new])[-_CHANNELS:]
        promises = np.concatenate([self._promises, [logs[0]] * len(new)])
        self._promises = promises[-len(self._channels) :]

    def under(self, promised: float) -> Complex | None:
        """(·, M, Q) for a frame with this promise. None before any have been seen."""
        if self._channels is None:
            return None
        scales = np.exp(self._kept(math.log(promised) - self._promises))
        return np.asarray(self._channels * scales[:, None, None])

    def _kept(self, change: Real) -> Real:
        slope = (self._products + _SLOPE_WEIGHT * _USUAL_SLOPE) / (self._squares + _SLOPE_WEIGHT)
        limited = np.minimum(np.maximum(change, -_MOST_CHANGE), _MOST_CHANGE)
        return np.asarray(min(max(slope, 0), 1) * limited)
