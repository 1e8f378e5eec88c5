"""Where else a signal may be, when it is not where it is expected."""

import math
from collections.abc import Callable, Iterator
from itertools import cycle
from typing import NamedTuple

from irs_link.arrays import Complex
from receiver.sync.interface import Band
from receiver.sync.survey import find_band, power_spectrum, symbol_rate_in

# In symbol rates. The stretches that neighbours cover overlap a little.
_SWEEP_SPACING = 0.1
# A measured rate this near to a known one is taken to be that one, with some clock error.
_SAME_RATE = 200e-6
_AVERAGES = 64
_PERIODS = 1.3, 300.0


class Guess(NamedTuple):
    step: float
    """Samples a symbol."""
    mirrored: bool
    carrier: float
    """In cycles a sample, after any mirroring."""

    def is_near(self, other: "Guess", symbol_rates: float) -> bool:
        apart = abs(math.remainder(self.carrier - other.carrier, 1)) * self.step
        return self[:2] == other[:2] and apart <= symbol_rates


def sweep(step: float) -> Iterator[Guess]:
    """Every carrier of the sampled band, from the middle outwards, then mirrored, without end."""
    count = math.ceil(step / _SWEEP_SPACING)
    carriers = sorted((math.remainder(n / count, 1) for n in range(count)), key=abs)
    return cycle([Guess(step, mirrored, at) for mirrored in (False, True) for at in carriers])


def known_step(measured: float, *known: float, tolerance: float = _SAME_RATE) -> float:
    """The first of `known` that agrees with `measured`, or else that."""
    return next((step for step in known if abs(measured / step - 1) < tolerance), measured)


def thinned(samples: Complex, bins: int, averages: int = _AVERAGES) -> Complex:
    """Enough segments for a spectrum, spread over all the samples."""
    segments = samples[: len(samples) // bins * bins].reshape(-1, bins, samples.shape[1])
    return segments[:: max(len(segments) // averages, 1)].reshape(-1, samples.shape[1])


class Scout:
    """Watches the spectrum, and says where it points.

    Following a pointer is costly, so a band that stays put is pointed at ever more rarely, down
    to once in `longest_rest` looks.
    """

    def __init__(
        self,
        step: float,
        longest_rest: int,
        rate_in: Callable[[Complex, Band], float | None] = symbol_rate_in,
    ) -> None:
        self._rate_in = rate_in
        self._given_step, self._longest_rest = step, longest_rest
        self._bins = max(256, 1 << math.ceil(math.log2(32 * step)))
        self.forget()

    def forget(self) -> None:
        self.band: Band | None = None
        self._followed: Band | None = None
        self._looks = self._next_pointing = 0

    def look(self, newest: Complex, recent: Complex, step: float) -> list[Guess]:
        """Take the (T, M) samples since the last look, a longer run, and the step in use."""
        self._looks += 1
        spectrum = power_spectrum(thinned(newest, self._bins), self._bins)
        self.band = band = find_band(spectrum)
        if band is not None and not self._is_followed(band):
            self._looks = self._next_pointing = 1
        if self._looks < self._next_pointing:
            return []
        self._next_pointing = self._looks + min(self._looks, self._longest_rest)
        # A signal at quite another rate may fill the radio's passband, or only a few bins.
        band = (
            band
            or find_band(spectrum, or_passband=True)
            or find_band(power_spectrum(recent, 8 * self._bins))
        )
        if band is None:
            return []
        self._followed = band
        rate = self._rate_in(recent, band)
        if rate and _PERIODS[0] < 1 / rate < _PERIODS[1]:
            steps = [known_step(1 / rate, self._given_step, step)]
        else:
            steps = [s for s in {self._given_step, step} if abs(band.width * s - 1) < 0.5]
        pointed = [
            Guess(s, mirrored, -band.centre if mirrored else band.centre)
            for s in steps
            for mirrored in (False, True)
        ]
        # The strongest band may be a neighbour, beside a signal with I and Q swapped.
        return [*pointed, Guess(step, True, 0.0)] if abs(band.centre) * step > 0.5 else pointed

    def _is_followed(self, band: Band) -> bool:
        known = self._followed
        return (
            known is not None
            and abs(math.remainder(band.centre - known.centre, 1)) < 0.1 * known.width
            and abs(band.width / known.width - 1) < 0.3
        )
