"""Smooths the pilots' estimates of W across an OFDM band, and then over time."""

import cmath
import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.linalg import power
from receiver.quantile import quantile
from receiver.tracking.model_scores import add_scores
from receiver.tracking.smoothing import FORGETTING, MISSING, smooth


@kernel
def _likeliest(seen: Complex, errors: Real, models: Real, scores: Real) -> tuple[Complex, Real]:
    """`smooth`'s two results."""
    for q in range(len(scores)):
        for model in range(len(models)):
            scores[q, model] *= FORGETTING
    add_scores(seen, errors, models, scores)
    out = np.empty((len(seen), 2, seen.shape[1], seen.shape[2]), np.complex128)
    return out, smooth(seen, errors, models, scores, out, True)


@kernel
def smooth_grid(
    seen: Complex,
    excesses: Real,
    error: float,
    places: Integers,
    models: Real,
    band_scores: Real,
    time_scores: Real,
) -> tuple[Complex, Complex, Real]:
    """`FrameFit`'s levels, changes and doubts, from (K·F, M, Q) estimates at these F `places`."""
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
    band_fit, across = _likeliest(band, errors, models, band_scores)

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
    fit, along = _likeliest(in_time, lost, models, time_scores)

    levels, doubts = np.empty_like(seen), np.empty((count, streams))
    changes = np.zeros((2, count, antennas, streams), np.complex128)
    for k in range(slots):
        for f in range(width):
            for q in range(streams):
                b = k * width + f
                doubts[b, q] = along[k, q] * across[places[f], q] * error
                for m in range(antennas):
                    row = f * antennas + m
                    level, slope = fit[k, 0, row, q], fit[k, 1, row, q]
                    levels[b, m, q], changes[1, b, m, q] = level * scales[q], slope * scales[q]
                    if k + 1 < slots:
                        changes[0, b, m, q] = (fit[k + 1, 0, row, q] - level - slope) * scales[q]
    return levels, changes, doubts


@kernel
def fit_pilots(blocks: Complex, inverse: Complex) -> tuple[Complex, float, Real, Real]:
    """Least squares on each block's pilots, with their (Tp, Q) pseudo-inverse.

    Returns (B, M, Q) estimates in a unit that makes a usual pilot 1, that unit, the (B,) energies
    that they leave, and (B,) excesses of 1, or MISSING for a block that is of no use.
    """
    (count, antennas, _), (length, streams) = blocks.shape, inverse.shape
    powers, usable, used = np.zeros(count), np.empty(count), 0
    for b in range(count):
        for m in range(antennas):
            for t in range(length):
                powers[b] += power(blocks[b, m, t]) / (antennas * length)
        if 1e-280 < powers[b] < 1e280:
            usable[used], used = powers[b], used + 1
    usual = quantile(usable[:used], 0.5) if used else 1.0
    seen, scale = np.zeros((count, antennas, streams), np.complex128), 1.0 / math.sqrt(usual)
    left, excesses = np.zeros(count), np.full(count, MISSING)
    for b in range(count):
        if 1e-280 < powers[b] < min(1e280, 1e12 * usual):
            left[b], excesses[b] = powers[b] / usual * (antennas * length), 1.0
            for m in range(antennas):
                for q in range(streams):
                    total = 0j
                    for t in range(length):
                        total += blocks[b, m, t] * inverse[t, q]
                    seen[b, m, q] = total * scale
                    left[b] -= power(total * scale) * length
    return seen, math.sqrt(usual), left, excesses


@kernel
def noise_in_pilots(left: Real, freedom: int, excesses: Real) -> float:
    """σ² from `fit_pilots`, or 0 if it cannot tell. Raises `excesses` where a burst has hit."""
    noises, used = np.empty(len(left)), 0
    for b in range(len(left)):
        if freedom and excesses[b] == 1:
            noises[used], used = max(left[b], 0.0) / freedom + 1e-9, used + 1
    if not used:
        return 0.0
    limit = quantile(noises[:used], 0.5) * (1 + 5 / math.sqrt(freedom) + 20 / freedom)
    total = quiet = 0.0
    for b in range(used):
        if noises[b] <= limit:
            total, quiet = total + noises[b], quiet + 1
    for b in range(len(left)):
        own = left[b] / freedom + 1e-9
        if own > limit:
            excesses[b] = min(2 * own * quiet / total, MISSING)
    return total / quiet


@kernel
def middles(levels: Complex, changes: Complex, doubts: Real, unit: float) -> Complex:
    """(B, 2, M, Q): W in the middle of each block, and its variance."""
    count, antennas, streams = levels.shape
    priors = np.empty((count, 2, antennas, streams), np.complex128)
    for b in range(count):
        for m in range(antennas):
            for q in range(streams):
                moved = (changes[0, b, m, q] + changes[1, b, m, q]) * 0.5
                priors[b, 0, m, q] = (levels[b, m, q] + moved) * unit
                priors[b, 1, m, q] = doubts[b, q] * unit * unit
    return priors
