"""Carries whole turns of samples through the emulator."""

from collections.abc import Sequence

import numpy as np

from irs_lab.channel.emulator import Emulator
from irs_lab.channel.impairments import Impairments
from irs_lab.channel.propagation import receive, unit_noise
from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.layout import GUARD_SYMBOLS, FrameLayout
from irs_link.pulse import HALF_SPAN
from irs_link.training import training_design


class Air:
    """The channel changes from one sample to the next, in the guards and settling times.

    Noise is scaled so that the SNR after the matched filter is the configured one.
    """

    def __init__(self, config: LinkConfig, seed: int | Sequence[int] | None = None) -> None:
        self.emulator = emulator = Emulator(config, seed)
        emulator.next_frame()
        self._layout = layout = FrameLayout(config)
        self._antennas, self._step = config.arrays.bs_antennas, config.waveform.samples_per_symbol
        self._impairments = Impairments(config, emulator.noise) if config.shaped else None
        design = training_design(config)
        self._block_edges = self._in_samples(
            np.arange(layout.blocks + 1) * layout.block_stride, -GUARD_SYMBOLS
        )
        self._slot_edges = self._in_samples(layout.preamble + design.slot_edges, design.settle)
        self.received = 0
        """Samples put out so far."""

    def _in_samples(self, symbols: Integers, margin: int) -> Integers:
        """Where changes fall: half way through the `margin` that follows each of `symbols`."""
        if self._impairments is None:
            return symbols.copy()
        return ((symbols + HALF_SPAN + (margin - 1) / 2) * self._step).astype(np.int64)

    def carry(self, sent: Complex, turn: int, last: bool, phases: Complex, plays: bool) -> Complex:
        """(T′, M) from a turn's (T, Q).

        The surface holds `phases`, except that it `plays` training.
        """
        emulator, propagation, parts = self.emulator, self.emulator.propagation, []
        if turn:
            edges = self._block_edges.copy()
            edges[0], edges[-1] = 0, len(sent) if last else edges[-1]
            self.blocks_frame = emulator.frame
            self.block_channels = emulator.frame.effective(phases)[1:]
            parts.append(
                self._through(sent, self.block_channels, edges, propagation.noise_variance)
            )
            emulator.next_frame()
        if not last:
            done, offset = sum(map(len, parts)), self._layout.body * self._step * bool(turn)
            edges = self._slot_edges + offset
            edges[-1], trained = len(sent), self._layout.is_trained(turn)
            if (start := edges[0] if trained else len(sent)) > done:
                held, span = emulator.frame.effective(phases)[:1], np.array([done, start])
                parts.append(self._through(sent, held, span, propagation.noise_variance))
            if trained:
                slots = propagation.slot_channels(emulator.frame, None if plays else phases, 0)
                parts.append(self._through(sent, slots, edges, propagation.training_noise_variance))
        samples = np.concatenate(parts)
        if self._impairments is not None:
            samples = self._impairments.process(samples)
        self.received += len(samples)
        return samples

    def _through(
        self, sent: Complex, channels: Complex, edges: Integers, variance: float
    ) -> Complex:
        start, stop = edges[0], edges[-1]
        noise = unit_noise(self.emulator.noise, stop - start, self._antennas)
        return receive(sent[start:stop], channels, edges - start, noise, variance * self._step)
