"""Carries whole turns of samples through the emulator."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_lab.channel.emulator import Emulator
from irs_lab.channel.fading import FrameChannel
from irs_lab.channel.impairments import Impairments
from irs_lab.channel.kernels import add_signal
from irs_lab.channel.propagation import unit_noise
from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.phy.layout import GUARD_SYMBOLS, FrameLayout
from irs_link.phy.pulse import HALF_SPAN
from irs_link.phy.training import training_design


class _Upcoming(NamedTuple):
    frame: FrameChannel
    slots: Complex
    """W in each of its training slots."""


@lru_cache(maxsize=8)
def _deviations(spans: int, slots: int, step: int, variance: float, in_training: float) -> Real:
    """Of the noise in I and in Q, for each span. The training `slots` come last."""
    return np.sqrt(np.array([variance, in_training]) * step / 2).repeat([spans - slots, slots])


class Air:
    """The channel changes from one sample to the next, in the guards and settling times.

    Noise is scaled so that the SNR after the matched filter is the configured one.
    """

    def __init__(self, config: LinkConfig, seed: int | Sequence[int] | None = None) -> None:
        self.emulator = emulator = Emulator(config, seed)
        self._layout, self._design = FrameLayout(config), training_design(config)
        self._step = config.waveform.samples_per_symbol
        self._impairments = (
            Impairments(config, emulator.noise.spawn(1)[0]) if config.shaped else None
        )
        self._noise = np.zeros((0, config.arrays.bs_antennas), np.complex64)
        self._upcoming: _Upcoming | None = None
        self._head_frame: FrameChannel | None = None
        self._edges: dict[tuple[bool, bool, bool], Integers] = {}
        self.received = 0
        """Samples put out so far."""

    def prepare(self, turn: int) -> _Upcoming:
        """Draw the channel and the noise for `turn` ahead of time. It changes no result."""
        emulator, layout = self.emulator, self._layout
        if self._upcoming is None:
            frame = emulator.next_frame()
            self._upcoming = _Upcoming(frame, emulator.propagation.slot_channels(frame, None, 0))
        wanted = layout.turn_length(turn) * self._step
        if (short := wanted - len(self._noise)) > 0:
            fresh = unit_noise(emulator.noise, short, self._noise.shape[1])
            self._noise = np.concatenate([self._noise, fresh]) if len(self._noise) else fresh
        return self._upcoming

    def carry(self, sent: Complex, turn: int, last: bool, phases: Complex, plays: bool) -> Complex:
        """(T′, M) from a turn's (T, Q) complex64.

        The surface holds `phases`, except that it plays the training patterns if `plays`.
        """
        propagation, (frame, slots) = self.emulator.propagation, self.prepare(turn)
        trained, spans = self._layout.is_trained(turn) and not last, []
        if turn:
            self.blocks_frame = self._head_frame or frame  # there is none on joining late
            self.block_channels = self.blocks_frame.effective(phases)[1:]
            spans.append(self.block_channels)
        if self._impairments is not None and not last:
            spans.append(frame.effective(phases)[:1])
        if trained:
            spans.append(slots if plays else propagation.slot_channels(frame, phases, 0))
        channels = np.concatenate(spans)
        variances = propagation.noise_variance, propagation.training_noise_variance
        deviations = _deviations(len(channels), len(slots) * trained, self._step, *variances)
        noise, self._noise = self._noise[: len(sent)], self._noise[len(sent) :]
        edges = self._span_edges(bool(turn), last, trained, len(sent))
        samples = add_signal(noise, deviations, sent.copy(), channels, edges)
        self._head_frame, self._upcoming = frame, None
        if self._impairments is not None:
            samples = self._impairments.process(samples)
        self.received += len(samples)
        return samples

    def _span_edges(self, has_blocks: bool, last: bool, trained: bool, length: int) -> Integers:
        """Where the channel changes: half way through the guards and the settling times."""
        if (has_blocks, last, trained) not in self._edges:
            layout, shaped = self._layout, self._impairments is not None
            body = layout.body * has_blocks
            changes = [
                k * layout.block_stride - GUARD_SYMBOLS / 2 * shaped
                for k in range(1, layout.blocks + 1)
            ]
            changes = changes[: has_blocks * (layout.blocks - (last or not shaped))]
            if trained:
                starts = (
                    body
                    + layout.preamble
                    + self._design.slot_edges[:-1]
                    + self._design.settle / 2 * shaped
                )
                changes += starts[0 if has_blocks or shaped else 1 :].tolist()
            # A pulse peaks `HALF_SPAN` symbols late, and its symbol begins half a symbol before.
            inner = (np.array(changes) + (HALF_SPAN - 0.5) * shaped) * self._step
            self._edges[has_blocks, last, trained] = np.array([0, *inner, length], np.int64)
        return self._edges[has_blocks, last, trained]
