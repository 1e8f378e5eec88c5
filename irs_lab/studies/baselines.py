"""Trackers that only a study can run, since it tells them some of the truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irs_lab.accuracy import Accuracy
from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.waveform import waveform_of
from receiver import Detection, Estimate
from receiver.chain import make_stage
from receiver.detection.known_channel import MAX_SEARCH_BITS
from receiver.estimation.krf import Krf
from receiver.tracking.baselines import Held, KnownChannelTracker, PilotOnly
from receiver.tracking.interface import ChannelStatistics
from receiver.tracking.soft_tracker import SoftTracker

__all__ = [
    "MAX_SEARCH_BITS",
    "BaselineTracker",
    "Held",
    "Krf",
    "KrfRetrained",
    "PilotOnly",
    "Scene",
    "TrueChannel",
    "TrueChannelSteered",
]


@dataclass(frozen=True, slots=True)
class Scene:
    """What a study tells a baseline about the frame before it tracks."""

    phases: Complex
    """(N,) as the surface applied them."""
    channels: Complex
    """(K, M, Q): the true W, times the precoder."""
    retrain: Callable[[int], Complex]
    """Gives the (M, T0) samples of an extra training in block k, at the SNR of the data."""


class BaselineTracker(KnownChannelTracker):
    """Detects by maximum likelihood with whatever `channels` makes of the `scene`."""

    scene: Scene

    def in_phase(self, channels: Complex, blocks: Complex) -> Complex:
        """Turn each W by the phase that the oscillators have added, as its pilots show it."""
        if not waveform_of(self.config).has_carrier:
            return channels
        if self.config.ofdm:  # all subcarriers share one phase and one delay
            seen = blocks[..., : self._pilots.shape[1]] @ self._pilots.conj().T
            return Accuracy(self.config).as_heard(channels, seen)
        expected = channels @ self._pilots
        overlap = np.sum(expected.conj() * blocks[..., : expected.shape[-1]], axis=(1, 2))
        turned: Complex = channels * np.exp(1j * np.angle(overlap))[:, None, None]
        return turned


class KrfRetrained(BaselineTracker):
    """W from KRF on a full training in every block, which costs T0 symbols each time."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._krf = make_stage("estimator", config, Krf)

    def channels(self, blocks: Complex) -> Complex:
        estimates = (self._krf.estimate(self.scene.retrain(k)) for k in range(len(blocks)))
        retrained = np.array([self.under_feedback(e.cascaded, e.direct) for e in estimates])
        return self.in_phase(retrained, blocks)


class TrueChannel(BaselineTracker):
    def channels(self, blocks: Complex) -> Complex:
        return self.in_phase(self.scene.channels, blocks)


class TrueChannelSteered(TrueChannel):
    """The true channel, beside a soft tracker that learns the aging for the other two stages."""

    steers_early = False

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._learner = SoftTracker(config)

    @property
    def statistics(self) -> ChannelStatistics:  # type: ignore[override]
        return self._learner.statistics

    def start_frame(self, estimate: Estimate) -> Feedback:
        self._learner.start_frame(estimate)
        return super().start_frame(estimate)

    def track(self, blocks: Complex) -> Detection:
        self._learner.track(blocks)
        return super().track(blocks)
