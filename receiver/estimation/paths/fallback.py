"""Tells misfit from noise in what the paths leave unexplained, and keeps the misfit."""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from receiver.estimation.parkron.factorise import rank_one_slices
from receiver.linalg import power, row_gram

# Up to here plain sums are quicker than a library call.
_MOST_PLAIN_ROWS = 32


def wide(matrix: Complex) -> Complex:
    return matrix if matrix.shape[0] <= matrix.shape[1] else np.ascontiguousarray(matrix.T)


@kernel
def slice_noise(frame: Complex) -> float:
    """The noise variance of an (M, Q, N) estimate, from how far its slices are from rank one.

    Each element's M × Q slice has rank one in any scene, so this holds when the path model does
    not. With energy t and sum of squared 2 × 2 minors e, a slice has
    E[e] = (M − 1)·(Q − 1)·(σ²·E[t] − M·Q·σ⁴/2).
    """
    antennas, streams, elements = frame.shape
    energy = minors = 0.0
    for n in range(elements):
        trace = squares = 0.0
        for a in range(streams):
            for b in range(a + 1):
                inner = 0j
                for m in range(antennas):
                    inner += frame[m, a, n].conjugate() * frame[m, b, n]
                trace += inner.real if a == b else 0.0
                squares += power(inner) * (1.0 if a == b else 2.0)
        energy += trace / elements
        minors += 0.5 * (trace * trace - squares) / elements
    minors = max(minors, 0.0) / ((antennas - 1) * (streams - 1))
    root = math.sqrt(max(energy * energy - 2 * antennas * streams * minors, 0.0))
    return float(2 * minors / (energy + root + 1e-300))


@kernel
def colour(residual: Complex) -> float:
    """How far the rows of a wide matrix are from white noise, in standard deviations."""
    rows, cols = residual.shape
    if rows > _MOST_PLAIN_ROWS:
        gram = np.dot(residual, np.conj(residual).T)
    else:
        gram = np.empty((rows, rows), np.complex128)
        row_gram(residual, gram)
    trace = squares = 1e-150
    for a in range(rows):
        trace += gram[a, a].real
        for b in range(rows):
            squares += power(gram[a, b])
    return float(cols * (rows * squares / (trace * trace) - 1.0) - rows) / math.sqrt(2.0)


@kernel
def mode_weights(energies: Real, cols: int, noise: float) -> Real:
    """How much to keep of each singular mode of a wide matrix in white noise.

    This is Tweedie's formula on the density of the squared singular values `energies`, smoothed
    over their spacing. It removes pure noise, keeps strong modes whole, and is the Wiener filter
    for a misfit of full rank.
    """
    rows = len(energies)
    weights = np.zeros(rows)
    for a in range(rows):
        repulsion = 0.0
        for b in range(rows):
            gap, width = energies[a] - energies[b], (energies[a] + energies[b]) / math.sqrt(cols)
            repulsion += gap / (gap * gap + width * width + 1e-300)
        loss = noise * ((cols - rows + 1) / (abs(energies[a]) + 1e-300) + 2.0 * repulsion)
        weights[a] = min(max(1.0 - loss, 0.0), 1.0) if energies[a] > noise else 0.0
    return weights


@kernel
def rank_one_fit(tensor: Complex) -> Complex:
    """The best fit to an (A, B, N) tensor whose N slices each have rank one."""
    left, right = rank_one_slices(tensor)
    fit = np.empty_like(tensor)
    for a in range(tensor.shape[0]):
        for b in range(tensor.shape[1]):
            for n in range(tensor.shape[2]):
                fit[a, b, n] = left[a, n] * right[b, n]
    return fit
