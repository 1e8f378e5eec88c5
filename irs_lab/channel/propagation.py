"""The signal model: y = W·x + noise, with W set by the channel and the surface."""

import numpy as np

from irs_lab.channel.kernels import add_signal
from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.training import training_design


def unit_noise(rng: np.random.Generator, samples: int, antennas: int) -> Complex:
    """(samples, antennas) complex64 noise of variance 1 in each of I and Q."""
    return rng.standard_normal((samples, 2 * antennas), np.float32).view(np.complex64)


class Propagation:
    """Holds no random state, so that a study can give several receivers the same noise."""

    def __init__(self, config: LinkConfig) -> None:
        channel = config.channel
        self.snr_db = channel.snr_db
        self.training_snr_db = channel.training_snr_db
        element_power = 1 if channel.file else channel.bs_paths * channel.ue_paths
        self._received_power = element_power * config.elements * config.arrays.ue_antennas
        self._design = design = training_design(config)
        starts = np.arange(0, design.symbols, design.streams)
        self._patterns_played = design.pattern_of_symbol[starts]
        self._pattern_edges = np.append(starts, design.symbols)
        self._block_edges = np.arange(config.frame.blocks + 1) * config.block_symbols

    @property
    def noise_variance(self) -> float:
        """σ²: the mean received power per antenna under random phases, over the SNR."""
        return float(self._received_power * 10 ** (-self.snr_db / 10))

    @property
    def training_noise_variance(self) -> float:
        snr_db = self.snr_db if self.training_snr_db is None else self.training_snr_db
        return float(self._received_power * 10 ** (-snr_db / 10))

    def training(
        self, cascaded: Complex, pilots: Complex, noise: Complex, held_phases: Complex | None = None
    ) -> Complex:
        """(M, T0) from R, (Q, T0) pilots and `unit_noise`."""
        if held_phases is None:
            channels = self._design.play(cascaded).transpose(2, 0, 1)[self._patterns_played]
            edges = self._pattern_edges
        else:
            channels, edges = (cascaded @ held_phases)[None], self._pattern_edges[[0, -1]]
        return _receive(pilots.T, channels, edges, noise, self.training_noise_variance).T

    def blocks(self, channels: Complex, symbols: Complex, noise: Complex) -> Complex:
        """(K, M, T) from W (K, M, Q), symbols (K, Q, T) and `unit_noise`."""
        count, streams, length = symbols.shape
        in_time = symbols.swapaxes(1, 2).reshape(-1, streams)
        received = _receive(in_time, channels, self._block_edges, noise, self.noise_variance)
        return received.reshape(count, length, -1).swapaxes(1, 2)


def _receive(
    sent: Complex, channels: Complex, edges: Integers, noise: Complex, variance: float
) -> Complex:
    sent = sent.astype(np.complex64, order="C")
    return add_signal(noise, (variance / 2) ** 0.5, sent, np.ascontiguousarray(channels), edges)
