"""Finds the delays at which a training has energy. All else is noise, which shows its level."""

import cmath
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from irs_link.phy.ofdm.grid import Grid

_STEPS_A_PERIOD = 2
# In periods of the symbol rate: how far around a clear echo faint ones are looked for.
_MARGIN = 2
# These keep the time linear in F, and leave most of the band's dimensions to show the noise.
_MOST_STEPS, _MOST_SHARE = 160, 0.6
_LEAST_EIGENVALUE = 1e-7
_STANDS_OUT = 4.0
_SAMPLED_COLUMNS = 32
# The front end works in single precision.
_LEAST_NOISE = 1e-14


class DelaySpace(NamedTuple):
    """The span of the responses of T delays, which has L dimensions."""

    frequencies: Real
    """(F,) as shares of the symbol rate."""
    delays: Real
    """(T,) in periods of the symbol rate."""
    basis: Complex
    """(F, L), orthonormal."""

    def responses(self, delays: Real) -> tuple[Complex, Complex]:
        """(K, L) for K delays, and their derivatives."""
        slopes = 2j * np.pi * self.frequencies
        conjugates = _phasors(np.array(delays, float), self.frequencies)
        return (conjugates @ self.basis).conj(), (conjugates * slopes @ self.basis).conj()


class DelaySplit(NamedTuple):
    space: DelaySpace
    inside: Complex
    """(L, C): the coordinates in `space`."""
    outside: Complex | None
    """(F, C): whatever stands out of the noise at other delays."""
    noise: float
    """The variance of one value."""


def split_by_delay(grid: Grid, values: Complex) -> DelaySplit:
    """For (F, C) values of about unit size, in white noise."""
    space = _span(grid.frequencies, _occupied_delays(grid, values))
    inside = space.basis.conj().T @ values
    # This transform ignores the gaps in the band, which blurs it but makes it unitary.
    rest = np.fft.ifft(values - space.basis @ inside, axis=0, norm="ortho")
    shares = 1 - np.sum(np.abs(np.fft.ifft(space.basis, axis=0, norm="ortho")) ** 2, axis=1)
    powers, count = _mean_powers(rest), values.shape[1]
    clear = shares >= np.median(shares)
    noise = _floor(powers[clear] / shares[clear], count)
    noise = max(min(noise, _noise_bound(rest, len(rest) - len(inside))), _LEAST_NOISE)
    expected = noise * shares.clip(0)
    kept = powers > expected * _threshold(count)
    if not (kept & clear).any() and powers.sum() < expected.sum() * _threshold(rest.size // 4):
        return DelaySplit(space, inside, None, noise)
    rest *= (kept * (1 - expected / (powers + 1e-300)))[:, None]
    outside = np.fft.fft(rest, axis=0, norm="ortho")
    outside -= space.basis @ (space.basis.conj().T @ outside)
    return DelaySplit(space, inside, outside, noise)


def _occupied_delays(grid: Grid, values: Complex) -> Real:
    size, count = grid.symbol.size * _STEPS_A_PERIOD, len(values)
    spectrum = np.zeros((size, values.shape[1]), np.complex64)
    # The taper keeps a strong path's sidelobes from passing for echoes.
    spectrum[grid.used[grid.data]] = values * np.kaiser(count, 4)[:, None]
    powers = _mean_powers(np.fft.ifft(spectrum, axis=0))
    least = min(_floor(powers, values.shape[1]) * _threshold(values.shape[1]), powers.max())
    reach = range(-_MARGIN * _STEPS_A_PERIOD, _MARGIN * _STEPS_A_PERIOD + 1)
    nearby = np.max([np.roll(powers, step) for step in reach], axis=0)
    most = min(_MOST_STEPS, int(_MOST_SHARE * count))
    steps = np.lexsort((-powers, -nearby))[: min(most, np.count_nonzero(nearby >= least))]
    return np.sort((steps + size // 2) % size - size // 2) / _STEPS_A_PERIOD


def _span(frequencies: Real, delays: Real) -> DelaySpace:
    responses = _phasors(-delays, frequencies).T
    energies, mixes = np.linalg.eigh(responses.conj().T @ responses)
    kept = energies > _LEAST_EIGENVALUE * energies[-1]
    return DelaySpace(frequencies, delays, responses @ (mixes[:, kept] / np.sqrt(energies[kept])))


@kernel
def _phasors(delays: Real, frequencies: Real) -> Complex:
    """(K, F): exp(2πj·delay·frequency). Evenly spaced frequencies take no sines."""
    phasors, spacing = np.empty((len(delays), len(frequencies)), np.complex128), np.inf
    for f in range(1, len(frequencies)):
        spacing = min(spacing, frequencies[f] - frequencies[f - 1])
    for k in range(len(delays)):
        turn = cmath.rect(1.0, 2 * np.pi * delays[k] * spacing)
        for f in range(len(frequencies)):
            if f and frequencies[f] - frequencies[f - 1] < (1 + 1e-9) * spacing:
                phasors[k, f] = phasors[k, f - 1] * turn
            else:
                phasors[k, f] = cmath.rect(1.0, 2 * np.pi * delays[k] * frequencies[f])
    return phasors


def _noise_bound(rest: Complex, freedom: int) -> float:
    """A strong echo's sidelobes can cover all delays. Unlike noise, they have a low rank."""
    count = max(min(_SAMPLED_COLUMNS, rest.shape[1], freedom // 2), 1)
    columns = rest[:, np.arange(count) * rest.shape[1] // count]
    energies = np.linalg.eigvalsh(columns.conj().T @ columns)
    median = float(energies[(count - 1) // 2]) / (freedom - count / 3)
    return median * _threshold(count * freedom // 2)


def _mean_powers(rows: Complex) -> Real:
    return np.array(np.vecdot(rows, rows).real / rows.shape[1], float)


def _floor(powers: Real, count: int) -> float:
    """The mean of those that are noise, from the median. Each is a mean of `count` squares."""
    return float(np.median(powers)) / (1 - 1 / (3 * count))


def _threshold(count: int) -> float:
    """What the mean of `count` squares of unit noise hardly ever exceeds."""
    return float((1 + _STANDS_OUT / 3 / max(count, 1) ** 0.5) ** 3)
