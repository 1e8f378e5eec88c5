"""Passes symbols through the surface and adds noise."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from irs_lab.channel.fading import Fading, FrameChannel, GeometricFading, Geometry
from irs_lab.channel.kernels import add_signal
from irs_lab.channel.replay import ReplayedFading
from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, complex_array
from irs_link.training import training_design


class Emulator:
    """Call `next_frame`, then `training` and `blocks`. Output is complex64, as on the wire.

    Args:
        config: the link.
        seed: replaces `channel.seed`.
        fading: a channel source of your own, in place of the configured one.
    """

    frame: FrameChannel
    """The truth for the current frame."""

    def __init__(
        self,
        config: LinkConfig,
        seed: int | Sequence[int] | None = None,
        fading: Fading | None = None,
    ) -> None:
        self.config = config
        fading_seed, noise_seed = _seeds(config, seed)
        if fading is None and config.channel.file is not None:
            fading = ReplayedFading(config)
        self.fading = fading or GeometricFading(config, np.random.default_rng(fading_seed))
        self.snr_db = config.channel.snr_db
        self.training_snr_db = config.channel.training_snr_db
        self._noise = np.random.default_rng(noise_seed)
        self._design = design = training_design(config)
        self._pattern_edges = np.append(
            np.arange(0, design.symbols, design.streams), design.symbols
        )
        self._block_edges = np.arange(config.frame.blocks + 1) * config.block_symbols

    def noise_variance(self, snr_db: float) -> float:
        """σ² for which the mean received power per antenna, under random phases, gives `snr_db`."""
        received = self.fading.power * self.config.elements * self.config.arrays.ue_antennas
        return float(received * 10 ** (-snr_db / 10))

    def next_frame(self) -> FrameChannel:
        self.frame = self.fading.next_frame()
        return self.frame

    def training(self, pilots: ArrayLike, held_phases: Complex | None = None) -> Complex:
        """(M, T0) from (Q, T0) pilots. The surface plays its patterns, or holds `held_phases`."""
        design = self._design
        sent = complex_array(pilots, (design.streams, design.symbols), "the training pilots")
        snr_db = self.snr_db if self.training_snr_db is None else self.training_snr_db
        if held_phases is not None:
            still = self.frame.effective(held_phases)[:1]
            return self._propagate(sent.T, still, np.array([0, design.symbols]), snr_db).T
        seen = design.play(self.frame.cascaded).transpose(2, 0, 1)
        channels = seen[design.pattern_of_symbol[:: design.streams]]
        return self._propagate(sent.T, channels, self._pattern_edges, snr_db).T

    def blocks(self, symbols: ArrayLike, phases: Complex) -> Complex:
        """(K, M, Tp + Td) from a frame's (K, Q, Tp + Td) symbols, under the given phases."""
        count, streams = self.config.frame.blocks, self.config.arrays.ue_antennas
        sent = complex_array(symbols, (count, streams, self.config.block_symbols), "the blocks")
        channels = self.frame.effective(phases)[1:]
        in_time = sent.swapaxes(1, 2).reshape(-1, streams)
        received = self._propagate(in_time, channels, self._block_edges, self.snr_db)
        return received.reshape(count, self.config.block_symbols, -1).swapaxes(1, 2)

    def _propagate(
        self, sent: Complex, channels: Complex, edges: Integers, snr_db: float
    ) -> Complex:
        shape = (len(sent), 2 * self.config.arrays.bs_antennas)
        received = self._noise.standard_normal(shape, np.float32).view(np.complex64)
        deviation = (self.noise_variance(snr_db) / 2) ** 0.5
        sent = sent.astype(np.complex64, order="C")
        add_signal(received, deviation, sent, np.ascontiguousarray(channels), edges)
        return received


def _seeds(config: LinkConfig, seed: int | Sequence[int] | None) -> list[np.random.SeedSequence]:
    return np.random.SeedSequence(config.channel.seed if seed is None else seed).spawn(2)


def inform_receiver(config: LinkConfig, seed: int | Sequence[int] | None = None) -> LinkConfig:
    """Fill in `receiver.bs_angles_deg` where the paper takes A_rx as known.

    That is for the `paper` algorithm on the synthetic channel, when the receiver assumes the true
    number of paths. Any other configuration comes back as it is.
    """
    receiver, channel = config.receiver, config.channel
    synthetic = channel.file is None and receiver.bs_paths == channel.bs_paths
    if receiver.algorithm != "paper" or receiver.bs_angles_deg is not None or not synthetic:
        return config
    geometry = Geometry.draw(config, np.random.default_rng(_seeds(config, seed)[0]))
    angles = tuple(np.degrees(geometry.bs_angles).tolist())
    return config.model_copy(
        update={"receiver": receiver.model_copy(update={"bs_angles_deg": angles})}
    )
