"""Finds an OFDM preamble at any level, time and carrier offset, and reads it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, ifft

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.digest import layout_digest
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.ofdm.preamble import SYMBOLS, Preamble
from irs_link.phy.preamble import CODED_SYMBOLS, HEADER_BITS, code_outputs, read_header
from receiver.sync.acquire import decode_header
from receiver.sync.interface import WideView
from receiver.sync.ofdm.analysis import Timing, spectra, windows_at
from receiver.sync.sample_buffer import SampleBuffer

# The odds against noise passing for two equal halves, and for the first two symbols, in nats.
_HALVES_NATS, _SYMBOLS_NATS = 13.0, 16.0
# Of the channel's power: a prefix's place is as good as the best while it loses no more.
_SAME_COVER = 0.002
_TALLEST = 4.0


class Reading(NamedTuple):
    frame: int | None
    """None if the header failed."""
    share: float
    """How alike the first two symbols were, from 0 to 1."""
    timing: Timing
    view: WideView
    noise: float


class Acquisition:
    """`step` is the samples in a period of the symbol rate."""

    def __init__(self, config: LinkConfig, step: float, buffer: SampleBuffer) -> None:
        self._buffer, self._step, self._prefix = buffer, step, config.cyclic_prefix * step
        self._preamble = preamble = Preamble(config)
        self._digest, self._outputs = layout_digest(config, on_air=True), code_outputs()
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
        self._combs = preamble.antennas == np.arange(self._streams)[:, None]
        self._taper = np.hanning(len(preamble.used) + 2)[1:-1]
        places = preamble.used * grid.symbol.size / preamble.symbol.size
        width = max(
            grid.band_centres[1] - grid.band_centres[0],
            2 * self._streams * places[-1] / preamble.used[-1],
        )
        weights = (1 - np.abs(places - grid.band_centres[:, None, None]) / width).clip(
            1e-9
        ) * self._combs
        self._band_weights = weights / weights.sum(axis=-1, keepdims=True) / self._streams**0.5
        self._first_two = np.zeros(self._size, complex)
        self._first_two[preamble.used] = preamble.covers[0].conj() * preamble.covers[1]

    def warm_up(self) -> None:
        self._header(np.ones(CODED_SYMBOLS, complex))

    def candidates(self, start: int, count: int) -> list[Timing]:
        """Places from `start` on where two halves are alike. It reads `reach` beyond `count`."""
        half, span = self._size // 2, self._span
        samples = windows_at(self._buffer, np.array([start]), count + span + half)[0].astype(
            complex
        )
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
            found.append(Timing(start + best, self._step, float(np.angle(sums[best])) / half))
            likeness[max(best - self._size, 0) : best + self._size] = 0
        return sorted(found, key=lambda timing: timing.position)

    def read(self, timing: Timing, dc: Complex, knows_carrier: bool) -> Reading | None:
        """The preamble near `timing`, if there is one. Its own estimates come with it."""
        preamble, size, timing = self._preamble, self._size, replace(timing, early=self._lead / 2)
        starts = timing.starts(preamble.symbol, 0, SYMBOLS)
        if not knows_carrier:
            first, second = spectra(
                self._buffer,
                timing,
                starts[:2],
                size,
                np.fft.fftfreq(size, 1 / size).astype(int),
                dc,
            ).astype(complex)
            matches = np.abs(ifft(fft(np.vecdot(first.T, second.T)) * fft(self._first_two).conj()))[
                ::2
            ]
            timing.spin += 2 * np.pi * np.fft.fftfreq(size)[2 * matches.argmax()]
        seen = spectra(self._buffer, timing, starts, size, preamble.used, dc).astype(complex)
        seen *= len(preamble.used) ** 0.5 / size
        is_even = preamble.used % 2 == 0
        # A tone must not outweigh the other subcarriers.
        sizes = np.abs(seen)
        seen *= np.minimum(_TALLEST * np.quantile(sizes[1:], 0.75) / (sizes + 1e-150), 1)
        noise = float(np.mean(np.abs(seen[0][:, ~is_even]) ** 2))
        first, second, third = seen * preamble.covers.conj()[:, None]
        product = np.vdot(first, second)
        share = float(
            abs(product) / (np.linalg.norm(first) * np.linalg.norm(second[:, is_even]) + 1e-150)
        )
        if not share**2 * second[:, is_even].size > _SYMBOLS_NATS:
            return None
        turn = np.angle(product)
        timing.spin += float(turn) / (starts[1] - starts[0])
        mean_delay, timing.early, view = self._delays(second, noise)
        timing.advance(mean_delay)
        frame = self._header(np.vecdot(second.T, third.T) * np.exp(-1j * turn))
        return Reading(frame, share, timing, view, noise)

    def _header(self, products: Complex) -> int | None:
        soft = (
            np.pad(products, (0, -len(products) % CODED_SYMBOLS))
            .reshape(-1, CODED_SYMBOLS)
            .sum(axis=0)
        )
        symbols = np.append(1, soft / (np.abs(soft).max() + 1e-300))[None]
        bits = decode_header(symbols, np.ones_like(symbols), 1, self._outputs, CODED_SYMBOLS)
        return read_header(bits[:HEADER_BITS], self._digest)

    def _delays(self, channel: Complex, noise: float) -> tuple[float, float, WideView]:
        """From (M, used): the mean delay in samples, `Timing.early`, and what observers may see."""
        used, size, prefix = self._preamble.used, self._size, round(self._prefix)
        combs = np.zeros((self._streams, len(channel), size), complex)
        combs[..., used] = self._combs[:, None] * channel * self._taper
        # Each comb repeats the profile, so only one repetition around the strongest delay counts.
        period, powers = (
            size // max(2 * self._streams * (self._streams > 1), 1),
            np.sum(np.abs(ifft(combs)) ** 2, axis=(0, 1)),
        )
        near = np.arange(-self._lead, self._lead + 1)
        delays = near[powers[near].argmax()] + np.arange(period) - period // 3
        floor = noise * len(channel) * np.sum(self._taper**2) / size**2
        profile = powers[delays % size]
        clear = np.where(
            profile > (1 + 8 / (len(channel) * self._streams) ** 0.5) * floor, profile - floor, 0
        )
        clear[profile.argmax()] = profile.max() + 1e-300
        mean = float(np.average(delays, weights=clear))
        covered = _moving_sums(np.pad(clear, prefix), prefix + 1)
        good = np.flatnonzero(covered >= covered.max() - _SAME_COVER * clear.sum())
        first = delays[0] - prefix + good[len(good) // 2]
        level = channel * np.exp(2j * np.pi * used * mean / size)
        view = WideView(
            channels=np.einsum("bqk,mk->bmq", self._band_weights, level),
            delays=(delays - first) / self._step,
            profile=profile,
            beyond_prefix=float(max(1 - covered.max() / clear.sum(), 0)),
            snr=max(float(np.mean(np.abs(channel) ** 2)) / (noise + 1e-300) - 1, 0.0),
        )
        return mean, mean - first, view


def _moving_sums(values: Real, length: int) -> Real:
    sums = np.concatenate([[0], values.cumsum()])
    return np.array(sums[length:] - sums[:-length])
