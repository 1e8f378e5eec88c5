"""The root-raised-cosine pulse."""

from functools import cache

import numpy as np

from irs_link.arrays import Real

ROLLOFF = 0.35
HALF_SPAN = 6
"""Symbols kept on either side of the peak. A causal filter delays by as much."""
FILTER_HALF_SPAN = 6.5
# The receive filter's shifts, in symbols, and the noise that it is designed for.
_SHIFTS, _NOISE = np.arange(-9, 10), 1e-4


def root_raised_cosine(time: Real, half_span: float = HALF_SPAN) -> Real:
    """The pulse of unit energy at `time`, in symbols from its peak."""
    # This form has no removable singularities.
    wide, narrow = ROLLOFF * time + 0.25, ROLLOFF * time - 0.25
    edges = np.sinc(wide) * np.cos(np.pi * (time + 0.25)) + np.sinc(narrow) * np.cos(
        np.pi * (time - 0.25)
    )
    pulse: Real = (1 - ROLLOFF) * np.sinc((1 - ROLLOFF) * time) + ROLLOFF * edges
    return pulse * (np.abs(time) <= half_span)


def receive_filter(time: Real, samples_per_symbol: int) -> Real:
    """The matched filter, with the ISI cancelled that comes of cutting the pulse short.

    It is a least-squares sum of shifted pulses. For 0.002 dB of SNR, it lowers the ISI from −47 to
    −61 dB at two samples a symbol, and from −51 to −69 dB at four.
    """
    return np.asarray(_shifted_pulses(time) @ _equaliser(samples_per_symbol))


def _shifted_pulses(time: Real) -> Real:
    pulses = root_raised_cosine(time[..., None] - _SHIFTS, np.inf)
    return np.asarray(pulses * (np.abs(time[..., None]) <= FILTER_HALF_SPAN))


@cache
def _equaliser(samples_per_symbol: int) -> Real:
    time, lags = np.arange(-24, 24, 1 / 16), np.arange(-15, 16)
    samples = np.arange(-HALF_SPAN * samples_per_symbol, HALF_SPAN * samples_per_symbol + 1)
    sent = np.sinc(time[:, None] * samples_per_symbol - samples)
    sent = sent @ root_raised_cosine(samples / samples_per_symbol)
    basis = _shifted_pulses(time) / 16
    responses = np.array([np.roll(sent, 16 * lag) for lag in lags]) @ basis
    gram = responses.T @ responses + _NOISE * 16 * basis.T @ basis + 1e-9 * np.eye(len(_SHIFTS))
    weights = np.linalg.solve(gram, responses[len(lags) // 2])
    return np.asarray(weights / (responses[len(lags) // 2] @ weights))
