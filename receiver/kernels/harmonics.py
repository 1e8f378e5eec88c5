"""Fits paths with off-grid spatial frequencies to a window of frames.

A path has four frequencies: at the base station, at the user, and down and across the surface.
Its atom is a(μ_bs) ⊗ conj(a(μ_ue)) ⊗ b, where b is the surface's steering vector, or with short
training that vector times the patterns. Frames share the frequencies and have their own gains:

    window[i] = Σ_r gains[i, r] · atom_r + white noise.

Atoms are separable, so each inner product between them is a product of three short ones.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.kernels.linalg import power, row_gram, solve_rows

_RIDGE = 1e-14
_MAX_STEP = 0.5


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
    if not len(patterns):
        return factor
    seen = np.zeros((len(factor), len(patterns)), np.complex128)
    for a in range(len(factor)):
        for p in range(len(patterns)):
            for n in range(rows * cols):
                seen[a, p] += factor[a, n] * patterns[p, n]
    return seen


@kernel
def _factors(
    frequencies: Real, sizes: Integers, patterns: Complex
) -> tuple[Complex, Complex, Complex]:
    """`sizes` holds M, Q, rows and cols."""
    bs, ue = array_factor(frequencies, 0, sizes[0]), array_factor(frequencies, 1, sizes[1])
    return bs, ue, surface_factor(frequencies, sizes[2], sizes[3], patterns)


@kernel
def atoms_of(frequencies: Real, sizes: Integers, patterns: Complex) -> Complex:
    """(R, M·Q·P) atoms."""
    bs, ue, irs = _factors(frequencies, sizes, patterns)
    atoms = np.empty((len(frequencies), sizes[0] * sizes[1] * irs.shape[1]), np.complex128)
    for r in range(len(frequencies)):
        for m in range(sizes[0]):
            for q in range(sizes[1]):
                weight, start = bs[2 * r, m] * ue[2 * r, q], (m * sizes[1] + q) * irs.shape[1]
                for p in range(irs.shape[1]):
                    atoms[r, start + p] = weight * irs[3 * r, p]
    return atoms


@kernel
def _solve_gains(
    window: Complex, atoms: Complex, ridge: float
) -> tuple[Complex, Complex, Complex, float]:
    """Gains, the atoms' Gram matrix, their matches with the frames, and the energy explained."""
    conjugates = np.conj(atoms)
    matched = np.dot(window, conjugates.T)
    gram = np.dot(conjugates, atoms.T)
    gains, system = matched.copy(), gram.copy()
    for r in range(len(gram)):
        system[r, r] += ridge
    solve_rows(system, gains, _RIDGE)
    return gains, gram, matched, np.vdot(matched.ravel(), gains.ravel()).real


