"""What the emulator asks of a channel. A user's class needs only `carry(sent, phases)`."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Integers, Real, mean_energy, sample_array
from irs_link.phy.training import NO_TRAINING, training_design
from irs_link.transport.messages import Adjustment


class FrameTruth(msgspec.Struct):
    """The true channel of one frame."""

    cascaded: Complex
    """(M, Q, N): R during the training, or in the first block of a frame without one."""
    channels: Complex
    """(K, M, Q): W in the middle of each block. With OFDM a model may give (K, F, M, Q), and `Air`
    makes (K·F, M, Q) of either."""
    links: Any = None
    """The `FrameChannel` that these come from, if the model has one."""
    in_block: Callable[[int], tuple[Complex, Complex | None]] | None = None
    """Gives R and any direct path in the middle of block k. Few callers need them."""
    over_band: Callable[[int, Real], tuple[Complex, Complex | None]] | None = None
    """`in_block` at (F,) shares of the symbol rate, with F as a first axis. None if it is flat."""
    cascaded_over_band: Callable[[Real], Complex] | None = None
    """The same for `cascaded`."""
    direct_energy: float = 0.0
    """‖D‖² of the direct path: its mean over the blocks, and with OFDM over the subcarriers."""

    def cascaded_at(self, frequencies: Real | None) -> Complex:
        """`cascaded`, or (F, M, Q, N) at these shares of the symbol rate."""
        if frequencies is None:
            return self.cascaded
        if self.cascaded_over_band is None:
            return np.broadcast_to(self.cascaded, (len(frequencies), *self.cascaded.shape))
        return self.cascaded_over_band(frequencies)


class Channel:
    """Takes every sample of a stream in order. Only `carry` has to be written.

    `carry_blocks` and `carry_training` say in terms of it what a frame needs. A model may replace
    them with something faster that gives the same samples.
    """

    mean_power = 1.0
    """Per antenna under random phases. The levels of radio impairments refer to it."""
    offers_truth = False
    path_gain: float | None = None
    """The amplitude that takes `truth` and `responses` to the gains between real antennas, where
    the model knows them. Samples and truth keep one level, wherever the user stands."""

    def __init__(self, config: LinkConfig) -> None:
        self.design = training_design(config)
        self.position = 0
        """Samples carried or skipped so far."""
        self._trained_on: Complex | None = None

    @property
    def noise_variance(self) -> float | None:
        """σ² per antenna in the blocks, after any matched filter, if the model says.

        The achievable rate and the level of bursts refer to it.
        """
        return None

    def carry(self, sent: Complex, phases: Complex) -> Complex:
        """(T, M) samples, noise included, from (T, Q), while the surface is told (N,) `phases`."""
        raise NotImplementedError

    def truth(self) -> tuple[Complex, Complex | None]:
        """R (M, Q, N) and the direct path (M, Q), if any, as of the last sample carried."""
        raise NotImplementedError

    def responses(self, frequencies: Real) -> tuple[Complex, Complex | None]:
        """`truth` at (F,) shares of the symbol rate: (F, M, Q, N) and (F, M, Q)."""
        cascaded, direct = self.truth()
        flat = np.ones(len(frequencies))
        return np.multiply.outer(flat, cascaded), None if direct is None else np.multiply.outer(
            flat, direct
        )

    def skip(self, count: int) -> None:
        """Let time pass for samples that were lost on their way to the emulator."""
        self.position += count

    def prepare(self, count: int) -> None:
        """Use an idle moment to get ready for `count` more samples. It changes no result."""

    def describe(self) -> str | None:
        """What the user should be told of it at the start."""
        return None

    def adjust(self, changes: Adjustment) -> dict[str, float | None]:
        """Take what the monitor's page asks for. Returns the settings that the page may change."""
        return {}

    def carry_training(self, sent: Complex, edges: Integers) -> Complex:
        """The surface plays the pattern of slot i from sample `edges[i]` to `edges[i + 1]`."""
        design, parts = self.design, []
        for slot, (start, stop) in enumerate(pairwise(edges.tolist())):
            (state,) = design.element_states(design.slot_patterns[slot : slot + 1])
            parts.append(self.carry(sent[start:stop], state))
            if self.offers_truth and slot == (len(edges) - 1) // 2:
                self._trained_on = self.truth()[0]
        return np.concatenate(parts)

    def _checked_training(self, sent: Complex, edges: Integers) -> Complex:
        if not self.design.symbols:
            raise InputError(NO_TRAINING)
        sent = sample_array(sent, self.design.streams, "sent")
        fits = np.shape(edges) == (len(self.design.slot_patterns) + 1,) and edges[-1] == len(sent)
        if not fits or edges[0] or (edges[1:] < edges[:-1]).any():
            raise InputError("edges must rise from 0 to the last sample, with one for each slot")
        return sent

    def carry_blocks(
        self, sent: Complex, phases: Complex, middles: Integers
    ) -> tuple[Complex, FrameTruth | None]:
        """Samples that start with a frame's blocks, whose `middles` are given, and that frame."""
        if not self.offers_truth:
            return self.carry(sent, phases), None
        *parts, rest = np.split(sent, middles)
        received, channels, truths, cascaded = [], [], [], self._trained_on
        for part in parts:
            received.append(self.carry(part, phases))
            now, direct = self.truth()
            truths.append((now, direct))
            channels.append(now @ phases + (0 if direct is None else direct))
            cascaded = now if cascaded is None else cascaded
        assert cascaded is not None
        self._trained_on = None
        samples = np.concatenate([*received, self.carry(rest, phases)])
        truth = FrameTruth(cascaded, np.array(channels), in_block=truths.__getitem__)
        truth.direct_energy = mean_energy(np.array([d for _, d in truths if d is not None]))
        return samples, truth
