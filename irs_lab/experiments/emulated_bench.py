"""A bench on the emulator, where every state of the surface meets the same channel."""

import math
from collections.abc import Iterator

import numpy as np

from irs_lab.channel import FadingChannel, FrameChannel
from irs_lab.channel.models import open_channel
from irs_lab.channel.noise import FreshNoise
from irs_lab.experiments.bench import SPANS
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.cadence import Cadence

_SPAN_SAMPLES = 128
_DELAY_SYMBOLS = 64


class EmulatedBench:
    """Powers are relative to the model's mean under random phases. No hardware is opened."""

    name, unit, full_scale = "emulator", "dB", math.inf

    def __init__(self, config: LinkConfig) -> None:
        self._config, self.channel = config, open_channel(config)
        self._phases = np.ones(config.elements, complex)
        self.antennas, self._settling = config.arrays.bs_antennas, 0
        if isinstance(self.channel, FadingChannel):
            self.channel.training_snr_db = None
            noise = FreshNoise(np.random.default_rng(config.channel.seed), self.antennas)
            self.channel.restart(_StillFading(self.channel.present_frame()), noise)
        else:
            cadence = Cadence.of(config)
            symbols = config.hold_symbols + _DELAY_SYMBOLS + round(cadence.switch / cadence.symbol)
            self._settling = symbols * config.waveform.samples_per_symbol
        # A tone for each antenna, with whole turns in a span: their powers add, and none is DC.
        time = np.arange(self._settling + SPANS * _SPAN_SAMPLES)
        turns = np.outer(time, 1 + np.arange(config.arrays.ue_antennas)) / _SPAN_SAMPLES
        self._sent = np.exp(2j * np.pi * turns).astype(np.complex64)

    def apply(self, phases: Complex) -> None:
        self._phases = phases

    def listen(self, seconds: float) -> Iterator[tuple[int, Complex]]:
        """Always equally long, since nothing here changes with time."""
        if not isinstance(self.channel, FadingChannel) and self.channel.position:
            # Another model cannot be stopped, but its seed takes it back to the same moment.
            self.channel = open_channel(self._config)
        heard = self.channel.carry(self._sent, self._phases)[self._settling :]
        scale = (self.channel.mean_power or 1) ** -0.5
        return enumerate(scale * heard.reshape(SPANS, _SPAN_SAMPLES, self.antennas))

    def close(self) -> None:
        pass


class _StillFading:
    """The first step of `frame`, at the carrier, for ever."""

    def __init__(self, frame: FrameChannel) -> None:
        parts = frame.bs_link, frame.ue_link, frame.direct, frame.cascaded_steps
        bs_link, ue_link, direct, cascaded = (
            None if part is None else part[:1].repeat(len(part), 0) for part in parts
        )
        self._frame = FrameChannel(bs_link, ue_link, direct, cascaded)

    def next_frame(self) -> FrameChannel:
        return self._frame
