"""What an OFDM link shows over delay and frequency. Delays are in periods of the symbol rate."""

import msgspec
import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Real
from receiver.results import Detection
from receiver.sync.interface import Band, WideView
from receiver.sync.survey import find_band

# The used subcarriers' share of the symbol rate.
_WIDTH = 242 / 256
# A prefix is long enough once what it lets through is this share of the noise, or of the signal.
_HARMLESS_BESIDE_NOISE, _HARMLESS = 0.02, 1e-5
_WIDEST_SIGNAL = 0.55


class DelayProbe(msgspec.Struct):
    spread: float
    """RMS."""
    span: float
    """The prefix that would make the echoes harmless."""
    interference: float
    """What echoes beyond the present prefix add, as a share of the signal."""
    snr: float
    may_be_longer: bool
    """Whether the echoes are so late that the preamble cannot show them all."""


def probe_delays(view: WideView, config: LinkConfig) -> DelayProbe:
    """The preamble's taper blurs each echo, so what it would make of a single path is taken off."""
    delays, size = view.delays, config.waveform.subcarriers or 1
    pairs = config.arrays.bs_antennas * config.arrays.ue_antennas
    floor = np.percentile(view.profile, 25) / (1 - 0.71 / pairs**0.5)
    echoes = np.where(view.profile > (1 + 8 / pairs**0.5) * floor, view.profile - floor, 0)
    echoes[view.profile.argmax()] = view.profile.max() + 1e-300
    echoes /= echoes.sum()
    mean = float(delays @ echoes)
    offsets = _WIDTH * (delays - mean)
    blur = (np.sinc(offsets) + (np.sinc(offsets - 1) + np.sinc(offsets + 1)) / 2) ** 2
    blur /= blur.sum()
    period = delays[1] - delays[0]
    leaks = (_least_overhang(echoes) - _least_overhang(blur)) * 2 * period / size
    harmless = max(_HARMLESS_BESIDE_NOISE / (view.snr + 1e-9), _HARMLESS)
    span = float(period * np.argmax(leaks <= harmless))
    return DelayProbe(
        spread=max(float((delays - mean) ** 2 @ (echoes - blur)), 0) ** 0.5,
        span=span,
        interference=max(
            float(np.interp(config.cyclic_prefix / period, range(len(leaks)), leaks)), 0
        ),
        snr=view.snr,
        may_be_longer=bool(span > np.ptp(delays) / 5),
    )


def _least_overhang(powers: Real) -> Real:
    """For each length of prefix, in its best place: the mean distance by which echoes miss it.

    An echo that misses it by d leaks 2·d/N of its power into other symbols and subcarriers.
    """
    before = np.concatenate([[0], powers.cumsum().cumsum()[:-1]])
    after = np.concatenate([powers[::-1].cumsum().cumsum()[-2::-1], [0]])
    count = len(powers)
    return np.array([np.min(before[: count - length] + after[length:]) for length in range(count)])


def subcarrier_powers(found: Detection, subcarriers: int) -> Real:
    """(2, F): the signal per antenna and the noise, each summed over a frame's valid blocks."""
    channels = found.channel
    if found.coded is not None and found.coded.scheme is not None:
        channels = channels * found.coded.scheme.amplitudes
    signal = np.sum(np.abs(channels) ** 2, axis=(1, 2)) / channels.shape[1]
    both = np.where(found.valid, [signal, found.noise_variance], 0)
    return np.array(np.nan_to_num(both, posinf=0).reshape(2, -1, subcarriers).sum(axis=1))


def band_of_ofdm(spectrum: Real, samples_per_symbol: float) -> Band | None:
    """In an (M, bins) spectrum: our own band, whatever echoes do to its top, or else any other."""
    power = spectrum.sum(axis=0)
    away = np.abs(np.arange(len(power)) / len(power) - 0.5) * samples_per_symbol
    inside, beside = power[away < 0.45], power[(away > 0.52) & (away < 0.65)]
    rim = power[(away > 0.38) & (away < 0.45)]
    # A narrower signal's sidelobes also fall from the rim outwards.
    fills_rim = len(rim) and rim.mean() > 0.05 * inside.mean()
    if len(beside) and fills_rim and min(np.median(inside), rim.mean()) > 1.3 * beside.mean() > 0:
        snr = np.median(inside) / np.median(beside) - 1
        return Band(0.0, 1 / samples_per_symbol, float(10 * np.log10(max(snr, 0.1))))
    band = find_band(spectrum, or_passband=True)
    if band is None or (band.width > _WIDEST_SIGNAL and abs(band.centre) < 0.03):
        return None  # noise through the radio's filter looks like that
    return Band(band.centre, band.width / _WIDTH, band.snr_db)
