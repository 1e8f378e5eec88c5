"""Smooths the pilots' estimates of W across an OFDM band, and then over time."""

import cmath
import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import long_kernel
from receiver.quantile import quantile
from receiver.tracking.model_scores import MISSING
from receiver.tracking.smoothing import smooth


@long_kernel
def smooth_grid(
    seen: Complex,
    excesses: Real,
    error: float,
    places: Integers,
    models: Real,
    band_scores: Real,
    time_scores: Real,
) -> tuple[Complex, Complex, Real]:
    """W, its (2, ·) jumps and slopes, and its error variance, from (K·F, M, Q) at F `places`."""
    (count, antennas, streams), width = seen.shape, len(places)
    slots, lag = count // width, 0j
    for k in range(slots):
        for b in range(k * width + 1, (k + 1) * width):
            for m in range(antennas):
                for q in range(streams):
                    lag += seen[b - 1, m, q].conjugate() * seen[b, m, q]
    # The centre and the pilot subcarriers leave gaps.
    errors, turns = np.full(places[-1] + 1, MISSING), np.empty(width, np.complex128)
    band = np.zeros((len(errors), slots * antennas, streams), np.complex128)
    tilt = cmath.phase(lag)
    for f in range(width):
        errors[places[f]], turns[f] = 1.0, cmath.rect(1.0, tilt * places[f])
        back = turns[f].conjugate() * (1.0 / math.sqrt(error))
        for k in range(slots):
            for m in range(antennas):
                for q in range(streams):
                    band[places[f], k * antennas + m, q] = seen[k * width + f, m, q] * back
    band_fit, across = smooth(band, errors, models, band_scores)

    in_time = np.empty((slots, width * antennas, streams), np.complex128)
    scales, lost, spare = np.empty(streams), np.empty(slots), np.empty(width)
    for q in range(streams):
        for f in range(width):
            spare[f] = across[places[f], q]
        deviation = math.sqrt(quantile(spare, 0.5))
        scales[q] = deviation * math.sqrt(error)
        for f in range(width):
            forth = turns[f] * (1.0 / deviation)
            for k in range(slots):
                for m in range(antennas):
                    level = band_fit[places[f], 0, k * antennas + m, q]
                    in_time[k, f * antennas + m, q] = level * forth
    for k in range(slots):
        lost[k] = quantile(excesses[k * width : (k + 1) * width].copy(), 0.5)
    fit, along = smooth(in_time, lost, models, time_scores)

    estimate, error_variance = np.empty_like(seen), np.empty((count, streams))
    slopes = np.zeros((2, count, antennas, streams), np.complex128)
    for k in range(slots):
        for f in range(width):
            for q in range(streams):
                b = k * width + f
                error_variance[b, q] = along[k, q] * across[places[f], q] * error
                for m in range(antennas):
                    row = f * antennas + m
                    level, slope = fit[k, 0, row, q], fit[k, 1, row, q]
                    estimate[b, m, q], slopes[1, b, m, q] = level * scales[q], slope * scales[q]
                    if k + 1 < slots:
                        slopes[0, b, m, q] = (fit[k + 1, 0, row, q] - level - slope) * scales[q]
    return estimate, slopes, error_variance
