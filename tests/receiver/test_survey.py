import numpy as np
import pytest
from scipy.signal import butter, firwin, lfilter

from irs_link.phy.pulse import root_raised_cosine
from receiver.sync.survey import find_band, power_spectrum, symbol_period
from tests.scenes import gaussian


def pulses(rng, period, centre, snr_db, symbols):
    """(T, 2) samples of random symbols, with a DC spike and a tone."""
    time = np.arange(int(symbols * period))
    nearby = (time / period).astype(int)[:, None] + np.arange(-6, 7)
    sent = 1j ** rng.integers(4, size=symbols + 7)
    signal = (sent[nearby] * root_raised_cosine(time[:, None] / period - nearby)).sum(axis=1)
    signal = signal * np.exp(2j * np.pi * centre * time) + 2 + np.exp(2.5j * time)
    return (
        signal[:, None] * [1, 1j]
        + gaussian(rng, len(time), 2) * (period / 10 ** (snr_db / 10)) ** 0.5
    )


def test_spectrum_sums_to_the_power_and_has_zero_in_the_middle(rng):
    samples = (
        gaussian(rng, 20_000, 3)
        + np.array([0, 2, 3]) * np.exp(0.5j * np.pi * np.arange(20_000))[:, None]
    )
    spectrum = power_spectrum(samples, 64)
    assert spectrum.sum(axis=1) == pytest.approx([1, 5, 10], rel=0.03)
    assert spectrum[2].argmax() == 32 + 16


@pytest.mark.parametrize(
    ("period", "centre", "snr_db", "symbols"),
    [
        (1.42, 0, 20, 4000),
        (2, 0.45, 10, 4000),
        (4, -0.22, 0, 10_000),
        (9.6, 0.01, 30, 2000),
        (130, 0.3, 15, 1200),
    ],
)
def test_band_and_period_are_measured(rng, period, centre, snr_db, symbols):
    samples = pulses(rng, period, centre, snr_db, symbols)
    band = find_band(power_spectrum(samples, 256 if period < 30 else 4096))
    assert band.centre == pytest.approx(centre, abs=0.03 / period)
    assert band.width == pytest.approx(1 / period, rel=0.08)
    assert band.snr_db == pytest.approx(snr_db, abs=1.5)
    assert symbol_period(samples) == pytest.approx(period, rel=0.2 / symbols)


@pytest.mark.parametrize(
    "passband",
    [([1], [1]), (firwin(41, 0.8), [1]), (firwin(31, 0.7), [1]), butter(4, 0.75), ([1, 0.4], [1])],
)
@pytest.mark.parametrize("tone", [0, 1, 300])
def test_noise_spikes_and_passbands_are_no_signal(rng, passband, tone):
    samples = lfilter(*passband, gaussian(rng, 40_000, 2), axis=0) + 0.03 * gaussian(rng, 40_000, 2)
    samples += tone * (1 + np.exp(0.7j * np.arange(40_000)))[:, None]
    assert find_band(power_spectrum(samples, 256)) is None
    assert symbol_period(samples) is None


def test_silence_is_no_signal():
    assert find_band(power_spectrum(np.zeros((100, 1), complex), 256)) is None
    assert symbol_period(np.zeros((5000, 1), complex)) is None
