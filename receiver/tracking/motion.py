"""Learns from known symbols how W moves within a block.

Pilots show only how W differs from block to block: by a jump, a slope and a rotation. A *motion*
says what share of each happens evenly within the block, and not at its end.
"""

import cmath
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.csi import Csi
from receiver.linalg import power
from receiver.quantile import quantile
from receiver.tracking.smoothing import FORGETTING

_MOTIONS = np.mgrid[0:1:9j, 0:1:9j, 0:2].reshape(3, -1).T.copy()
STILL, EVEN = _MOTIONS[0], _MOTIONS[-1]
# In nats: the price of changing a share by 1.
_PRIOR = 10.0


class KnownSymbols(NamedTuple):
    """T instants of a frame."""

    block: Integers
    symbol: Integers
    sent: Complex
    """(T, Q)."""


class Motion:
    def __init__(self) -> None:
        self.shares, self._sums = np.array([0.0, 1.0, 1.0]), np.zeros((3, 4))

    def learn(self, sums: Real) -> None:
        """From `motion_sums`. Where the moves are too small to tell, what was known stays."""
        self._sums = FORGETTING * self._sums + sums
        self.shares = _MOTIONS[_likeliest(self._sums, self.shares, _PRIOR)[0]]


def moving(csi: Csi, shares: Real) -> Csi:
    assert csi.changes is not None
    slope = shares[0] * csi.changes[0] + shares[1] * csi.changes[1]
    return csi._replace(slope=slope, rotation=csi.block_rotation * float(shares[2]))


def motion_terms(csi: Csi, blocks: Complex, times: Real, known: KnownSymbols) -> Complex:
    """(T, M, 4): what each whole move adds to a sample, and then what a still W leaves of it."""
    assert csi.changes is not None
    return _terms(blocks, csi.estimate, csi.changes, csi.block_rotation, times, *known)


def left_by(shares: Real, terms: Complex) -> Complex:
    """(T, M) residuals under this motion."""
    return np.asarray(terms[..., 3] - terms[..., :3] @ shares)


@kernel
def _terms(
    blocks: Complex,
    estimate: Complex,
    changes: Complex,
    rotation: float,
    times: Real,
    block: Integers,
    symbol: Integers,
    sent: Complex,
) -> Complex:
    terms = np.empty((len(block), blocks.shape[1], 4), np.complex128)
    for n in range(len(block)):
        b, time = block[n], times[symbol[n]]
        phasor = cmath.rect(1.0, rotation * time)
        for m in range(blocks.shape[1]):
            still = jump = slope = 0j
            for q in range(sent.shape[1]):
                still += estimate[b, m, q] * sent[n, q]
                jump += changes[0, b, m, q] * sent[n, q]
                slope += changes[1, b, m, q] * sent[n, q]
            terms[n, m, 0], terms[n, m, 1] = jump * time * phasor, slope * time * phasor
            terms[n, m, 2], terms[n, m, 3] = still * (phasor - 1), blocks[b, m, symbol[n]] - still
    return terms


@kernel
def motion_sums(terms: Complex, noise: float) -> Real:
    """The (3, 4) normal equations of least squares, over the noise. Samples in a burst stay out."""
    rows, sums = terms.reshape(-1, 4), np.zeros((3, 4))
    if not len(rows):
        return sums
    moved, sizes = np.empty(len(rows)), np.empty(len(rows))
    for n in range(len(rows)):
        moved[n] = power(rows[n, 0]) + power(rows[n, 1]) + power(rows[n, 2])
        sizes[n] = moved[n] + power(rows[n, 3])
    usual, left, count = quantile(sizes, 0.5), 0.0, 1e-300
    for n in range(len(rows)):
        if power(rows[n, 3]) < 10 * (moved[n] + usual):
            left, count = left + power(rows[n, 3]), count + 1
            for a in range(3):
                for b in range(4):
                    sums[a, b] += (rows[n, a].conjugate() * rows[n, b]).real
    level = max(noise, (left + _likeliest(sums, sums[0], 0.0)[1]) / count)
    for a in range(3):
        for b in range(4):
            sums[a, b] /= level
    return sums


@kernel
def _likeliest(sums: Real, near: Real, price: float) -> tuple[int, float]:
    """The motion that adds least to the residual, at a `price` for its distance, and that cost."""
    best, least = 0, np.inf
    for n in range(len(_MOTIONS)):
        cost = 0.0
        for a in range(3):
            share = _MOTIONS[n, a]
            cost += price * (share - near[a]) * (share - near[a]) - 2 * share * sums[a, 3]
            for b in range(3):
                cost += share * sums[a, b] * _MOTIONS[n, b]
        if cost < least:
            best, least = n, cost
    return best, least
