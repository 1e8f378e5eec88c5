"""Takes OFDM symbols back to their subcarriers."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft

from irs_link.arrays import Complex, Real
from irs_link.phy.ofdm.grid import Numerology
from receiver.sync.sample_buffer import SampleBuffer


@dataclass
class Timing:
    """Where a frame lies among the stream's samples, and how its carrier turns."""

    position: float
    """Of its start, by the channel's mean delay."""
    step: float
    """Samples a period of the symbol rate, the clocks' error included."""
    spin: float = 0.0
    """Radians a sample."""
    phase: float = 0.0
    """At `position`."""
    early: float = 0.0
    """By how many samples the transforms start before their symbols would without an echo."""

    def advance(self, samples: float) -> None:
        self.position += samples
        self.phase = (self.phase + self.spin * samples) % (2 * np.pi)

    def starts(self, symbol: Numerology, offset: int, count: int) -> Real:
        """Of `count` symbols after their prefixes, from `offset` periods into the frame."""
        return np.array(
            self.position + (offset + symbol.prefix + symbol.length * np.arange(count)) * self.step
        )


def windows_at(buffer: SampleBuffer, firsts: Real, length: int) -> Complex:
    """(T, length, M) samples. Any that the buffer lacks are zero."""
    low, high = int(firsts[0]), int(firsts[-1]) + length
    held, first = buffer.view(low, high)
    if len(held) < high - low:
        before = min(max(first - low, 0), high - low - len(held))
        held = np.pad(held, ((before, high - low - len(held) - before), (0, 0)))
    every = np.lib.stride_tricks.sliding_window_view(held, length, axis=0).swapaxes(1, 2)
    return np.ascontiguousarray(every[firsts - low])


def spectra(
    buffer: SampleBuffer, timing: Timing, starts: Real, size: int, bins: Real, dc: Complex
) -> Complex:
    """(T, M, bins) from transforms of `size` samples, as if each began at its fractional start."""
    firsts = np.round(starts - timing.early).astype(int)
    windows = windows_at(buffer, firsts, size).swapaxes(1, 2)
    turned = np.subtract(windows, dc[:, None], order="C", dtype=np.complex64)
    turned *= phasors(-timing.spin * np.arange(size))
    values = fft(turned, overwrite_x=True).take(bins, axis=-1)
    common = timing.phase + timing.spin * (firsts - timing.position)
    values *= phasors(
        np.outer(starts - firsts, 2 * np.pi / size * bins) - common[:, None] % (2 * np.pi)
    )[:, None]
    return np.asarray(values)


def phasors(angles: Real) -> Complex:
    """In single precision, where the sine and the cosine vectorise."""
    single, out = angles.astype(np.float32), np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(single), np.sin(single)
    return out
