"""Applies a channel that is known by frequency to a stream of samples."""

import math

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.phy.pulse import ROLLOFF

# A fractional delay needs samples from both sides, and more of them the fuller the sampled band is.
_LATENCY, _LATENCY_OF_OFDM, _LATENCY_OF_A_FULL_BAND = 4, 8, 20
_FULLEST_BAND = 0.475


class EchoFilter:
    """For delays from 0 to `longest` periods of the symbol rate. Its output is a little late."""

    def __init__(self, config: LinkConfig, longest: float) -> None:
        step, latency, edge = config.waveform.samples_per_symbol, _LATENCY, (1 + ROLLOFF) / 2
        if config.ofdm:
            latency = _LATENCY_OF_OFDM if step > 1 else _LATENCY_OF_A_FULL_BAND
            edge = min(0.5, _FULLEST_BAND * step)
        delays = np.arange(-latency, math.ceil(longest * step) + latency + 1) / step
        self.frequencies: Real = np.linspace(-edge, edge, math.ceil(4 * edge * np.ptp(delays)) + 8)
        """(F,) shares of the symbol rate, across the signal's band."""
        turns = np.exp(-2j * np.pi * np.outer(self.frequencies, delays))
        self._fit = np.linalg.pinv(turns, rcond=1e-4)
        self._tail = np.zeros((len(delays) - 1, config.arrays.bs_antennas), np.complex64)

    def reset(self) -> None:
        self._tail = np.zeros_like(self._tail)

    def carry(self, sent: Complex, responses: Complex, picks: Integers, edges: Integers) -> Complex:
        """(T, M) from (T, Q). From `edges[i]` on, W is the (F, M, Q) `responses[picks[i]]`."""
        from scipy.fft import fft, ifft, next_fast_len  # SciPy takes a while to import

        count, reach = len(sent), len(self._tail)
        out = np.zeros((count + reach, self._tail.shape[1]), np.complex64)
        out[:reach] = self._tail
        for pick, start, stop in zip(picks, edges, edges[1:], strict=False):
            if (length := stop - start) > 0:
                taps = np.tensordot(self._fit, responses[pick], 1).astype(np.complex64)
                size = next_fast_len(int(length) + reach)
                heard = np.einsum(
                    "fmq,fq->fm", fft(taps, size, axis=0), fft(sent[start:stop], size, axis=0)
                )
                out[start : stop + reach] += ifft(heard, axis=0)[: length + reach]
        self._tail = out[count:]
        return out[:count]
