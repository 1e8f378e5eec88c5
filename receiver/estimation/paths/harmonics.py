"""Fits paths with off-grid spatial frequencies to a window of frames.

Frames share the frequencies, and so the `atoms`, and have their own gains:

    window[i] = Σ_r gains[i, r] · atom_r + white noise.
"""

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel, long_kernel
from receiver.estimation.paths.atoms import atoms_of, factors_of, tangent_products
from receiver.linalg import power, solve_rows

_RIDGE = 1e-14
_MAX_STEP = 0.5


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
def newton_system(
    window: Complex,
    frequencies: Real,
    sizes: Integers,
    patterns: Complex,
    gains: Complex,
    ridge: float,
) -> tuple[Real, Real]:
    """The Gauss–Newton matrix and gradient for the frequencies, with the gains projected out."""
    paths, weights = len(frequencies), np.conj(gains).T
    bs, ue, irs = factors_of(frequencies, sizes, patterns)
    gram, matched = tangent_products(np.dot(weights, window), bs, ue, irs)
    moments = np.dot(weights, gains)
    system = np.empty((paths, paths), np.complex128)
    projected = np.empty((4 * paths, paths), np.complex128)
    gradient = np.empty((1, 4 * paths))
    for r in range(paths):
        for s in range(paths):
            system[r, s] = gram[5 * r, 5 * s] + ridge * (r == s)
    for k in range(4 * paths):
        r, slope = k // 4, k + k // 4 + 1
        total = matched[r, slope]
        for s in range(paths):
            projected[k, s] = gram[5 * s, slope]
            total -= gram[slope, 5 * s] * moments[r, s]
        gradient[0, k] = total.real
    solve_rows(system, projected, _RIDGE)
    matrix = np.empty((4 * paths, 4 * paths))
    for k in range(4 * paths):
        slope = k + k // 4 + 1
        for n in range(k + 1):
            total = gram[slope, n + n // 4 + 1]
            for s in range(paths):
                total -= gram[slope, 5 * s] * projected[n, s]
            matrix[k, n] = matrix[n, k] = (total * moments[k // 4, n // 4]).real
    return matrix, gradient


@long_kernel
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
    matrix = gradient = frequencies
    while steps < max_steps:
        if moved:
            matrix, gradient = newton_system(window, frequencies, sizes, patterns, gains, ridge)
        noise = max(energy - explained, 1e-15 * energy) / window.size
        system, step = matrix.copy(), gradient.copy()
        for k in range(len(system)):
            system[k, k] += damping * system[k, k] + noise
        solve_rows(system, step, _RIDGE)
        trial, promise = frequencies.copy(), 0.0
        for k in range(len(system)):
            promise += step[0, k] * gradient[0, k]
            trial[k // 4, k % 4] += min(max(step[0, k], -_MAX_STEP), _MAX_STEP)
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
