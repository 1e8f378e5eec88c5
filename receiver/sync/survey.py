"""What samples show without a lock: their spectrum, the band of a signal, and its symbol rate."""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irs_link.arrays import Complex, Integers, Real
from irs_link.phy.pulse import ROLLOFF
from receiver.sync.interface import Band

# Where a band's flat top ends and where its skirt does, in widths from its centre.
_TOP, _FOOT = (1 - ROLLOFF) / 2, (1 + ROLLOFF) / 2
_NARROWEST_BINS, _WIDEST = 7, 0.73
# A median over this many bins removes the main lobe of a tone.
_SPIKE_BINS = 7
_STANDARD_ERRORS, _LEAST_SNR = 7.0, 0.15
# Noise through a radio's own filter is centred, and at least this wide.
_PASSBAND = 0.45
_LINE_OVER_NOISE = 18.0


def power_spectrum(samples: Complex, bins: int) -> Real:
    """(M, bins) averaged periodogram of (T, M) samples, which sums to their mean power.

    Bin `bins // 2` is zero frequency.
    """
    length = min(bins, len(samples))
    if not length:
        return np.zeros((samples.shape[1], bins))
    window = np.hanning(length + 2)[1:-1].astype(np.float32)
    segments = samples[: len(samples) // length * length].T.reshape(samples.shape[1], -1, length)
    lines = np.fft.fft(np.multiply(segments, window, order="C"), bins, norm="ortho")
    power = np.square(np.abs(lines), dtype=float).mean(axis=1)
    spectrum: Real = np.fft.fftshift(power, axes=1) / float(window @ window)
    return spectrum


def find_band(spectrum: Real, or_passband: bool = False) -> Band | None:
    """The strongest band shaped like our pulses in a (bins,) or (M, bins) `power_spectrum`.

    `or_passband` admits what may be only noise through the radio's filter.
    """
    power = np.atleast_2d(spectrum).sum(axis=0)
    bins, peak = len(power), float(power.max(initial=0))
    if bins < 4 * _NARROWEST_BINS or not 0 < peak < math.inf:
        return None
    power = power / peak + 1e-14
    scatter = _median(np.abs(np.log(power[2:] / power[:-2]))) + 1e-3
    wrapped = np.concatenate([power[-(_SPIKE_BINS // 2) :], power, power[: _SPIKE_BINS // 2]])
    power = np.sort(sliding_window_view(wrapped, _SPIKE_BINS))[:, _SPIKE_BINS // 2]

    # Every width at every centre: the mean level of the top, against that of the higher side.
    widths, top, foot, side = _trial_shapes(bins)
    sums = sliding_window_view(np.cumsum(np.tile(np.log(power), 3)), bins)
    inside = (sums[bins + top] - sums[bins - top - 1]) / (2 * top + 1)[:, None]
    above = sums[bins + foot + side - 1] - sums[bins + foot - 1]
    below = sums[bins - foot] - sums[bins - foot - side]
    beside = np.maximum(above, below) / side[:, None]
    needed = _STANDARD_ERRORS * scatter * np.sqrt(1 / (2 * top + 1) + 1 / side)
    stands_out = inside - beside > np.maximum(needed, math.log1p(_LEAST_SNR))[:, None]
    if not stands_out.any():
        return None
    excess = stands_out * (np.exp(inside) - np.exp(beside)) * widths[:, None]
    for _ in range(4):
        shape, centre = divmod(int(excess.argmax()), bins)
        if not excess[shape, centre]:
            break
        if band := _fit_band(power, centre, float(widths[shape]), scatter, or_passband):
            return band
        excess[:, (centre + np.arange(-top[shape], top[shape] + 1)) % bins] *= (
            np.abs(np.log(widths / widths[shape])) > 0.7
        )[:, None]
    return None


def symbol_period(samples: Complex) -> float | None:
    """Samples a symbol of our waveform in (T, M) samples, or None if they show no symbols.

    The band's width says roughly where |x|² has its spectral line, and the line says exactly.
    That takes about 1,000 symbols of a strong signal, or 8,000 at 0 dB.
    """
    for bins in (256, 1024, 4096):
        if len(samples) < 8 * bins:
            break
        band = find_band(power_spectrum(samples, bins), or_passband=True)
        if band and (rate := symbol_rate_in(samples, band)):
            return 1 / rate
    return None


def symbol_rate_in(samples: Complex, band: Band) -> float | None:
    """Symbols a sample of the signal in `band`, if its power has a line near the band's width."""
    size = 1 << math.ceil(math.log2(len(samples)))
    half = min(int(_FOOT * band.width * size), size // 2 - 1)
    offsets = np.arange(-half, half + 1)
    lines = np.fft.fft(samples.T, size)[:, (round(band.centre * size) + offsets) % size]
    heights = np.abs(lines).astype(float)
    if not (typical := _median(heights[:, half // 2 : -half // 2 or None].max(axis=0))) > 0:
        return None
    # Only the skirts overlap when shifted by the symbol rate. Tones in them are cut down.
    skirts = np.exp(-(((np.abs(offsets) / (band.width * size) - 0.47) / 0.2) ** 2))
    lines = lines * (skirts / np.maximum(heights, 4 * typical))
    length = 1 << math.ceil(math.log2(3.6 * half))
    envelope = (np.abs(np.fft.ifft(lines, length)) ** 2).sum(axis=0)
    fine = 4 * size
    heights = np.abs(np.fft.rfft(envelope - envelope.mean(), 4 * length))
    low = int(0.85 * band.width * fine)
    near = heights[low : int(1.15 * band.width * fine)]
    if len(near) < 64:
        return None
    at = int(near[1:-1].argmax()) + 1
    around = near[max(at - len(near) // 6, 0) : at + len(near) // 6]
    if near[at] ** 2 * math.log(2) <= _LINE_OVER_NOISE * _median(around) ** 2:
        return None
    before, best, after = near[at - 1 : at + 2].tolist()
    return float(low + at + 0.5 * (after - before) / (2 * best - before - after)) / fine


def _median(values: Real) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


@cache
def _trial_shapes(bins: int) -> tuple[Real, Integers, Integers, Integers]:
    """In bins: widths, their tops' and skirts' ends, and the noise to look at beside them."""
    count = math.ceil(4 * math.log2(_WIDEST * bins / _NARROWEST_BINS))
    widths = np.geomspace(_NARROWEST_BINS, _WIDEST * bins, count)
    side = np.maximum(np.minimum(0.3 * widths, bins - 2 * _FOOT * widths), 3)
    foot = np.minimum(np.ceil(_FOOT * widths), (bins - side) // 2)
    return widths, (_TOP * widths).astype(np.int64), foot.astype(np.int64), side.astype(np.int64)


def _keeps_falling(power: Real, beyond: Real, height: float) -> bool:
    """Whether a band is just the crown of a droop. `beyond` is in widths from its skirts' ends."""
    near, far = (power[(beyond >= start) & (beyond < start + 0.25)] for start in (0, 0.25))
    return _median(near) - _median(far) > 0.25 * height


def _fit_band(
    power: Real, centre: float, width: float, scatter: float, or_passband: bool
) -> Band | None:
    """Refine a guess in bins, by the area and centroid over the noise. None for another shape."""
    bins = len(power)
    for _ in range(4):
        offsets = (np.arange(bins) - centre + bins / 2) % bins - bins / 2
        away = np.abs(offsets)
        foot = min(_FOOT * width + 1, 0.48 * bins)
        top = float(power[away <= max(_TOP * width, 1)].mean())
        floor = _median(power[(away >= foot) & (away <= foot + 0.3 * width + 2)])
        if top < (1 + _LEAST_SNR) * floor:
            return None
        shape = (power[away < foot] - floor) / (top - floor)
        width = float(shape.sum())
        if not 0.8 * _NARROWEST_BINS < width < 1.03 * _WIDEST * bins:
            return None
        centre += float(shape @ offsets[away < foot]) / width
    skirt = np.clip((away[away < foot] / width - _TOP) / ROLLOFF, 0, 1)
    misfit = float(np.mean((shape - np.cos(np.pi / 2 * skirt) ** 2) ** 2))
    from_noise = 0.4 * (scatter * top / (top - floor)) ** 2
    frequency = ((centre - bins // 2) / bins + 0.5) % 1 - 0.5
    if not or_passband and abs(frequency) < 0.03:
        # Echoes ripple a real signal, so only what could be the radio's filter must fit closely.
        if width > _PASSBAND * bins:
            if width > _WIDEST * bins or misfit > from_noise + 0.001:
                return None
        elif _keeps_falling(power, (away - foot) / width, top - floor):
            return None
    if misfit > from_noise + 0.08:
        return None
    return Band(frequency, width / bins, 10 * math.log10(top / floor - 1))