@kernel
def _newton_system(
    window: Complex,
    frequencies: Real,
    sizes: Integers,
    patterns: Complex,
    gains: Complex,
    gram: Complex,
    ridge: float,
) -> tuple[Complex, Complex]:
    """The Gauss–Newton matrix and gradient for the frequencies, with the gains projected out."""
    paths = len(frequencies)
    bs, ue, irs = _factors(frequencies, sizes, patterns)
    bs_gram = np.empty((2 * paths, 2 * paths), np.complex128)
    ue_gram = np.empty((2 * paths, 2 * paths), np.complex128)
    row_gram(bs, bs_gram)
    row_gram(ue, ue_gram)
    irs_gram = np.dot(irs, np.conj(irs).T)
    weights = np.conj(gains)
    moments = np.dot(weights.T, gains)
    focused = np.dot(weights.T, window)

    # Parameter k = 4·r + d picks a slope in one factor, and the plain steering in the other two.
    pick = np.empty((4 * paths, 3), np.int64)
    for k in range(4 * paths):
        r, d = k // 4, k % 4
        pick[k, 0], pick[k, 1], pick[k, 2] = (
            2 * r + (d == 0),
            2 * r + (d == 1),
            3 * r + max(d - 1, 0),
        )
    cross = np.empty((4 * paths, paths), np.complex128)
    gradient = np.empty((1, 4 * paths), np.complex128)
    length = irs.shape[1]
    for k in range(4 * paths):
        a, b, c, r = pick[k, 0], pick[k, 1], pick[k, 2], k // 4
        total = 0j
        for m in range(sizes[0]):
            for q in range(sizes[1]):
                inner, start = 0j, (m * sizes[1] + q) * length
                for p in range(length):
                    inner += irs[c, p].conjugate() * focused[r, start + p]
                total += (bs[a, m] * ue[b, q]).conjugate() * inner
        for s in range(paths):
            cross[k, s] = bs_gram[a, 2 * s] * ue_gram[b, 2 * s] * irs_gram[c, 3 * s]
            total -= cross[k, s].conjugate() * moments[r, s]
        gradient[0, k] = total.real

    projected, system = cross.copy(), gram.copy()
    for r in range(paths):
        system[r, r] += ridge
    solve_rows(system, projected, _RIDGE)
    matrix = np.empty((4 * paths, 4 * paths), np.complex128)
    for k in range(4 * paths):
        for n in range(k + 1):
            total = bs_gram[pick[n, 0], pick[k, 0]] * ue_gram[pick[n, 1], pick[k, 1]]
            total *= irs_gram[pick[n, 2], pick[k, 2]]
            for s in range(paths):
                total -= cross[k, s].conjugate() * projected[n, s]
            matrix[k, n] = matrix[n, k] = (total * moments[k // 4, n // 4]).real
    return matrix, gradient


@kernel
def refine(
    window: Complex,
    frequencies: Real,
    sizes: Integers,
    patterns: Complex,
    ridge: float,
    tolerance: float,
    max_steps: int,
) -> tuple[Complex, Complex, Complex, Complex, int]:
    """Improve (R, 4) `frequencies` in place on an (I, M·Q·P) window, by Levenberg–Marquardt.

    Minimises ‖window − gains·atoms‖² + ridge·‖gains‖², until a step promises less than
    `tolerance` times the residual per value. Returns the atoms, the gains, the atoms' Gram matrix,
    their matches with the frames, and the number of steps.
    """
    energy = np.vdot(window.ravel(), window.ravel()).real
    atoms = atoms_of(frequencies, sizes, patterns)
    gains, gram, matched, explained = _solve_gains(window, atoms, ridge)
    damping, steps, moved = 1e-4, 0, True
    matrix = gradient = gram
    while steps < max_steps:
        if moved:
            matrix, gradient = _newton_system(
                window, frequencies, sizes, patterns, gains, gram, ridge
            )
        noise = max(energy - explained, 1e-15 * energy) / window.size
        system, step = matrix.copy(), gradient.copy()
        for k in range(len(system)):
            system[k, k] += damping * system[k, k].real + noise
        solve_rows(system, step, _RIDGE)
        trial, promise = frequencies.copy(), 0.0
        for k in range(len(system)):
            promise += step[0, k].real * gradient[0, k].real
            trial[k // 4, k % 4] += min(max(step[0, k].real, -_MAX_STEP), _MAX_STEP)
        if promise < tolerance * noise:
            break
        steps += 1
        trial_atoms = atoms_of(trial, sizes, patterns)
        result = _solve_gains(window, trial_atoms, ridge)
        moved = result[3] > explained
        damping = 0.2 * damping if moved else max(10.0 * damping, 1e-3)
        if moved:
            # A step that kept its promise has landed at the bottom: no need to look again.
            noise = max(energy - result[3], 1e-15 * energy) / window.size
            landed = abs(result[3] - explained - promise) < tolerance * noise
            gains, gram, matched, explained = result
            atoms = trial_atoms
            for k in range(len(system)):
                frequencies[k // 4, k % 4] = trial[k // 4, k % 4]
            if landed:
                break
    return atoms, gains, gram, matched, steps


@kernel
def significance(gains: Complex, gram: Complex, ridge: float) -> Real:
    """The energy that the fit would lose without each path, the others' gains refitted."""
    paths = len(gram)
    system, inverse = gram.copy(), np.zeros((paths, paths), np.complex128)
    for r in range(paths):
        system[r, r] += ridge
        inverse[r, r] = 1.0
    solve_rows(system, inverse, _RIDGE)
    lost = np.zeros(paths)
    for r in range(paths):
        for i in range(len(gains)):
            lost[r] += power(gains[i, r]) / inverse[r, r].real
    return lost


@kernel
def wiener_gains(
    gains: Complex, gram: Complex, matched: Complex, noise: float
) -> tuple[Complex, Real]:
    """The newest frame's gains, each shrunk by its path's mean power, and those powers."""
    frames, paths = gains.shape
    powers, estimates = np.zeros(paths), gains
    for _ in range(2):
        system = gram.copy()
        for r in range(paths):
            powers[r] = 1e-300
            for i in range(frames):
                powers[r] += power(estimates[i, r]) / frames
            system[r, r] += min(noise / powers[r], 1e6 * gram[r, r].real)
        estimates = matched.copy()
        solve_rows(system, estimates, _RIDGE)
    return estimates, powers


@kernel
def leftover(
    window: Complex, atoms: Complex, gains: Complex, matched: Complex
) -> tuple[Complex, float, float]:
    """The residual, its energy, and the energy that the paths explain in a frame."""
    residual, error, explained = np.dot(gains, atoms), 0.0, 0.0
    for i in range(len(window)):
        for d in range(window.shape[1]):
            residual[i, d] = window[i, d] - residual[i, d]
            error += power(residual[i, d])
        for r in range(len(atoms)):
            explained += (matched[i, r].conjugate() * gains[i, r]).real
    return residual, error, explained / len(window)


@kernel
def fit_frame(
    frame: Complex, atoms: Complex, gram: Complex, powers: Real, noise: float, residuals: Complex
) -> tuple[Complex, Complex, float]:
    """One more frame's model, Wiener gains and residual energy, with the frequencies held.

    `residuals` (2, D) moves on by a row, and takes this frame's.
    """
    paths, size = atoms.shape
    gains, system = np.zeros((1, paths), np.complex128), gram.copy()
    for r in range(paths):
        total = 0j
        for d in range(size):
            total += atoms[r, d].conjugate() * frame[d]
        gains[0, r] = total
        system[r, r] += min(noise / powers[r], 1e6 * gram[r, r].real)
    solve_rows(system, gains, _RIDGE)
    model, error = np.zeros(size, np.complex128), 0.0
    for r in range(paths):
        for d in range(size):
            model[d] += gains[0, r] * atoms[r, d]
    for d in range(size):
        residuals[0, d], residuals[1, d] = residuals[1, d], frame[d] - model[d]
        error += power(frame[d] - model[d])
    return model, gains[0], error
