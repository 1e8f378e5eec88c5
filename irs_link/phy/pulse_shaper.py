"""Turns symbols into samples of root-raised-cosine pulses."""

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.compiling.lanes import LANES, load, singles, store
from irs_link.jit import kernel
from irs_link.phy.pulse import HALF_SPAN, root_raised_cosine


class PulseShaper:
    """A streaming polyphase filter. Symbols of unit power give samples of unit power."""

    def __init__(self, streams: int, samples_per_symbol: int) -> None:
        lags = np.arange(2 * HALF_SPAN, -1, -1)[:, None] - HALF_SPAN
        pulse = root_raised_cosine(lags + np.arange(samples_per_symbol) / samples_per_symbol)
        self.gain = float(np.abs(pulse).sum(axis=0).max())
        """The most by which a sample can exceed the largest symbol."""
        self._taps = pulse.astype(np.float32)
        self._history = np.zeros((2 * HALF_SPAN, streams), np.complex64)

    def process(self, symbols: Complex) -> Complex:
        """(T·samples_per_symbol, Q) samples from (T, Q) symbols, `HALF_SPAN` symbols late."""
        (count, streams), step = symbols.shape, self._taps.shape[1]
        padded = np.concatenate([self._history, symbols], dtype=np.complex64)
        self._history, samples = padded[count:], np.empty((count, step, streams), np.complex64)
        _interpolate(padded.ravel(), self._taps, samples)
        return samples.reshape(-1, streams)


@kernel
def _interpolate(symbols: Complex, taps: Real, samples: Complex) -> None:
    """samples[t, phase, q] = Σ taps[lag, phase]·symbols[(t + lag)·Q + q]."""
    count, step, streams = samples.shape
    row = np.empty(count * streams, np.complex64)
    for phase in range(step):
        for n in range(0, len(row), LANES):
            real = imag = singles(0)
            for lag in range(len(taps)):
                x, y = load(symbols, (n + lag * streams,))
                real, imag = real + taps[lag, phase] * x, imag + taps[lag, phase] * y
            store(row, (n,), (real, imag))
        for q in range(streams):
            for t in range(np.uint64(count)):
                samples[t, phase, q] = row[t * np.uint64(streams) + np.uint64(q)]
