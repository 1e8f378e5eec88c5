"""Turns a sampled frequency response into taps, which give it at any frequency."""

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
_STEPS_FOR_PROFILE = 16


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
    width = np.ptp(shares)
    count = min(round(2 * width / np.median(np.diff(shares))), _MOST_TRIALS)
    taper = (
        np.sin(np.pi * (shares - shares[0] + width / len(shares)) / (width * (1 + 2 / len(shares))))
        ** 2
    )
    some = np.hstack(list(rows[:: -(-len(rows) // _STEPS_FOR_PROFILE)]))

    def profile(first: float) -> tuple[Real, Complex, Real]:
        delays = first + (np.arange(count) - count // 4) / (2 * width)
        turns = np.exp(-2j * np.pi * np.outer(shares, delays))
        seen = (turns.conj().T * (taper / taper.sum())) @ some
        return delays, turns, np.mean(np.abs(seen) ** 2, axis=1)

    # Sampling repeats the profile, so one repetition around the strongest delay is taken.
    delays, _, powers = profile(0.0)
    delays, turns, powers = profile(delays[powers.argmax()])
    floor = np.percentile(powers, 10)
    if floor > 0.1 * powers.max():  # too few frequencies to show a floor
        floor = 0.0
    kept = powers >= max(_WEAKEST_ECHO * powers.max(), floor * (1.5 + 60 / some.shape[1] ** 0.7))
    kept[powers.argmax()] = True
    turns, prior = turns[:, kept], powers[kept] + 1e-200
    noise = max(floor * taper.sum() ** 2 / (taper @ taper), _LEAST_NOISE * prior.max())
    gains = np.linalg.solve(turns.conj().T @ turns + np.diag(noise / prior), turns.conj().T) @ rows
    missed = np.linalg.norm(rows - turns @ gains) ** 2 / (np.linalg.norm(rows) ** 2 + 1e-300)
    return Taps(unit * gains.reshape(len(rows), -1, *values.shape[2:]), delays[kept][None]), float(
        missed
    )
