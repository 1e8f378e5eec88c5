"""How far the transmit antennas are out of step. Delays are in periods of the symbol rate."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.pulse import ROLLOFF

_STEPS_A_SYMBOL, _MOST_PATTERNS = 8, 4
# A delay of its own for each antenna must leave this share, at most, of what a common one leaves.
_MOST_LEFT = 0.5
# What an antenna must explain, in noise variances for each receiving antenna. Noise gives about 7.
_LEAST_EVIDENCE = 20.0
# An antenna's strongest delay, over the mean of all. Noise gives under 3.
_LEAST_PEAK, _MOST_SHARED = 8.0, 0.05


def preamble_delays(received: Complex, sent: Complex) -> Real | None:
    """(Q,) from (M, L) and (Q, L) symbols, if the antennas plainly arrive at different times.

    Echoes are left over in either fit, so they are not taken for a skew.
    """
    length = sent.shape[1]
    padded = 2 * length
    delays = np.arange(-length // 2, length // 2, 1 / _STEPS_A_SYMBOL)
    spectra = np.fft.fft(sent, padded)
    # The raised cosine is wider than the symbol rate, so each bin stands for two frequencies.
    bins = np.arange(-padded, padded)
    pulse = np.cos(np.pi / 2 * np.clip((np.abs(bins / padded) - 0.5) / ROLLOFF + 0.5, 0, 1)) ** 2

    def delayed(by: Real) -> Complex:
        responses = pulse * np.exp(-2j * np.pi * by[:, None] * bins / padded)
        return np.fft.ifft(spectra * responses.reshape(len(by), 2, padded).sum(axis=1))[:, :length]

    def best_delays(heard: Complex) -> Real:
        cross = np.zeros((len(sent), len(heard), _STEPS_A_SYMBOL * padded), complex)
        cross[..., bins] = pulse * np.tile(np.fft.fft(heard, padded) * spectra.conj()[:, None], 2)
        power = np.sum(np.abs(np.fft.ifft(cross)) ** 2, axis=1)
        power = power[:, np.round(delays * _STEPS_A_SYMBOL).astype(int)]
        return np.array(delays[np.argmax(power / (length - np.abs(delays)), axis=1)])

    # Each antenna is sought again with the others taken away, since a strong one hides a weak one.
    own = best_delays(received)
    for antenna in [*range(len(sent))] * 2:
        templates = delayed(own)
        gains = np.delete(np.linalg.lstsq(templates.T, received.T)[0], antenna, axis=0)
        own[antenna] = best_delays(received - gains.T @ np.delete(templates, antenna, 0))[antenna]
    # Elsewhere, some antenna is sending what comes before or after its preamble.
    shared = slice(max(int(own.max()), 0) + 3, length + min(int(own.min()), 0) - 3)
    heard, templates = received[:, shared], delayed(own)[:, shared]
    if heard.shape[1] < length // 3:
        return None

    def left(templates: Complex) -> float:
        fit = np.linalg.lstsq(templates.T, heard.T)[0].T @ templates
        return float(np.sum(np.abs(heard - fit) ** 2))

    least = left(templates)
    common = min(left(delayed(np.full(len(own), at))[:, shared]) for at in (*own, own.mean()))
    weakest = min(left(np.delete(templates, antenna, 0)) for antenna in range(len(own))) - least
    is_plain = least < _MOST_LEFT * common and weakest * heard.shape[1] > _LEAST_EVIDENCE * least
    return own if is_plain else None


def subcarrier_delays(channels: Complex, config: LinkConfig) -> Real | None:
    """(Q,) from an OFDM training's (F·M, Q, P) channels, if the antennas plainly differ."""
    grid, streams = Grid(config), channels.shape[1]
    size, subcarriers = grid.symbol.size, grid.used[grid.data]
    some = channels[..., :_MOST_PATTERNS].swapaxes(1, 2).reshape(len(subcarriers), -1, streams)
    spectra = np.zeros((_STEPS_A_SYMBOL * size, *some.shape[1:]), complex)
    spectra[subcarriers] = some
    profiles = np.sum(np.abs(np.fft.ifft(spectra, axis=0)) ** 2, axis=1)
    peaks, at = profiles.max(axis=0), profiles.argmax(axis=0)
    delays = ((at - at[0]) / _STEPS_A_SYMBOL + size / 2) % size - size / 2
    first, last = delays.argmin(), delays.argmax()
    # A late echo would leave each antenna some power at the other's delay.
    shared = max(profiles[at[first], last] / peaks[last], profiles[at[last], first] / peaks[first])
    is_plain = np.all(peaks > _LEAST_PEAK * profiles.mean(axis=0)) and shared < _MOST_SHARED
    return np.array(delays) if is_plain else None
