"""Follows the carrier, the clock and the common phase through a frame, on its pilot subcarriers."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Flags, Integers, Real
from irs_link.jit import kernel
from receiver.linalg import power

_LAG, _DEVIATIONS = 16, 6.0
# Below this share of real wander in what is measured, neighbouring symbols are averaged.
_CLEAR_WANDER, _SMOOTHED_SYMBOLS = 0.8, 3
# A block's pilot subcarriers must stand this many standard deviations out of the noise.
_PRESENT = 6.0


class Drift(NamedTuple):
    turn: float
    """Radians a symbol, common to all subcarriers."""
    slope: float
    """Radians a symbol and subcarrier, from the clock."""
    phases: Real
    """(T,) the common phase, `turn` included."""
    block_phases: Real
    """(K,) its mean over each block."""
    present: Flags
    """(K,) whether the pilots were there."""


def follow(tones: Complex, subcarriers: Integers) -> Drift:
    """From the (K, P, M, Tp + Td) descrambled pilot subcarriers of K blocks in a row."""
    turn, slope = _steady_turn(tones, subcarriers)
    return Drift(turn, slope, *_wander(tones, subcarriers, turn, slope))


@kernel
def _steady_turn(tones: Complex, subcarriers: Integers) -> tuple[float, float]:
    """A short lag has the range, and a long one the precision.

    W may jump between blocks, so a lag across them only refines within what noise has left open.
    """
    slots, count, antennas, length = tones.shape
    total, turn, slope, energy, deviation = slots * length, 0.0, 0.0, 0.0, 0.0
    series = np.empty((count, antennas, total), np.complex128)
    for k in range(slots):
        for p in range(count):
            for m in range(antennas):
                for t in range(length):
                    series[p, m, k * length + t] = tones[k, p, m, t]
                    energy += power(tones[k, p, m, t])
    products, edge = np.empty(count, np.complex128), max(subcarriers[-1], -subcarriers[0])
    inner, outer = min(_LAG, length // 2), min(_LAG, total // 2)
    for lag, run in ((1, length), (inner, length), (outer, total)):
        coherent = 1e-300
        for p in range(count):
            product = 0j
            for m in range(antennas):
                for first in range(0, total, run):
                    for t in range(np.uint64(first), np.uint64(first + run - lag)):
                        product += series[p, m, t].conjugate() * series[p, m, t + np.uint64(lag)]
            products[p] = product * cmath.rect(1.0, -lag * (turn + slope * subcarriers[p]))
            coherent += abs(product) * run / (run - lag)
        more = _fit_line(products, subcarriers)
        if run > length and abs(more[0]) + edge * abs(more[1]) > _DEVIATIONS * deviation * lag:
            break
        turn, slope = turn + more[0] / lag, slope + more[1] / lag
        noise = max(energy / coherent - 1, 0.0)
        deviation = math.sqrt(noise * (2 + noise) / series.size) / lag
    return turn, slope


@kernel
def _fit_line(products: Complex, subcarriers: Integers) -> tuple[float, float]:
    """The phase at the centre and its slope, with each subcarrier weighted by its power."""
    common, largest = 0j, 1e-300
    for product in products:
        common, largest = common + product, max(largest, abs(product))
    back = cmath.rect(1.0, -cmath.phase(common))
    weights = places = squares = angles = moments = 0.0
    for p in range(len(products)):
        weight, place = abs(products[p]) / largest + 1e-6, subcarriers[p]
        angle = cmath.phase(products[p] * back)
        weights, places = weights + weight, places + weight * place
        squares += weight * place * place
        angles, moments = angles + weight * angle, moments + weight * angle * place
    slope = (weights * moments - places * angles) / (weights * squares - places * places)
    return cmath.phase(common) + (angles - slope * places) / weights, slope


@kernel
def _wander(
    tones: Complex, subcarriers: Integers, turn: float, slope: float
) -> tuple[Real, Real, Flags]:
    """Each block's own wander, as far as it stands out of the noise, joined up over the blocks."""
    slots, count, antennas, length = tones.shape
    means = np.zeros((count, antennas), np.complex128)
    level, matched = np.empty(length, np.complex128), np.empty(length, np.complex128)
    wander, block_phases = np.empty((slots, length)), np.empty(slots)
    present, all_present = np.empty(slots, np.bool_), True
    expected = measured = joined = 0.0
    for k in range(slots):
        matched.fill(0)
        explained, total, onward = 0.0, 0.0, 0j
        for p in range(count):
            rate = -(turn + slope * subcarriers[p])
            start, step = cmath.rect(1.0, rate * k * length), cmath.rect(1.0, rate)
            for m in range(antennas):
                back, mean = start, 0j
                for t in range(length):
                    level[t], back = tones[k, p, m, t] * back, back * step
                    mean, total = mean + level[t], total + power(level[t])
                mean *= 1.0 / length
                for t in range(length):
                    matched[t] += mean.conjugate() * level[t]
                explained, onward = explained + power(mean), onward + means[p, m].conjugate() * mean
                means[p, m] = mean
        noise = max(total / length - explained, 0.0) / max(length - 1, 1)
        present[k] = explained > noise * (1 + _PRESENT / math.sqrt(count * antennas))
        all_present &= present[k]
        expected += 0.5 * noise * length / (count * antennas) / (explained + 1e-300)
        joined += cmath.phase(onward) if k else 0.0
        block_phases[k] = joined
        for t in range(length):
            wander[k, t] = cmath.phase(matched[t])
            measured += wander[k, t] ** 2 / length

    trust, reach = 1 - expected / (measured + 1e-300) if all_present else 0.0, 0
    if trust < _CLEAR_WANDER:
        reach, trust = _SMOOTHED_SYMBOLS // 2, max(trust, 0.0)
        trust /= 1 + (_SMOOTHED_SYMBOLS - 1) * trust
    phases = np.empty(slots * length)
    for k in range(slots):
        total = 0.0
        for t in range(length):
            phase = turn * (k * length + t) + block_phases[k]
            for near in range(max(t - reach, 0), min(t + reach + 1, length)):
                phase += trust * wander[k, near]
            phases[k * length + t], total = phase, total + phase
        block_phases[k] = total / length
    return phases, block_phases, present
