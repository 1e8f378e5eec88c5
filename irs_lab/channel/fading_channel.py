"""The paper's signal model: y = (G·diag(s)·H + D)·x + noise, with links that step once a block."""

from collections.abc import Sequence

import numpy as np

from irs_lab.channel.echo_filter import EchoFilter
from irs_lab.channel.fading import (
    DirectPath,
    Fading,
    FrameChannel,
    GeometricFading,
)
from irs_lab.channel.files.budget import describe_file, file_budget
from irs_lab.channel.files.replay import ReplayedFading
from irs_lab.channel.interface import FrameTruth
from irs_lab.channel.kernels import add_signal
from irs_lab.channel.noise import FreshNoise, Noise
from irs_lab.channel.noisy_channel import NoisyChannel
from irs_lab.channel.scattering import ScatteredFading, synthetic_fading
from irs_lab.geometry import channel_seeds
from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real, complex_array, mean_energy, sample_array
from irs_link.phy.ofdm.grid import Grid
from irs_link.transport.messages import Adjustment


class FadingChannel(NoisyChannel):
    """G and H come from `channel.model`, from `channel.file`, or from a `fading` of yours.

    A file's echoes spread the samples in time. Plain symbols meet its channel at the carrier.
    """

    def __init__(
        self,
        config: LinkConfig,
        seed: int | Sequence[int] | None = None,
        fading: Fading | None = None,
    ) -> None:
        super().__init__(config)
        self._shape = config.channel_shape
        self._antennas, self._elements = config.arrays.bs_antennas, config.elements
        fading_rng, noise_rng, direct_rng = map(np.random.default_rng, channel_seeds(config, seed))
        self._description: str | None = None
        self._echoes: EchoFilter | None = None
        self._subcarriers = Grid(config).frequencies if config.ofdm else None
        if fading is None and config.channel.file is not None:
            fading = ReplayedFading(config)
            self.snr_db = file_budget(config, fading.file).snr_db
            self._description = describe_file(config, fading.file)
            if fading.file.taps is not None and config.shaped:
                self._echoes = EchoFilter(config, fading.file.longest_delay)
        direct = None if config.channel.direct_path_db is None else DirectPath(config, direct_rng)
        noise = FreshNoise(noise_rng, self._antennas)
        self.restart(fading or synthetic_fading(config, fading_rng), noise, direct)

    def restart(self, fading: Fading, noise: Noise, direct_path: DirectPath | None = None) -> None:
        """Go back to the start of a stream, with other random parts."""
        self.fading, self._noise, self.direct_path, self.position = fading, noise, direct_path, 0
        self._upcoming: FrameChannel | None = None
        self._begin = self._end = 0
        if self._echoes is not None:
            self._echoes.reset()

    def describe(self) -> str | None:
        return self._description

    def present_frame(self) -> FrameChannel:
        """The links at `position`. Each frame that is reached takes one step, even after a skip."""
        if not self._begin <= self.position < self._end:
            self._origin, self._edges = self._timeline.steps_around(self.position)
            self._begin, self._end = (self._origin + int(self._edges[i]) for i in (0, -1))
            self._frame, self._upcoming = self._upcoming or self._draw(), None
        return self._frame

    def carry(self, sent: Complex, phases: Complex) -> Complex:
        return self._hold(sample_array(sent, self.design.streams, "sent"), phases)[0]

    def truth(self) -> tuple[Complex, Complex | None]:
        frame, step = self._frame, self._present_step()
        return frame.cascaded_at(step), None if frame.direct is None else frame.direct[step]

    def responses(self, frequencies: Real) -> tuple[Complex, Complex | None]:
        if self._frame.taps is None:
            return super().responses(frequencies)
        return self._frame.over_band(self._present_step(), frequencies)

    def _present_step(self) -> int:
        span = np.searchsorted(self._edges, self.position - self._origin) - 1
        return int(self._timeline.step_of_span[span])

    def carry_blocks(
        self, sent: Complex, phases: Complex, middles: Integers
    ) -> tuple[Complex, FrameTruth | None]:
        frame = self.present_frame()
        received, channels = self._hold(sample_array(sent, self.design.streams, "sent"), phases)
        truth = FrameTruth(frame.cascaded, channels[1:], frame, frame.in_block)
        truth.direct_energy = 0.0 if frame.direct is None else mean_energy(frame.direct[1:])
        if frame.taps is not None and self._subcarriers is not None:
            truth.channels = self._steered(frame, self._subcarriers, phases)[1:]
            if "D" in frame.taps:
                steps, taps = range(1, len(channels)), frame.taps["D"]
                direct = np.array([taps.response(step, self._subcarriers) for step in steps])
                truth.direct_energy = mean_energy(direct)
            truth.over_band = lambda block, frequencies: frame.over_band(block + 1, frequencies)
            truth.cascaded_over_band = lambda frequencies: frame.over_band(0, frequencies)[0]
        return received, truth

    def carry_training(self, sent: Complex, edges: Integers) -> Complex:
        sent = self._checked_training(sent, edges)
        frame, slots = self.present_frame(), self._timeline.slot_patterns
        channels, deviations = (
            frame.under_patterns(self.design),
            self.deviations(self.training_noise_variance),
        )
        if self._echoes is None or frame.taps is None:
            return self._receive(sent, channels, slots, edges, 0, deviations)
        cascaded, direct = frame.over_band(0, self._echoes.frequencies)
        played = self.design.play(cascaded.reshape(-1, *cascaded.shape[2:]))
        responses = np.moveaxis(played.reshape(*cascaded.shape[:3], -1), -1, 0)
        heard = self._echoes.carry(
            sent, responses + (0 if direct is None else direct), slots, edges
        )
        return heard + self._receive(sent, 0 * channels, slots, edges, 0, deviations)

    def prepare(self, count: int) -> None:
        self._noise.prepare(count)
        if self._upcoming is None:
            self._upcoming = self._draw()
            self._upcoming.under_patterns(self.design)

    def adjust(self, changes: Adjustment) -> dict[str, float | None]:
        correlation = None
        if isinstance(self.fading, GeometricFading | ScatteredFading):
            if changes.ue_correlation is not None:
                self.fading.ue_correlation = changes.ue_correlation
            correlation = self.fading.ue_correlation
            if self.direct_path is not None:
                self.direct_path.correlation = correlation
        return super().adjust(changes) | {"ue_correlation": correlation}

    def _draw(self) -> FrameChannel:
        frame = self.fading.next_frame()
        frame.require_shape(self._shape, self._timeline.layout.blocks + 1)
        return frame if self.direct_path is None else self.direct_path.add_to(frame)

    def _hold(self, sent: Complex, phases: Complex) -> tuple[Complex, Complex]:
        """Also returns W at each step of the frame in which the samples start."""
        channels, usual = self.present_frame().effective(phases), self.noise_variance
        deviations = self.deviations(usual, self.training_noise_variance, usual)
        parts, steps, first_channels = [], self._timeline.step_of_span, channels
        while True:
            count, offset = self._end - self.position, self.position - self._origin
            part, edges = sent[:count], self._edges
            if self._echoes is None or self._frame.taps is None:
                parts.append(self._receive(part, channels, steps, edges, offset, deviations))
            else:
                responses = self._steered(self._frame, self._echoes.frequencies, phases)
                heard = self._echoes.carry(
                    part, responses, steps, (edges - offset).clip(0, len(part))
                )
                parts.append(
                    heard + self._receive(part, 0 * channels, steps, edges, offset, deviations)
                )
            if not len(sent := sent[count:]):
                return parts[0] if len(parts) == 1 else np.concatenate(parts), first_channels
            channels = self.present_frame().effective(phases)

    def _steered(self, frame: FrameChannel, frequencies: Real, phases: Complex) -> Complex:
        """(K + 1, F, M, Q)."""
        state, steps = (
            complex_array(phases, (self._elements,), "phases"),
            self._timeline.layout.blocks + 1,
        )
        return np.array(
            [frame.steered_over_band(step, frequencies, state) for step in range(steps)]
        )

    def _receive(
        self,
        sent: Complex,
        channels: Complex,
        picks: Integers,
        edges: Integers,
        offset: int,
        deviations: Real,
    ) -> Complex:
        noise = self._noise.take(self.position, len(sent))
        self.position += len(sent)
        return add_signal(noise, deviations, sent, channels, picks, edges, offset)
