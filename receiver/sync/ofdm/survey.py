"""What samples show of an OFDM signal without a lock: its neighbours, and its rate."""

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from irs_link.arrays import Complex
from receiver.sync.conditioner import PASSBAND, STOPBAND
from receiver.sync.guesses import Guess, thinned
from receiver.sync.interface import Band
from receiver.sync.survey import power_spectrum

# Of the signal's power: about what the channel filter's own interference is.
_HARMFUL_LEAK = 2e-4
_OVER_FLOOR, _BINS_A_RATE, _AVERAGES = 3.0, 32, 32
# The prefixes' peak of the autocorrelation, in power over its median, and how far off it may lie.
_PEAK_OVER_NOISE, _WIDTH_ERROR = 25.0, 0.2


def has_neighbour(samples: Complex, guess: Guess, subcarriers: int) -> bool:
    """Whether anything outside the band would leak into the transforms, or hide a preamble."""
    if guess.step <= 2 * STOPBAND:
        return False
    bins = 1 << int(np.ceil(np.log2(_BINS_A_RATE * guess.step)))
    powers = power_spectrum(thinned(samples, bins, _AVERAGES), bins).sum(axis=0)
    powers[bins // 2 - 1 : bins // 2 + 2] = powers[bins // 2 + 2]  # DC
    centre = -guess.carrier if guess.mirrored else guess.carrier
    away = np.abs((np.arange(bins) / bins - centre) % 1 - 0.5) * guess.step
    beside, signal = away > STOPBAND, powers[away < PASSBAND].sum()
    excess = np.maximum(
        powers[beside] - _OVER_FLOOR * np.partition(powers, bins // 8)[bins // 8], 0
    )
    # A rectangular window's side lobes, summed over the subcarriers.
    leak = excess @ (1 / (2 * np.pi**2 * subcarriers * (away[beside] ** 2 - PASSBAND**2)))
    return bool(leak > _HARMFUL_LEAK * signal or excess.sum() > signal / 4)


def ofdm_rate_in(subcarriers: int, samples: Complex, band: Band) -> float | None:
    """Symbol periods a sample. Each prefix comes again one transform later."""
    expected, size = 2 * PASSBAND * subcarriers / band.width, next_fast_len(len(samples))
    half = min(int(0.55 * band.width * size), size // 2 - 1)
    if len(samples) < 4 * expected or half < 64:
        return None
    lines = fft(samples.T, size)[:, (round(band.centre * size) + np.arange(-half, half + 1)) % size]
    powers = np.sum(np.square(np.abs(lines), dtype=float), axis=0)
    powers = np.minimum(powers, 4 * np.quantile(powers, 0.75)) * np.hanning(len(powers)) ** 0.5
    fine = next_fast_len(8 * len(powers))
    low, high = (int(expected * (1 + sign * _WIDTH_ERROR) * fine / size) for sign in (-1, 1))
    near = np.abs(ifft(powers, fine)[low:high])
    at = int(near[1:-1].argmax()) + 1
    before, best, after = near[at - 1 : at + 2].tolist()
    if not best**2 > _PEAK_OVER_NOISE * np.median(near) ** 2 or 2 * best <= before + after:
        return None
    lag = (low + at + 0.5 * (after - before) / (2 * best - before - after)) * size / fine
    return float(subcarriers / lag)
