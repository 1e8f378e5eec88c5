"""Keeps a training that a burst has hit away from the estimator, whose paths it would overturn."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.training import training_design

_STRETCH_SYMBOLS, _RISE = 8, 3.0
# A rise that lasts longer is the channel's own.
_MOST_IN_A_ROW = 2


class TrainingScreen:
    """Every training plays the same patterns, so its power over time is much like the last one's."""

    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        self._last: Complex | None = None
        self._refused = 0

    def admits(self, samples: Complex, bursts_about: bool) -> bool:
        """Only while the blocks show bursts is a rise put down to one, and not to fading."""
        if bursts_about and self._last is not None and self._refused < _MOST_IN_A_ROW:
            usual = self._stretch_energies(self._last)
            if (self._stretch_energies(samples) > _RISE * (usual + usual.mean())).any():
                self._refused += 1
                return False
        self._last, self._refused = samples.copy(), 0
        return True

    def _stretch_energies(self, samples: Complex) -> Real:
        """Without the direct path, which is the same in all patterns and could hide a burst."""
        pilots = training_design(self._config).pilots
        varying = samples - (samples @ pilots.conj().T / pilots.shape[1]) @ pilots
        return np.convolve(np.sum(np.abs(varying) ** 2, axis=0), np.ones(_STRETCH_SYMBOLS), "valid")
