"""The samples as OFDM's transforms need them: at its own rate, alone, and with I and Q in order.

A single carrier's matched filter does the same as it goes. Here only what is needed is done, and
only for the samples that are asked for, so a clean signal at the right rate costs nothing.
"""

import math
from copy import copy
from functools import lru_cache

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import long_kernel
from receiver.sync.guesses import Guess
from receiver.sync.image import without_image
from receiver.sync.sample_buffer import SampleBuffer

# In symbol rates: the edge of the signal, and where the channel filter has fallen by 60 dB.
PASSBAND, STOPBAND = 0.475, 0.575
_KAISER_BETA, _KAISER_LENGTH = 5.65, 3.7
_PHASES = 1024


class Conditioner:
    """A view of `raw` with `oversampling` samples a symbol, and the guess's carrier at zero.

    Attributes:
        is_narrow: whether to apply the channel filter. It also cuts the signal's own skirts, which
            leaves a little interference between symbols.
        image: as `ImageEstimate.removed`.
    """

    def __init__(
        self, raw: SampleBuffer, oversampling: float, guess: Guess, is_narrow: bool = False
    ) -> None:
        self._raw, self._oversampling = raw, oversampling
        self.guess, self.is_narrow = guess, is_narrow
        self.image: Complex | None = None
        self.dc: Complex | None = None
        """(M,) of the raw samples. It is taken out only where the carrier is moved."""
        self._origin = self._phase = 0.0

    @property
    def ratio(self) -> float:
        """Raw samples to each of its own."""
        return self.guess.step / self._oversampling

    @property
    def first(self) -> int:
        return math.ceil(self.from_raw(self._raw.first))

    @property
    def end(self) -> int:
        """The last few samples lack what the filter would take from beyond them."""
        return math.ceil(self.from_raw(self._raw.end))

    @property
    def margin(self) -> int:
        """The raw samples that a filter may need on either side."""
        return math.ceil(_KAISER_LENGTH * self.guess.step / (1 - 2 * PASSBAND) / 2) + 2

    def to_raw(self, position: float) -> float:
        return self._origin + position * self.ratio

    def from_raw(self, sample: float) -> float:
        return (sample - self._origin) / self.ratio

    def retune(self, guess: Guess, position: float) -> None:
        """To another rate and carrier, with the same time and phase at `position`."""
        sample = self.to_raw(position)
        self._phase = (self._phase + (self.guess.carrier - guess.carrier) * sample) % 1
        self.guess = guess
        self._origin = sample - position * self.ratio

    def mirror_image(self) -> "Conditioner":
        """One whose samples are the conjugates of these."""
        other = copy(self)
        other.guess = Guess(self.guess.step, not self.guess.mirrored, -self.guess.carrier)
        other._phase = -self._phase
        return other

    def view(self, start: int, stop: int) -> tuple[Complex, int]:
        """As `SampleBuffer.view`."""
        if self.ratio == 1 and not (self._origin or self.is_narrow):
            return self._turned(start, stop)
        start = min(max(start, self.first), self.end)
        count, step = max(min(stop, self.end) - start, 0), self.guess.step
        widest = max(min(step, self._oversampling) - PASSBAND, 1 - PASSBAND)
        taps = _polyphase(
            float(f"{step:.4g}"), min(STOPBAND, widest) if self.is_narrow else round(widest, 2)
        )
        begin = self.to_raw(start) - taps.shape[1] // 2 + 1
        low, high = math.floor(begin), math.ceil(begin + count * self.ratio) + taps.shape[1] + 1
        held, first = self._turned(low, high)
        planes = np.zeros((2 * held.shape[1], high - low), np.float32)
        planes[:, first - low :][:, : len(held)] = held.view(np.float32).T
        return _interpolate(planes, taps, begin - low, self.ratio, count).view(np.complex64), start

    def _turned(self, start: int, stop: int) -> tuple[Complex, int]:
        samples, first = self._raw.view(start, stop)
        carrier = self.guess.carrier
        if carrier and self.dc is not None:
            samples = samples - self.dc
        samples = without_image(samples, self.image)
        if self.guess.mirrored:
            samples = samples.conj()
        if carrier or self._phase:
            turns = ((self._phase + carrier * first) % 1 + carrier * np.arange(len(samples))) % 1
            angles, phasors = (
                (-2 * np.pi * turns).astype(np.float32),
                np.empty((len(turns), 1), np.complex64),
            )
            phasors.real[:, 0], phasors.imag[:, 0] = np.cos(angles), np.sin(angles)
            samples = samples * phasors
        return samples, first


def warm_up() -> None:
    _interpolate(np.zeros((2, 64), np.float32), _polyphase(2.0, 1.5), 0.0, 1.0, 1)


@lru_cache(maxsize=8)
def _polyphase(step: float, stopband: float) -> Real:
    """(phases + 1, L) Kaiser-windowed sincs, for delays from 0 to 1 sample."""
    half = math.ceil(_KAISER_LENGTH * step / (stopband - PASSBAND) / 2 / 4) * 4
    times = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    width = min((PASSBAND + stopband) / step, 1)
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / half) ** 2)) / np.i0(_KAISER_BETA)
    return np.array(width * np.sinc(width * times) * window, np.float32)


@long_kernel
def _interpolate(planes: Real, taps: Real, begin: float, ratio: float, count: int) -> Real:
    """(count, 2M) from (2M, T): output n has its first tap at begin + n·ratio."""
    out = np.empty((count, len(planes)), np.float32)
    for n in range(count):
        place = begin + n * ratio
        first = np.uint64(place)
        phase = np.uint64((place - first) * (len(taps) - 1) + 0.5)
        for p in range(len(planes)):
            total = np.float32(0)
            for t in range(np.uint64(taps.shape[1])):
                total += planes[p, first + t] * taps[phase, t]
            out[n, p] = total
    return out
