"""Turns a sampled frequency response into taps, which give it at any frequency."""

from typing import NamedTuple

import numpy as np

from irs_lab.channel.taps import Taps
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.config.settings import USUAL_SYMBOL_RATE

# In shares of the symbol rate: what a file must cover, and what is of any use.
_COVERED, _USEFUL = 0.45, 1.0
_FEWEST, _MOST = 4, 4096
_MOST_TRIALS = 2048
# Under the strongest delay. The taper's own sidelobes reach the first.
_WEAKEST_ECHO, _LEAST_NOISE = 1e-6, 1e-9
_STEPS_FOR_PROFILE, _FILLINGS = 16, 3


def shares_of_band(hertz: Real, config: LinkConfig) -> Real:
    """From the carrier. Frequencies with none below 0 lie about the radio's, or their middle."""
    rate, carrier = config.waveform.symbol_rate or USUAL_SYMBOL_RATE, config.radio.frequency_hz
    lowest, highest, centre = hertz.min(), hertz.max(), 0.0
    if lowest >= 0:
        centre = carrier if carrier and lowest < carrier < highest else (lowest + highest) / 2
    shares = (hertz - centre) / rate
    if len(np.unique(hertz)) < len(hertz):
        raise InputError("frequencies must all differ")
    near = np.sort(shares[np.abs(shares) <= _USEFUL])
    if not _FEWEST <= len(near) <= _MOST:
        raise InputError(
            f"{len(near):,} of its frequencies lie within waveform.symbol_rate = {rate:,.0f} of "
            f"the carrier, and it needs {_FEWEST} to {_MOST:,}; they are in hertz"
        )
    if min(-near[0], near[-1]) + np.median(np.diff(near)) < _COVERED:
        raise InputError(
            f"its frequencies reach from {lowest - centre:+,.6g} to {highest - centre:+,.6g} Hz, "
            f"but the link takes ±{rate / 2:,.0f}; lower waveform.symbol_rate. They are in hertz"
        )
    return np.array(shares)


def fit_taps(values: Complex, shares: Real) -> tuple[Taps, float]:
    """Wiener's interpolation of (steps, F, ...) `values`, by their own delay profile.

    Also returns the share of their power that the taps leave out.
    """
    order = np.argsort(shares)
    order = order[np.abs(shares[order]) <= _USEFUL]
    shares, unit = shares[order], np.abs(values).max() or 1.0
    rows = values[:, order].reshape(len(values), len(order), -1) / unit
    some = np.hstack(list(rows[:: -(-len(rows) // _STEPS_FOR_PROFILE)]))
    delays, fit = _interpolator(shares, _profile(some, shares))
    # Gaps, such as OFDM's pilots leave, give the profile false echoes until they are filled.
    if len(gaps := _gaps(shares)):
        for _ in range(_FILLINGS):
            filled = np.vstack([some, _turns(gaps, delays) @ fit @ some])
            delays, fit = _interpolator(shares, _profile(filled, np.append(shares, gaps)))
    gains = fit @ rows
    left = np.linalg.norm(rows - _turns(shares, delays) @ gains) / (np.linalg.norm(rows) + 1e-150)
    taps = Taps(unit * gains.reshape(len(rows), -1, *values.shape[2:]), delays[None])
    return taps, float(left**2)


class _Profile(NamedTuple):
    delays: Real
    """Those that stand out from the noise."""
    powers: Real
    noise: float
    """At each frequency."""


def _profile(columns: Complex, shares: Real) -> _Profile:
    """From (F, ·) responses."""
    width = np.ptp(shares)
    count = min(round(2 * width / np.median(np.diff(np.sort(shares)))), _MOST_TRIALS)
    taper = (
        np.cos(np.pi * (shares - shares.min() - width / 2) / (width + 2 * width / len(shares))) ** 2
    )
    strongest = 0.0
    # Sampling repeats the profile, so the second pass takes one repetition around its peak.
    for _ in range(2):
        delays = strongest + (np.arange(count) - count // 4) / (2 * width)
        seen = (_turns(shares, delays).conj().T * (taper / taper.sum())) @ columns
        powers = np.mean(np.abs(seen) ** 2, axis=1) + 1e-200
        strongest = delays[powers.argmax()]
    floor = np.percentile(powers, 10)
    if floor > 0.1 * powers.max():  # too few frequencies to show a floor
        floor = 0.0
    above_noise = floor * (1.5 + 60 / columns.shape[1] ** 0.7)
    kept = powers >= np.clip(above_noise, _WEAKEST_ECHO * powers.max(), powers.max())
    noise = max(floor * taper.sum() ** 2 / (taper @ taper), _LEAST_NOISE * powers.max())
    return _Profile(delays[kept], powers[kept], float(noise))


def _interpolator(shares: Real, profile: _Profile) -> tuple[Real, Complex]:
    """The taps' delays, and the (P, F) matrix that gives their gains."""
    turns = _turns(shares, profile.delays)
    normal = turns.conj().T @ turns + np.diag(profile.noise / profile.powers)
    return profile.delays, np.linalg.solve(normal, turns.conj().T)


def _gaps(shares: Real) -> Real:
    """The frequencies that an even spacing would add. None if that would be most of them."""
    counts = np.round(np.diff(shares) / np.median(np.diff(shares))).clip(1, _MOST).astype(int)
    if counts.sum() > 2 * len(shares):
        return shares[:0]
    spans = zip(shares, shares[1:], counts, strict=False)
    return np.concatenate([np.linspace(low, high, count + 1)[1:-1] for low, high, count in spans])


def _turns(shares: Real, delays: Real) -> Complex:
    return np.array(np.exp(-2j * np.pi * np.outer(shares, delays)))
