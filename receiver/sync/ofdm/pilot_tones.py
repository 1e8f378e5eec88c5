"""Follows the carrier, the clock and the common phase through a frame, on its pilot subcarriers."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Flags, Real

_LAG = 16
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
    present: Flags
    """(K,) whether the pilots were there."""


def follow(tones: Complex, subcarriers: Real, slots: int) -> Drift:
    """From (T, M, P) descrambled pilot subcarriers, over `slots` blocks in a row."""
    times, turn, slope = np.arange(len(tones)), 0.0, 0.0
    # A short lag has the range, and a long one the precision.
    for lag in (1, min(_LAG, len(tones) // 2)):
        products = np.sum(tones[:-lag].conj() * tones[lag:], axis=(0, 1))
        more = _fit_line(products * np.exp(-1j * lag * (turn + slope * subcarriers)), subcarriers)
        turn, slope = turn + more[0] / lag, slope + more[1] / lag

    level = tones * np.exp(-1j * np.outer(times, turn + slope * subcarriers))[:, None]
    blocks = level.reshape(slots, len(tones) // slots, -1)
    means = blocks.mean(axis=1)
    matched = np.vecdot(means[:, None], blocks)
    explained, total = np.vecdot(means, means).real, np.vecdot(blocks, blocks).real.mean(axis=1)
    noise = np.maximum(total - explained, 0) / max(blocks.shape[1] - 1, 1)
    present = explained > noise * (1 + _PRESENT / blocks.shape[2] ** 0.5)

    # Each block's own wander, as far as it stands out of the noise, joined up from block to block.
    wander = np.angle(matched)
    expected = 0.5 * noise * blocks.shape[1] / blocks.shape[2] / (explained + 1e-300)
    trust = (1 - expected.mean() / (np.mean(wander**2) + 1e-300)) if present.all() else 0.0
    steps = np.append(0, np.angle(np.vecdot(means[:-1], means[1:])).cumsum())
    if trust < _CLEAR_WANDER:
        kernel = np.ones(min(_SMOOTHED_SYMBOLS, blocks.shape[1])) / _SMOOTHED_SYMBOLS
        wander = np.array([np.convolve(row, kernel, "same") for row in wander])
        trust = max(3 * trust / (1 + 2 * max(trust, 0)), 0.0)
    phases = turn * times + (trust * wander + steps[:, None]).ravel()
    return Drift(float(turn), float(slope), phases, present)


def _fit_line(products: Complex, subcarriers: Real) -> Real:
    """The phase at the centre and its slope, with each subcarrier weighted by its power."""
    common = np.angle(products.sum())
    weights = np.sqrt(np.abs(products) / (np.abs(products).max() + 1e-300) + 1e-6)
    rows, angles = (
        np.column_stack([weights, weights * subcarriers]),
        np.angle(products * np.exp(-1j * common)),
    )
    return np.array(np.linalg.lstsq(rows, weights * angles)[0] + [common, 0])
