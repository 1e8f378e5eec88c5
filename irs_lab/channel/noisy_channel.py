"""What the built-in channels share: white noise at an SNR that the monitor may change."""

from functools import lru_cache

import numpy as np

from irs_lab.channel.fading import random_phase_power
from irs_lab.channel.interface import Channel
from irs_lab.channel.timeline import Timeline
from irs_link import LinkConfig
from irs_link.arrays import Real
from irs_link.transport.messages import Adjustment


class NoisyChannel(Channel):
    offers_truth = True

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self.snr_db, self.training_snr_db = config.channel.snr_db, config.channel.training_snr_db
        self.mean_power, self._timeline = random_phase_power(config), Timeline(config)

    @property
    def noise_variance(self) -> float:
        """σ²: the mean received power per antenna under random phases, over the SNR."""
        return float(self.mean_power * 10 ** (-self.snr_db / 10))

    @property
    def training_noise_variance(self) -> float:
        snr_db = self.snr_db if self.training_snr_db is None else self.training_snr_db
        return float(self.mean_power * 10 ** (-snr_db / 10))

    def deviations(self, *variances: float) -> Real:
        """In I and in Q of a sample, for these variances after the matched filter."""
        return _deviations(self._timeline.step, *variances)

    def adjust(self, changes: Adjustment) -> dict[str, float | None]:
        if changes.snr_db is not None:
            self.snr_db = changes.snr_db
        return {"snr_db": min(self.snr_db, 400)}


@lru_cache(maxsize=64)
def _deviations(step: int, *variances: float) -> Real:
    return np.array([(variance * step / 2) ** 0.5 for variance in variances])
