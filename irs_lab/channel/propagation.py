"""The signal model: y = W·x + noise, with W set by the channel and the surface."""

import numpy as np

from irs_lab.channel.fading import FrameChannel, random_phase_power
from irs_lab.channel.kernels import add_signal
from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.phy.training import training_design


def unit_noise(rng: np.random.Generator, samples: int, antennas: int) -> Complex:
    """(samples, antennas) complex64 noise of variance 1 in each of I and Q."""
    return rng.standard_normal((samples, 2 * antennas), np.float32).view(np.complex64)


class Propagation:
    """Holds no random state, so that a study can give several receivers the same noise."""

    def __init__(self, config: LinkConfig) -> None:
        channel = config.channel
        self.snr_db = channel.snr_db
        self.training_snr_db = channel.training_snr_db
        self._received_power = random_phase_power(config)
        self._design = training_design(config)
        self._slot_edges = self._design.slot_edges.copy()
        self._block_edges = np.arange(config.frame.blocks + 1) * config.block_symbols

    @property
    def noise_variance(self) -> float:
        """σ²: the mean received power per antenna under random phases, over the SNR."""
        return float(self._received_power * 10 ** (-self.snr_db / 10))

    @property
    def training_noise_variance(self) -> float:
        snr_db = self.snr_db if self.training_snr_db is None else self.training_snr_db
        return float(self._received_power * 10 ** (-snr_db / 10))

    def slot_channels(self, frame: FrameChannel, held_phases: Complex | None, step: int) -> Complex:
        """(slots, M, Q): W in each training slot, as the surface plays or holds `held_phases`."""
        slots = self._design.slot_patterns
        if held_phases is not None:
            return frame.effective(held_phases)[step : step + 1].repeat(len(slots), 0)
        cascaded = frame.cascaded_at(step) if step else frame.cascaded
        channels: Complex = self._design.play(cascaded).transpose(2, 0, 1)
        channels = channels if self._design.reference_every is None else channels[slots]
        return channels if frame.direct is None else channels + frame.direct[step]

    def training(
        self,
        frame: FrameChannel,
        pilots: Complex,
        noise: Complex,
        held_phases: Complex | None = None,
        step: int = 0,
    ) -> Complex:
        """(M, T0) from (Q, T0) pilots and `unit_noise`."""
        channels = self.slot_channels(frame, held_phases, step)
        return _receive(pilots.T, channels, self._slot_edges, noise, self.training_noise_variance).T

    def blocks(self, channels: Complex, symbols: Complex, noise: Complex) -> Complex:
        """(K, M, T) from W (K, M, Q), symbols (K, Q, T) and `unit_noise`."""
        count, streams, length = symbols.shape
        in_time = symbols.swapaxes(1, 2).reshape(-1, streams)
        received = _receive(in_time, channels, self._block_edges, noise, self.noise_variance)
        return received.reshape(count, length, -1).swapaxes(1, 2)


def _receive(
    sent: Complex, channels: Complex, edges: Integers, noise: Complex, variance: float
) -> Complex:
    """(T, M) from (T, Q) samples, with `channels[i]` between `edges[i]` and `edges[i + 1]`."""
    sent = sent.astype(np.complex64, order="C")
    deviations = np.full(len(channels), (variance / 2) ** 0.5)
    return add_signal(noise, deviations, sent, np.ascontiguousarray(channels), edges)
