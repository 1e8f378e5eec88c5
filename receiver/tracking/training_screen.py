"""Keeps a training that a burst has hit away from the estimator, whose paths it would overturn."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.training import training_design

_STRETCH_SYMBOLS, _RISE = 9, 2.5
# Of a burst's mean power, the share that its median over a stretch is sure to reach.
_LEAST_SHARE = 0.3
# A rise that lasts longer is the channel's own.
_MOST_IN_A_ROW = 2


class TrainingScreen:
    """Every training plays the same patterns, so its power runs much as the last one's did."""

    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        self._last: Complex | None = None
        self._refused = 0

    def admits(self, samples: Complex, burst_power: float) -> bool:
        """A rise is put down to fading, unless the blocks have shown bursts that could make it."""
        if burst_power and self._last is not None and self._refused < _MOST_IN_A_ROW:
            usual, now = self._powers(self._last), self._powers(samples)
            limit = np.maximum(
                _RISE * (_sustained(usual) + usual.mean()), _LEAST_SHARE * burst_power
            )
            if (_sustained(now) > limit).any():
                self._refused += 1
                return False
        self._last, self._refused = samples.copy(), 0
        return True

    def _powers(self, samples: Complex) -> Real:
        """Without the direct path, which is the same in all patterns and could hide a burst."""
        pilots = training_design(self._config).pilots
        varying = samples - (samples @ pilots.conj().T / pilots.shape[1]) @ pilots
        powers: Real = np.sum(np.abs(varying) ** 2, axis=0)
        return powers


def _sustained(powers: Real) -> Real:
    """Without the short peaks of the patterns that happen to point at the user."""
    around = np.pad(powers, _STRETCH_SYMBOLS // 2, "symmetric")
    medians: Real = np.median(sliding_window_view(around, _STRETCH_SYMBOLS), axis=1)
    return medians
