"""Which subcarrier carries what, and how a symbol becomes samples."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real, frozen
from irs_link.config import LinkConfig
from irs_link.phy.prbs import prbs

_SIGNS_START = 1 << 22


class Numerology(NamedTuple):
    """Of one kind of OFDM symbol. Lengths are in periods of the symbol rate."""

    size: int
    prefix: int

    @property
    def length(self) -> int:
        return self.size + self.prefix

    @property
    def used(self) -> Integers:
        """The subcarriers between the guard bands, by frequency, without the one at the centre."""
        side = np.arange(1, self.size * 121 // 256 + 1)
        return np.concatenate([-side[::-1], side])

    def synthesise(self, values: Complex, step: int) -> Complex:
        """(T·length·step, Q) complex64 samples from (T, used, Q). Unit power stays unit power."""
        from scipy.fft import ifft  # SciPy takes a while to import

        count, used, streams = values.shape
        spectra = np.zeros((count, self.size * step, streams), np.complex64)
        spectra[:, self.used] = values * used**-0.5
        samples = ifft(spectra, axis=1, norm="forward", overwrite_x=True)
        ends = samples[:, (self.size - self.prefix) * step :]
        return np.concatenate([ends, samples], axis=1).reshape(-1, streams)


class Grid:
    """A frame's training and blocks, over time and frequency."""

    def __init__(self, config: LinkConfig) -> None:
        assert config.waveform.subcarriers is not None
        self.symbol = Numerology(config.waveform.subcarriers, config.cyclic_prefix)
        self.used, count = self.symbol.used, config.pilot_subcarriers
        self.pilots: Integers = (2 * np.arange(count) + 1) * len(self.used) // (2 * count)
        """The places in `used` of the pilot subcarriers."""
        self.data: Integers = np.delete(np.arange(len(self.used)), self.pilots)
        """And those of the F that carry blocks."""
        self.frequencies: Real = self.used[self.data] / self.symbol.size
        """(F,) as shares of the symbol rate."""
        self.band_centres: Real = np.linspace(self.used[0], self.used[-1], config.precoder_shape[0])
        """The subcarriers, whole or not, for which the precoders are given."""
        self._longest = max(config.training_symbols, config.frame.blocks * config.block_symbols)

    @cached_property
    def signs(self) -> Real:
        """(T, used) ±1, afresh for each training and for each frame's blocks. Without them, equal
        pilots would add up to a pulse."""
        bits = prbs(_SIGNS_START, self._longest * len(self.used))
        return frozen(1 - 2 * bits.reshape(self._longest, -1).astype(np.float32))

    @cached_property
    def band_weights(self) -> Real:
        """(used, bands): each subcarrier's share in the two nearest precoders."""
        centres = self.band_centres
        return frozen(
            (1 - np.abs(self.used[:, None] - centres) / (centres[1] - centres[0])).clip(0)
        )

    def precoders(self, by_band: Complex) -> Complex:
        """(used, Q, Q) from (bands, Q, Q). They are interpolated, so that W·P stays smooth."""
        between = np.tensordot(self.band_weights, by_band, 1)
        powers, wanted = (np.sum(np.abs(each) ** 2, axis=(1, 2)) for each in (between, by_band))
        return np.array(
            between * np.sqrt(self.band_weights @ wanted / (powers + 1e-30))[:, None, None]
        )
