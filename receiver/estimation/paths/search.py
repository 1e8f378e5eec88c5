"""Searches a grid of frequencies for the next path: first the surface's, then the arrays'."""

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import inlined, long_kernel
from receiver.estimation.paths.atoms import steer, surface_steering
from receiver.linalg import power


@long_kernel
def grid_energy(surfaces: Complex, down: Complex, across: Complex) -> Real:
    """Σ_i |down·surfaces[i]·acrossᵀ|², flattened. The loops run over i, so that they vectorise."""
    count, rows, cols = surfaces.shape
    planes = np.empty((rows, cols, 2, count), np.float32)
    for i in range(count):
        for row in range(rows):
            for col in range(cols):
                planes[row, col, 0, i], planes[row, col, 1, i] = (
                    surfaces[i, row, col].real,
                    surfaces[i, row, col].imag,
                )
    partial, total = np.empty((cols, 2, count), np.float32), np.empty((2, count), np.float32)
    energy = np.zeros(len(down) * len(across))
    for a in range(len(down)):
        partial.fill(0)
        for row in range(rows):
            for col in range(cols):
                _add_turned(partial[col], planes[row, col], down[a, row])
        for b in range(len(across)):
            total.fill(0)
            for col in range(cols):
                _add_turned(total, partial[col], across[b, col])
            cell = np.float32(0)
            for i in range(count):
                cell += total[0, i] * total[0, i] + total[1, i] * total[1, i]
            energy[a * len(across) + b] = cell
    return energy


@inlined
def _add_turned(total: Real, planes: Real, turn: complex) -> None:
    for i in range(planes.shape[1]):
        total[0, i] += turn.real * planes[0, i] - turn.imag * planes[1, i]
        total[1, i] += turn.real * planes[1, i] + turn.imag * planes[0, i]


@long_kernel
def best_start(
    residual: Complex, cells: Real, sizes: Integers, patterns: Complex
) -> tuple[Real, float]:
    """Search the arrays' frequencies at each of the surface's candidate `cells` (C, 4).

    Returns the (1, 4) frequencies whose atom takes most energy from `residual`, and that energy.
    """
    antennas, streams = sizes[0], sizes[1]
    irs = surface_steering(cells, sizes[2], sizes[3], patterns)
    frames, length = len(residual), irs.shape[1]
    bs_points = 3 * antennas if antennas > 1 else 1
    ue_points = 3 * streams if streams > 1 else 1
    bs = np.empty((bs_points, antennas), np.complex128)
    ue = np.empty((ue_points, streams), np.complex128)
    for a in range(bs_points):
        steer(-2 * np.pi * a / bs_points, bs[a])
    for b in range(ue_points):
        steer(2 * np.pi * b / ue_points, ue[b])
    best, most = np.zeros((1, 4)), -1.0
    combined = np.empty((frames, streams), np.complex128)
    for c in range(len(cells)):
        steering = np.conj(irs[c])
        seen = np.dot(residual.reshape(-1, length), steering).reshape(frames, antennas, streams)
        norm = antennas * streams * np.vdot(steering, steering).real + 1e-300
        for a in range(bs_points):
            combined.fill(0)
            for i in range(frames):
                for m in range(antennas):
                    for q in range(streams):
                        combined[i, q] += bs[a, m] * seen[i, m, q]
            for b in range(ue_points):
                energy = 0.0
                for i in range(frames):
                    total = 0j
                    for q in range(streams):
                        total += ue[b, q] * combined[i, q]
                    energy += power(total)
                if energy / norm > most:
                    most = energy / norm
                    best[0, 0], best[0, 1] = 2 * np.pi * a / bs_points, 2 * np.pi * b / ue_points
                    best[0, 2], best[0, 3] = cells[c, 2], cells[c, 3]
    return best, most
