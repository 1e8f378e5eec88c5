"""A channel, the surface and the noise, frame after frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from irs_lab.channel.fading import DirectPath, Fading, FrameChannel, GeometricFading
from irs_lab.channel.propagation import Propagation, unit_noise
from irs_lab.channel.replay import ReplayedFading
from irs_lab.geometry import channel_seeds
from irs_link import LinkConfig
from irs_link.arrays import Complex, complex_array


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
        fading_seed, noise_seed, direct_seed = channel_seeds(config, seed)
        if fading is None and config.channel.file is not None:
            fading = ReplayedFading(config)
        self.fading = fading or GeometricFading(config, np.random.default_rng(fading_seed))
        self.propagation = Propagation(config)
        self.noise = np.random.default_rng(noise_seed)
        self.direct_path = None
        if config.channel.direct_path_db is not None:
            self.direct_path = DirectPath(config, np.random.default_rng(direct_seed))

    def next_frame(self) -> FrameChannel:
        self.frame = self.fading.next_frame()
        if self.direct_path is not None:
            self.frame = self.direct_path.add_to(self.frame)
        return self.frame

    def training(self, pilots: ArrayLike, held_phases: Complex | None = None) -> Complex:
        """(M, T0) from (Q, T0) pilots. The surface plays its patterns, or holds `held_phases`."""
        arrays, length = self.config.arrays, self.config.training_symbols
        sent = complex_array(pilots, (arrays.ue_antennas, length), "the training pilots")
        noise = unit_noise(self.noise, length, arrays.bs_antennas)
        return self.propagation.training(self.frame, sent, noise, held_phases)

    def blocks(self, symbols: ArrayLike, phases: Complex) -> Complex:
        """(K, M, Tp + Td) from a frame's (K, Q, Tp + Td) symbols, under the given phases."""
        arrays, count, length = (
            self.config.arrays,
            self.config.frame.blocks,
            self.config.block_symbols,
        )
        sent = complex_array(symbols, (count, arrays.ue_antennas, length), "the blocks")
        noise = unit_noise(self.noise, count * length, arrays.bs_antennas)
        return self.propagation.blocks(self.frame.effective(phases)[1:], sent, noise)
