"""The receiving radio, in the order that samples pass it: oscillators, mixer and converter."""

import numpy as np

from irs_lab.channel.fading import random_phase_power
from irs_lab.channel.oscillators import Oscillators
from irs_link import LinkConfig
from irs_link.arrays import Complex, Real


class Impairments:
    """A streaming filter. With clock error, its output is not as long as its input."""

    def __init__(
        self, config: LinkConfig, rng: np.random.Generator, power: float | None = None
    ) -> None:
        """DC and clipping refer to `power`, which is the paper's under random phases if None."""
        channel, antennas = config.channel, config.arrays.bs_antennas
        self._oscillators = Oscillators(config, rng) if config.shaped else None
        level = (power or random_phase_power(config)) ** 0.5
        dc_db = channel.dc_offset_db if config.shaped else None
        dc = 0 if dc_db is None else level * 10 ** (dc_db / 20)
        self._dc = _at_random_angles(dc, rng, antennas)
        self.image: Complex | None = None
        """(M,) ν in y + ν·y*. The gain of I over Q is about 1 + 2·Re ν, their skew 2·Im ν."""
        if channel.iq_image_db is not None:
            # Its own generator leaves the phase noise as it is without an image.
            (own,) = rng.spawn(1)
            self.image = _at_random_angles(10 ** (channel.iq_image_db / 20), own, antennas)
        self._limit = None if channel.clip_db is None else level * 10 ** (channel.clip_db / 20)
        self._bits, self._peak = channel.converter_bits, float(np.finfo(np.float32).tiny)

    def process(self, samples: Complex) -> Complex:
        """(T′, M) complex64 from (T, M)."""
        if self._oscillators is None:
            output = np.array(samples, np.complex64, order="C")
        else:
            output = self._oscillators.process(samples)
        if self.image is not None:
            output += self.image * output.conj()
        if self._dc.any():
            output += self._dc
        rails = output.view(np.float32)
        if self._limit is not None:
            np.clip(rails, -self._limit, self._limit, out=rails)
        if self._bits is not None and len(rails):
            half = 2 ** (self._bits - 1)
            step = self._full_scale(rails) / half
            rails[:] = (np.floor(rails / step).clip(-half, half - 1) + 0.5) * step
        return output

    def _full_scale(self, rails: Real) -> Real:
        """(T, 1). Without a limit it is the peak so far, as if the gain fell just in time."""
        if self._limit is not None:
            return np.full((len(rails), 1), self._limit)
        peaks = np.maximum.accumulate(np.abs(rails).max(axis=1).astype(float).clip(self._peak))
        self._peak = peaks[-1]
        return peaks[:, None]


def _at_random_angles(size: float, rng: np.random.Generator, count: int) -> Complex:
    return np.array(size * np.exp(2j * np.pi * rng.random(count)), np.complex64)
