"""Finds an OFDM preamble at any level, time and carrier offset, and reads it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, ifft

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.ofdm.preamble import SYMBOLS, Preamble
from irs_link.phy.preamble import CODED_SYMBOLS
from receiver.sync.conditioner import Conditioner
from receiver.sync.guesses import Guess
from receiver.sync.interface import WideView
from receiver.sync.numbering import FrameNumbers
from receiver.sync.ofdm.analysis import Timing, spectra, windows_at
from receiver.sync.ofdm.preamble_fit import Delays, compare_symbols, place_prefix
from receiver.sync.sample_buffer import SampleBuffer

# The odds against noise passing for two equal halves, and for the first two symbols, in nats.
_HALVES_NATS, _SYMBOLS_NATS = 13.0, 16.0


class PreambleReading(NamedTuple):
    frame: int | None
    """None if the header failed."""
    share: float
    """How alike the first two symbols were, from 0 to 1."""
    timing: Timing
    view: Callable[[], WideView]
    """Made only if someone looks."""
    noise: float


class Acquisition:
    """`step` is the samples in a period of the symbol rate."""

    def __init__(self, config: LinkConfig, step: float) -> None:
        self.step, self._prefix = step, config.cyclic_prefix * step
        self._preamble = preamble = Preamble(config)
        self._size, self._lead = (
            round(preamble.symbol.size * step),
            round(preamble.symbol.prefix * step),
        )
        self._span = self._size // 2 + self._lead
        self._least_likeness = _HALVES_NATS * step / (self._span * config.arrays.bs_antennas)
        self.reach = round((preamble.length + 2 * preamble.symbol.prefix) * step) + 2
        """Samples from a preamble's supposed start that reading it may need."""
        self.stride = self._size
        """No two preambles are as near as this."""
        self._streams, grid = config.arrays.ue_antennas, Grid(config)
        combs = preamble.antennas == np.arange(self._streams)[:, None]
        taper = np.hanning(len(preamble.used) + 2)[1:-1]
        self._tapers = combs[:, None] * taper + 0j
        self._taper_gain = float(taper @ taper) / self._size**2
        self._scales = np.full((SYMBOLS, self._size), len(taper) ** 0.5 / self._size, np.float32)
        places = preamble.used * grid.symbol.size / preamble.symbol.size
        width = max(
            grid.band_centres[1] - grid.band_centres[0],
            2 * self._streams * places[-1] / preamble.used[-1],
        )
        weights = (1 - np.abs(places - grid.band_centres[:, None, None]) / width).clip(1e-9) * combs
        weights /= weights.sum(axis=-1, keepdims=True) * self._streams**0.5
        self._band_weights = weights.reshape(-1, len(places))
        self._numbers = FrameNumbers(config, step, np.ones((1, 1 + CODED_SYMBOLS), complex), 1)
        self._first_two = np.zeros(self._size, complex)
        self._first_two[preamble.used] = preamble.covers[0].conj() * preamble.covers[1]

    def warm_up(self) -> None:
        preamble, timing = self._preamble, Timing(0.0, self.step)
        starts, dc = timing.starts(preamble.symbol, 0, SYMBOLS), np.zeros(1, np.complex64)
        nothing = Conditioner(SampleBuffer(1, 1), self.step, Guess(self.step, False, 0))
        silence = spectra(nothing, timing, starts, self._size, dc)
        seen = silence.at(preamble.used, self._scales)[0] + 1
        channel, header, *_ = compare_symbols(seen, preamble.covers, preamble.used)
        self._delays(channel, 1.0)
        self._numbers.warm_up(header)

    def candidates(self, buffer: Conditioner, start: int, count: int) -> list[Timing]:
        """Places from `start` on where two halves are alike. It reads `reach` beyond `count`."""
        half, span = self._size // 2, self._span
        samples = windows_at(buffer, np.array([start]), count + span + half)[0].astype(complex)
        samples -= samples.mean(axis=0)
        powers, products = (
            np.vecdot(samples, samples).real,
            np.vecdot(samples[:-half], samples[half:]),
        )
        sums, energies = (
            _moving_sums(each, span)[:count] for each in (products, powers[:-half] + powers[half:])
        )
        likeness = 4 * np.abs(sums) ** 2 / (energies + 1e-9 * energies.max() + 1e-150) ** 2
        found: list[Timing] = []
        while len(found) < 4 and likeness[best := int(likeness.argmax())] > self._least_likeness:
            found.append(Timing(float(start + best), self.step, float(np.angle(sums[best])) / half))
            likeness[max(best - self._size, 0) : best + self._size] = 0
        return sorted(found, key=lambda timing: timing.position)

    def read(
        self, buffer: Conditioner, timing: Timing, dc: Complex, knows_carrier: bool
    ) -> PreambleReading | None:
        """The preamble near `timing`, if there is one. Its own estimates come with it."""
        preamble, size = self._preamble, self._size
        timing = Timing(timing.position, timing.step, timing.cfo, timing.phase, self._lead / 2)
        starts = timing.starts(preamble.symbol, 0, SYMBOLS)
        if not knows_carrier:
            pair = spectra(buffer, timing, starts[:2], size, dc)
            seen = pair.at(np.arange(size) - size // 2, self._scales)[0]
            products = np.fft.ifftshift(np.vecdot(seen[..., 0], seen[..., 1]))
            matches = np.abs(ifft(fft(products) * fft(self._first_two).conj()))[::2]
            timing.cfo += 2 * np.pi * np.fft.fftfreq(size)[2 * matches.argmax()]
        seen = spectra(buffer, timing, starts, size, dc).at(preamble.used, self._scales)[0]
        channel, header, noise, share, turn, nats = compare_symbols(
            seen, preamble.covers, preamble.used
        )
        if not nats > _SYMBOLS_NATS:
            return None
        timing.cfo += turn / float(starts[1] - starts[0])
        delays = self._delays(channel, noise)
        timing.early = delays.mean - delays.first
        timing.advance(delays.mean)
        view = partial(self._view, channel, noise, delays)
        return PreambleReading(
            self._numbers.read(header, timing.position), share, timing, view, noise
        )

    def _delays(self, channel: Complex, noise: float) -> Delays:
        """From (M, used)."""
        half, antennas = channel.shape[1] // 2, len(channel)
        combs = np.zeros((self._streams, antennas, self._size), complex)
        tapered = self._tapers * channel
        combs[..., -half:], combs[..., 1 : half + 1] = tapered[..., :half], tapered[..., half:]
        responses, floor = np.fft.ifft(combs, out=combs), noise * antennas * self._taper_gain
        return Delays(*place_prefix(responses, floor, self._lead, round(self._prefix)))

    def _view(self, channel: Complex, noise: float, delays: Delays) -> WideView:
        turns = np.exp(self._preamble.used * (2j * np.pi * delays.mean / self._size))
        level = np.multiply(channel.T, turns[:, None], order="C")
        channels = (self._band_weights @ level.view(float)).view(complex)
        power = float(np.vdot(channel, channel).real) / channel.size
        return WideView(
            channels=channels.reshape(-1, self._streams, len(channel)).swapaxes(1, 2),
            delays=delays.from_first / self.step,
            profile=delays.profile,
            beyond_prefix=delays.beyond_prefix,
            snr=max(power / (noise + 1e-300) - 1, 0.0),
        )


def _moving_sums(values: Real, length: int) -> Real:
    sums = np.concatenate([[0], values.cumsum()])
    return np.array(sums[length:] - sums[:-length])
