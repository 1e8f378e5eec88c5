"""Finds the direction of one burst among unknown symbols, and detects them beside it.

Refining a covariance from decisions can stall on wrong ones. But any one symbol's residual points
at the interferer once its vector is right, so trying each vector there tries the true direction.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from receiver.detection.bursts import BURST, burst_axes
from receiver.detection.varying import expectations, weigh_vectors

# Enough symbols to tell the true direction from the others.
_WITNESSES = 12
_REFINEMENTS = 2


def detect_beside(
    samples: Complex, channel: Complex, vectors: Complex, noise: float
) -> tuple[Real, float]:
    """The posteriors (H, T) of a burst's (M, T) data symbols, and their log-likelihood."""
    antennas, streams, length = channel.shape
    covariance, no_pilots = (
        _one_direction(samples, channel, vectors),
        np.zeros((streams, 0), complex),
    )
    for _ in range(_REFINEMENTS + 1):
        # The direction is fitted to these symbols, which leaves less of the noise than there is.
        axes, variances = burst_axes(covariance * length / (length - 1), noise)
        into_axes = axes.conj().T
        seen = into_axes @ samples, np.tensordot(into_axes, channel, 1)
        in_burst = variances[BURST, None, :, None].repeat(length, axis=2)
        weights, evidence = weigh_vectors(*seen, in_burst, no_pilots, vectors)
        scatter = expectations(*seen, weights, np.ones((1, length)), no_pilots, vectors)[2]
        covariance = axes @ scatter[0] @ into_axes / length
    price_of_direction = (antennas - 1) * math.log(variances[BURST, -1] / noise * length)
    return weights[0], float(evidence.sum()) - price_of_direction


def _one_direction(samples: Complex, channel: Complex, vectors: Complex) -> Complex:
    """The covariance of rank one that leaves the least beside it."""
    few = slice(None, None, -(-samples.shape[1] // _WITNESSES))
    misses = samples[:, few] - np.tensordot(vectors, channel[..., few], (1, 1))  # (H, M, T)
    energies = np.sum(np.abs(misses) ** 2, axis=1)
    loudest = energies.min(axis=0).argmax()
    lengths = np.sqrt(energies[:, loudest, None])
    # A vector that explains the symbol exactly points nowhere.
    directions = misses[..., loudest] / np.where(lengths > 0, lengths, 1)
    along = np.abs(directions.conj() @ misses) ** 2  # (H, directions, T)
    best = (energies[:, None] - along).min(axis=0).sum(axis=1).argmin()
    strength = along[:, best].mean()
    covariance: Complex = strength * np.outer(directions[best], directions[best].conj())
    return covariance
