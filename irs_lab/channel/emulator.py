"""The channel in the paper's terms, for a loop of your own: a frame's matrices in and out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irs_lab.channel.fading import Fading
from irs_lab.channel.fading_channel import FadingChannel
from irs_lab.channel.models import open_channel
from irs_lab.channel.radios import Radios
from irs_lab.channel.timeline import Timeline
from irs_link import ConfigError, LinkConfig
from irs_link.arrays import Complex, complex_array


def at_symbol_level(config: LinkConfig) -> LinkConfig:
    """The same training and blocks as plain symbols, with a training in every frame."""
    if config.ofdm:
        raise ConfigError(
            "Emulator and run_frames work on the symbols of a single carrier; unset "
            "waveform.subcarriers, or use run_stream or simulate of irs_lab.simulation"
        )
    changes: dict[str, dict[str, Any]] = {
        "irs": {"settle_symbols": config.settle_symbols},
        "frame": {"training_interval": 1},
        "waveform": {"samples_per_symbol": 1, "turnaround_symbols": 0},
    }
    sections = {name: getattr(config, name).model_copy(update=new) for name, new in changes.items()}
    return config.model_copy(update=sections)


class Emulator:
    """Call `next_frame`, then `training` and `blocks`. Output is complex64, as on the wire.

    Args:
        config: the link.
        seed: replaces `channel.seed`.
        fading: a source of G and H of your own, in place of the configured channel.
    """

    frame: Any = None
    """The `FrameChannel` of the current frame. A user's `channel.model` has none."""

    def __init__(
        self,
        config: LinkConfig,
        seed: int | Sequence[int] | None = None,
        fading: Fading | None = None,
    ) -> None:
        self.config, plain = config, at_symbol_level(config)
        self.channel = FadingChannel(plain, seed, fading) if fading else open_channel(plain, seed)
        self._timeline, self._number = Timeline(plain), -1
        self._radios = Radios(plain, self.channel, seed)

    @property
    def fading(self) -> Any:
        return getattr(self.channel, "fading", None)

    @property
    def propagation(self) -> Any:
        """`channel`, by its earlier name: it has `snr_db` and `noise_variance`."""
        return self.channel

    def next_frame(self) -> Any:
        self._number += 1
        self._seek(0)
        if isinstance(self.channel, FadingChannel):
            self.frame = self.channel.present_frame()
        return self.frame

    def training(self, pilots: ArrayLike, held_phases: Complex | None = None) -> Complex:
        """(M, T0) from (Q, T0) pilots. The surface plays its patterns, or holds `held_phases`."""
        shape = self.config.arrays.ue_antennas, self.config.training_symbols
        sent = complex_array(pilots, shape, "the training pilots").T.astype(np.complex64, order="C")
        self._seek(0)
        if held_phases is not None:
            return self._carry(sent, held_phases).T
        radios, edges = self._radios, self._timeline.slot_edges
        return radios.receive(self.channel.carry_training(radios.transmit(sent), edges)).T

    def blocks(self, symbols: ArrayLike, phases: Complex) -> Complex:
        """(K, M, Tp + Td) from a frame's (K, Q, Tp + Td) symbols, under the given phases."""
        layout, streams = self._timeline.layout, self.config.arrays.ue_antennas
        sent = complex_array(symbols, (layout.blocks, streams, layout.block), "the blocks")
        self._seek(layout.training)
        in_time = sent.swapaxes(1, 2).astype(np.complex64, order="C").reshape(-1, streams)
        return self._carry(in_time, phases).reshape(layout.blocks, layout.block, -1).swapaxes(1, 2)

    def _carry(self, sent: Complex, phases: ArrayLike) -> Complex:
        state = complex_array(phases, (self.config.elements,), "phases")
        return self._radios.receive(self.channel.carry(self._radios.transmit(sent), state))

    def _seek(self, into_frame: int) -> None:
        start = self._timeline.layout.frame_start(max(self._number, 0))
        self.channel.skip(start + into_frame - self.channel.position)
