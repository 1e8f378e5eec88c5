"""The root-raised-cosine pulse."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irs_link.arrays import Complex, Real

ROLLOFF = 0.35
HALF_SPAN = 6
"""Symbols kept on either side of the peak. A causal filter delays by as much."""


def root_raised_cosine(time: Real) -> Real:
    """The pulse of unit energy at `time`, in symbols from its peak."""
    # This form has no removable singularities.
    wide, narrow = ROLLOFF * time + 0.25, ROLLOFF * time - 0.25
    edges = np.sinc(wide) * np.cos(np.pi * (time + 0.25)) + np.sinc(narrow) * np.cos(
        np.pi * (time - 0.25)
    )
    pulse: Real = (1 - ROLLOFF) * np.sinc((1 - ROLLOFF) * time) + ROLLOFF * edges
    return pulse * (np.abs(time) <= HALF_SPAN)


class PulseShaper:
    """A streaming polyphase filter. Symbols of unit power give samples of unit power."""

    def __init__(self, streams: int, samples_per_symbol: int) -> None:
        lags = np.arange(2 * HALF_SPAN, -1, -1)[:, None] - HALF_SPAN
        pulse = root_raised_cosine(lags + np.arange(samples_per_symbol) / samples_per_symbol)
        self.gain = float(np.abs(pulse).sum(axis=0).max())
        """The most by which a sample can exceed the largest symbol."""
        self._taps = pulse.astype(np.complex64)
        self._history = np.zeros((2 * HALF_SPAN, streams), np.complex64)

    def process(self, symbols: Complex) -> Complex:
        """(T·samples_per_symbol, Q) samples from (T, Q) symbols, `HALF_SPAN` symbols late."""
        (count, streams), taps = symbols.shape, len(self._taps)
        padded = np.concatenate([self._history, symbols], dtype=np.complex64)
        self._history = padded[count:]
        windows = sliding_window_view(padded, taps, axis=0).reshape(-1, taps)
        phases = np.ascontiguousarray(windows) @ self._taps
        samples: Complex = phases.reshape(count, streams, -1).swapaxes(1, 2).reshape(-1, streams)
        return samples
