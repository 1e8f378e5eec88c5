"""Finds steady tones in the samples, inside the band or beside it, and subtracts them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.fft import fft

from irs_link.arrays import Complex, Real
from receiver.sync.sample_buffer import SampleBuffer

# The parts that every frame repeats make lines too, which a longer transform would bring out.
_FRAMES_A_TRANSFORM, _SHORTEST, _LONGEST = 1.5, 1 << 10, 1 << 15
# A tone is so many times the mean of the bins around it, on its stronger side.
_OVER_NEIGHBOURS, _NEIGHBOURS, _MAIN_LOBE = 25.0, 48, 4
_MOST_TONES, _LONGEST_REST, _HOPS = 4, 16, 8
# A tone is followed over at most so many hops. A miss of so many variances halves that.
_MOST_MEMORY, _SURPRISE = 128, 6.0
# Of the strongest bin. Weaker lines are rounding, or a signal's own distortion.
_FAINTEST = 1e-7


@dataclass
class _Tone:
    frequency: float
    """Radians a sample."""
    amplitudes: Complex
    """(M,) at the start of the present hop."""
    variance: float
    """Of one hop's measurement of them, from all else that lies near."""
    memory: float
    """Hops."""

    def wave(self, start: int, stop: int) -> Complex:
        """Counted from the start of the present hop."""
        return np.array(np.exp(1j * self.frequency * np.arange(start, stop)), np.complex64)


class ToneCanceller:
    """Each tone is predicted by an α–β filter on its phase, so removing it adds no delay."""

    def __init__(self, buffer: SampleBuffer, frame_samples: float) -> None:
        self._buffer = buffer
        longest = min(_FRAMES_A_TRANSFORM * frame_samples, _LONGEST)
        self._longest = max(1 << int(math.log2(longest)), _SHORTEST)
        self._hop, self._tones, self._hop_start = self._longest // _HOPS, list[_Tone](), 0
        self.restart(0)

    @property
    def frequencies(self) -> tuple[float, ...]:
        """Of the tones that are being removed, in cycles a sample."""
        return tuple(math.remainder(tone.frequency / (2 * np.pi), 1) for tone in self._tones)

    def restart(self, first: int) -> None:
        """The first transforms are shorter, so that a strong tone is gone before a frame ends."""
        self._start_hop(first)
        self._size = max(self._longest // 4, _SHORTEST)
        self._look_at, self._rest = first + self._size, 1

    def append(self, samples: Complex, keep_from: int) -> None:
        """To the buffer, without the tones. A new one is also taken out of all that is held."""
        buffer = self._buffer
        done, keep_from = buffer.end, min(keep_from, buffer.end - self._longest)
        buffer.append(samples, keep_from)
        while done < buffer.end:
            stop = min(
                buffer.end,
                self._look_at,
                self._hop_start + self._hop if self._tones else buffer.end,
            )
            for tone in self._tones:
                self._subtract(tone, done, stop)
            if self._tones and stop == self._hop_start + self._hop:
                self._follow()
            if stop == self._look_at:
                self._look(stop)
            done = stop

    def _subtract(self, tone: _Tone, start: int, stop: int) -> None:
        samples, start = self._buffer.view(start, stop)
        wave = tone.wave(start - self._hop_start, stop - self._hop_start)
        samples -= np.outer(wave, tone.amplitudes.astype(np.complex64))

    def _start_hop(self, first: int) -> None:
        for tone in self._tones:
            tone.amplitudes = tone.amplitudes * np.exp(
                1j * tone.frequency * (first - self._hop_start)
            )
        self._hop_start = first

    def _follow(self) -> None:
        left = self._buffer.view(self._hop_start, self._hop_start + self._hop)[0]
        for tone in self._tones:
            miss = tone.wave(0, self._hop).conj() @ left / self._hop
            is_surprise = np.vdot(miss, miss).real > _SURPRISE * tone.variance
            n = tone.memory = (
                max(tone.memory / 2, 2) if is_surprise else min(tone.memory + 1, _MOST_MEMORY)
            )
            # The gains of a straight line through the last n hops, which refer to their middles.
            turn = (
                6
                / (n * (n + 1))
                * float(np.angle(np.vdot(tone.amplitudes, tone.amplitudes + miss)))
            )
            tone.amplitudes = (tone.amplitudes + (4 * n - 2) / (n * (n + 1)) * miss) * np.exp(
                -0.5j * turn
            )
            tone.frequency += turn / self._hop
        self._tones = [
            t for t in self._tones if np.vdot(t.amplitudes, t.amplitudes).real > t.variance
        ]
        self._start_hop(self._hop_start + self._hop)

    def _look(self, end: int) -> None:
        """Ever more rarely, while there is nothing new."""
        while len(self._tones) < _MOST_TONES and (tone := self._strongest(end)) is not None:
            if not self._tones:
                self._hop_start = end
            tone.amplitudes *= np.exp(1j * tone.frequency * (self._hop_start - end + self._size))
            self._subtract(tone, self._buffer.first, end)
            self._tones.append(tone)
            self._rest = 1
        self._look_at = end + self._rest * self._size
        if self._size < self._longest:
            self._size *= 2
        else:
            self._rest = min(2 * self._rest, _LONGEST_REST)

    def _strongest(self, end: int) -> _Tone | None:
        """Its amplitudes are those at the start of the transform."""
        samples = self._buffer.view(end - self._size, end)[0]
        if not 0 < (unit := float(np.abs(samples.view(np.float32)).max())) < 1e30:
            return None
        windowed = samples.T * (window := _window(self._size)) / unit
        powers = np.sum(np.abs(fft(windowed)) ** 2, axis=0, dtype=float)
        reach = _MAIN_LOBE + _NEIGHBOURS
        sums = np.cumsum(np.concatenate([powers[-reach - 1 :], powers, powers[:reach]]))
        means = (sums[_NEIGHBOURS:] - sums[:-_NEIGHBOURS]) / _NEIGHBOURS
        around = (
            np.maximum(means[: self._size], means[-self._size :]) + _FAINTEST * powers.max() + 1e-30
        )
        found = powers * (powers > _OVER_NEIGHBOURS * around)
        # DC has its own remedy, and a tone that is being followed must not be taken up twice.
        for frequency in (0.0, *(tone.frequency for tone in self._tones)):
            cell = round(frequency * self._size / (2 * np.pi))
            found[np.arange(cell - _MAIN_LOBE, cell + _MAIN_LOBE + 1) % self._size] = 0
        if not found[peak := int(found.argmax())]:
            return None
        variance = float(around[peak] / (window @ window) / self._hop) * unit**2
        tone = _Tone(
            2 * np.pi * peak / self._size, samples[0], variance, max(self._size / self._hop, 2)
        )
        for _ in range(2):
            hops = (
                (samples.T * tone.wave(0, self._size).conj())
                .reshape(-1, _HOPS, self._size // _HOPS)
                .mean(axis=2, dtype=complex)
            )
            first, second = hops[:, : _HOPS // 2].sum(axis=1), hops[:, _HOPS // 2 :].sum(axis=1)
            tone.frequency += float(np.angle(np.vdot(first, second))) / (self._size / 2)
        tone.amplitudes = (tone.wave(0, self._size).conj() @ samples / self._size).astype(complex)
        wander = np.sum(np.abs(hops - hops.mean(axis=1, keepdims=True)) ** 2) / _HOPS
        return tone if wander < 0.5 * np.vdot(tone.amplitudes, tone.amplitudes).real else None


@cache
def _window(size: int) -> Real:
    return np.hanning(size).astype(np.float32)
