"""Takes OFDM symbols back to their subcarriers."""

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import fft

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import inlined, long_kernel
from irs_link.phy.ofdm.grid import Numerology
from receiver.sync.conditioner import Conditioner


@dataclass
class Timing:
    """Where a frame lies among the stream's samples, and how its carrier turns."""

    position: float
    """Of its start, by the channel's mean delay."""
    step: float
    """Samples a period of the symbol rate, the clocks' error included."""
    cfo: float = 0.0
    """Radians a sample."""
    phase: float = 0.0
    """At `position`."""
    early: float = 0.0
    """By how many samples the transforms start before their symbols would without an echo."""

    def advance(self, samples: float) -> None:
        self.position += samples
        self.phase = (self.phase + self.cfo * samples) % (2 * np.pi)

    def starts(self, symbol: Numerology, offset: int, count: int) -> Real:
        """Of `count` symbols after their prefixes, from `offset` periods into the frame."""
        first = self.position + (offset + symbol.prefix) * self.step
        return first + np.arange(0.0, count) * (symbol.length * self.step)


def windows_at(buffer: Conditioner, firsts: Real, length: int) -> Complex:
    """(T, length, M) samples. Any that the buffer lacks are zero."""
    low, high = int(firsts[0]), int(firsts[-1]) + length
    held, first = buffer.view(low, high)
    if len(held) < high - low:
        before = min(max(first - low, 0), high - low - len(held))
        held = np.pad(held, ((before, high - low - len(held) - before), (0, 0)))
    every = np.lib.stride_tricks.sliding_window_view(held, length, axis=0).swapaxes(1, 2)
    return np.ascontiguousarray(every[firsts - low])


@long_kernel
def mean_sample(samples: Complex) -> Complex:
    """(M,) complex64 from (T, M)."""
    means = np.empty(samples.shape[1], np.complex64)
    for m in range(len(means)):
        total = 0j
        for t in range(len(samples)):
            total += samples[t, m]
        means[m] = total * (1.0 / len(samples))
    return means


class Spectra(NamedTuple):
    """Transforms, and the turn that makes each as if it began at its symbol's fractional start."""

    transforms: Complex
    """(T, M, size) complex64."""
    phases: Real
    """(T,) radians at the centre."""
    tilts: Real
    """(T,) radians a subcarrier."""
    dc: Complex

    def at(self, bins: Integers, weights: Real, slots: int = 1) -> Complex:
        """(slots, bins, M, T / slots) on these rising subcarriers, times (T, bins) `weights`."""
        count, antennas, _ = self.transforms.shape
        out = np.empty((slots, len(bins), antennas, count // slots), complex)
        _read_out(*self[:3], bins, weights, out)
        return out


def spectra(
    buffer: Conditioner, timing: Timing, starts: Real, size: int, dc: Complex | None
) -> Spectra:
    """Of `size` samples at each start, without the carrier. Any that the buffer lacks are zero.

    Without `dc`, their own mean is taken out.
    """
    held, first = buffer.view(
        int(starts[0] - timing.early) - 1, int(starts[-1] - timing.early) + size + 2
    )
    dc = mean_sample(held) if dc is None else dc
    place = timing.position - first, timing.early, timing.cfo, timing.phase
    windows, phases, tilts = _cut(held, starts - first, *place, size, dc)
    return Spectra(fft(windows, overwrite_x=True), phases, tilts, dc)


@long_kernel
def _cut(
    held: Complex,
    starts: Real,
    position: float,
    early: float,
    cfo: float,
    phase: float,
    size: int,
    dc: Complex,
) -> tuple[Complex, Real, Real]:
    """`Spectra`, before the transform."""
    count, antennas = len(starts), held.shape[1]
    windows = np.empty((count, antennas, size), np.complex64)
    phases, tilts, carrier = np.empty(count), np.empty(count), np.empty(size, np.complex64)
    turn, step = 1 + 0j, cmath.rect(1.0, -cfo)
    for n in range(size):
        carrier[n], turn = turn, turn * step
    for t in range(count):
        first = round(starts[t] - early)
        phases[t] = -phase - cfo * (first - position)
        tilts[t] = (starts[t] - first) * (2 * np.pi / size)
        is_held = 0 <= first <= len(held) - size
        for m in range(antennas):
            offset = dc[m]
            if is_held:
                for n in range(size):
                    windows[t, m, n] = (held[np.uint64(first + n), m] - offset) * carrier[n]
            else:
                for n in range(size):
                    sample = held[first + n, m] if 0 <= first + n < len(held) else 0j
                    windows[t, m, n] = (sample - offset) * carrier[n]
    return windows, phases, tilts


@inlined
def _times_power(value: complex, base: complex, exponent: int) -> complex:
    while exponent:
        if exponent & 1:
            value *= base
        base, exponent = base * base, exponent >> 1
    return value


@long_kernel
def _read_out(
    transforms: Complex, phases: Real, tilts: Real, bins: Integers, weights: Real, out: Complex
) -> None:
    """Each symbol's turn is carried from one subcarrier to the next, which saves the sines."""
    slots, _, antennas, length = out.shape
    turns, steps = np.empty(length, np.complex128), np.empty(length, np.complex128)
    for slot in range(slots):
        first = slot * length
        for t in range(length):
            turns[t] = cmath.rect(1.0, phases[first + t] + tilts[first + t] * bins[0])
            steps[t] = cmath.rect(1.0, tilts[first + t])
        for b in range(len(bins)):
            gap = bins[b] - bins[b - 1] if b else 0
            if gap == 1:
                for t in range(length):
                    turns[t] *= steps[t]
            else:
                for t in range(length):
                    turns[t] = _times_power(turns[t], steps[t], gap)
            column = np.uint64(bins[b] + transforms.shape[2] * (bins[b] < 0))
            for m in range(antennas):
                for t in range(length):
                    row = np.uint64(first + t)
                    value, weight = transforms[row, m, column] * turns[t], weights[row, b]
                    out[slot, b, m, t] = complex(value.real * weight, value.imag * weight)
