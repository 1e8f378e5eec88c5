"""What a path looks like in a frame, and how that changes with its frequencies.

A path has four frequencies: at the base station, at the user, and down and across the surface.
Its atom is a(μ_bs) ⊗ conj(a(μ_ue)) ⊗ b, where b is the surface's steering vector, or with short
training that vector times the patterns.

Path r has five tangents: number 5·r is its atom, and the next four are the atom's slopes. All are
separable, so each inner product between them is a product of three short ones.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real, frozen
from irs_link.jit import inlined, kernel
from receiver.linalg import row_gram

# Read-only like the design's shared patterns, so that one compilation serves both.
NO_PATTERNS = frozen(np.zeros((0, 0), complex))


@kernel
def steer(frequency: float, out: Complex) -> None:
    """out[m] = exp(−j·m·frequency)."""
    turn, value = complex(math.cos(frequency), -math.sin(frequency)), 1.0 + 0j
    for m in range(out.size):
        out[m] = value
        value *= turn


@kernel
def array_factor(frequencies: Real, axis: int, size: int) -> Complex:
    """(2·R, size): each path's steering along `axis` 0 (base station) or 1, then its slope."""
    sign = 1.0 - 2.0 * axis
    factor = np.empty((2 * len(frequencies), size), np.complex128)
    for r in range(len(frequencies)):
        steer(sign * frequencies[r, axis], factor[2 * r])
        for m in range(size):
            factor[2 * r + 1, m] = factor[2 * r, m] * complex(0.0, sign * (0.5 * (size - 1) - m))
    return factor


@kernel
def seen_through(vectors: Complex, patterns: Complex) -> Complex:
    """What each of the (P, N) patterns makes of (·, N) vectors. With none, the vectors."""
    if not len(patterns):
        return vectors
    seen: Complex = np.dot(vectors, patterns.T)
    return seen


@kernel
def surface_factor(frequencies: Real, rows: int, cols: int, patterns: Complex) -> Complex:
    """(3·R, ·): each path's b and its two slopes. `patterns` is (P, N), or empty for none."""
    factor = np.empty((3 * len(frequencies), rows * cols), np.complex128)
    down, across = np.empty(rows, np.complex128), np.empty(cols, np.complex128)
    for r in range(len(frequencies)):
        steer(frequencies[r, 2], down)
        steer(frequencies[r, 3], across)
        for row in range(rows):
            for col in range(cols):
                n, value = row * cols + col, down[row] * across[col]
                factor[3 * r, n] = value
                factor[3 * r + 1, n] = value * complex(0.0, 0.5 * (rows - 1) - row)
                factor[3 * r + 2, n] = value * complex(0.0, 0.5 * (cols - 1) - col)
    return seen_through(factor, patterns)


@kernel
def surface_steering(frequencies: Real, rows: int, cols: int, patterns: Complex) -> Complex:
    """(R, ·): each path's b alone, which with short training costs a third as much."""
    return seen_through(surface_factor(frequencies, rows, cols, NO_PATTERNS)[::3].copy(), patterns)


@kernel
def factors_of(
    frequencies: Real, sizes: Integers, patterns: Complex
) -> tuple[Complex, Complex, Complex]:
    """`sizes` holds M, Q, rows and cols."""
    bs, ue = array_factor(frequencies, 0, sizes[0]), array_factor(frequencies, 1, sizes[1])
    return bs, ue, surface_factor(frequencies, sizes[2], sizes[3], patterns)


@kernel
def atoms_of(frequencies: Real, sizes: Integers, patterns: Complex) -> Complex:
    """(R, M·Q·P) atoms."""
    bs, ue = array_factor(frequencies, 0, sizes[0]), array_factor(frequencies, 1, sizes[1])
    irs = surface_steering(frequencies, sizes[2], sizes[3], patterns)
    atoms = np.empty((len(frequencies), sizes[0] * sizes[1] * irs.shape[1]), np.complex128)
    for r in range(len(frequencies)):
        for m in range(sizes[0]):
            for q in range(sizes[1]):
                weight, start = bs[2 * r, m] * ue[2 * r, q], (m * sizes[1] + q) * irs.shape[1]
                for p in range(irs.shape[1]):
                    atoms[r, start + p] = weight * irs[r, p]
    return atoms


@inlined
def rows_of(tangent: int) -> tuple[int, int, int]:
    """The rows of the three factors whose product is this tangent."""
    r, d = tangent // 5, tangent % 5
    return 2 * r + (d == 1), 2 * r + (d == 2), 3 * r + max(d - 2, 0)


@kernel
def tangent_products(
    frames: Complex, bs: Complex, ue: Complex, irs: Complex
) -> tuple[Complex, Complex]:
    """tangentᴴ·tangent as (5·R, 5·R), and tangentᴴ·frame as (I, 5·R) for (I, M·Q·P) `frames`."""
    antennas, streams, count = bs.shape[1], ue.shape[1], 5 * len(bs) // 2
    bs_gram = np.empty((len(bs), len(bs)), np.complex128)
    ue_gram = np.empty((len(ue), len(ue)), np.complex128)
    row_gram(bs, bs_gram)
    row_gram(ue, ue_gram)
    adjoint = np.conj(irs).T
    irs_gram, seen = np.dot(irs, adjoint), np.dot(frames.reshape(-1, irs.shape[1]), adjoint)
    gram = np.empty((count, count), np.complex128)
    matched = np.zeros((len(frames), count), np.complex128)
    for k in range(count):
        a, b, c = rows_of(k)
        for n in range(k + 1):
            x, y, z = rows_of(n)
            product = bs_gram[x, a] * ue_gram[y, b] * irs_gram[z, c]
            gram[n, k], gram[k, n] = product.conjugate(), product
        for m in range(antennas):
            for q in range(streams):
                weight = (bs[a, m] * ue[b, q]).conjugate()
                for i in range(len(frames)):
                    matched[i, k] += weight * seen[(i * antennas + m) * streams + q, c]
    return gram, matched


@kernel
def combine(weights: Complex, bs: Complex, ue: Complex, irs: Complex) -> Complex:
    """Σ_k weights[k]·tangent_k, as (M, Q, P)."""
    antennas, streams = bs.shape[1], ue.shape[1]
    shares = np.zeros((antennas * streams, len(irs)), np.complex128)
    for k in range(len(weights)):
        a, b, c = rows_of(k)
        for m in range(antennas):
            for q in range(streams):
                shares[m * streams + q, c] += weights[k] * bs[a, m] * ue[b, q]
    total: Complex = np.dot(shares, irs)
    return total.reshape(antennas, streams, -1)
