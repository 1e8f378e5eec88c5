"""The Cramér–Rao bound on the cascaded channel, for the geometric model.

All spatial frequencies are unknown and shared by the frames; α and β are unknown in each frame.
"""

import math
from collections.abc import Sequence

import numpy as np

from irs_lab.channel import Geometry
from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.memory import require_memory
from irs_link.phy.training import training_design
from irs_link.surface.steering import grid_steering, line_steering

# Directions that the model's own ambiguities leave free have singular values near 1e-16.
_RANK_TOLERANCE = 1e-10


def jacobians(
    config: LinkConfig, geometry: Geometry, alpha: Complex, beta: Complex, compact: bool = False
) -> tuple[Complex, Complex]:
    """Derivatives of one frame's R by its real parameters, each (parameters, M, Q, N).

    The first array is by the frequencies: at the base station, departure (down, across), at the
    user, arrival (down, across). The second is by Re α, Im α, Re β and Im β.
    If `compact`, M and Q give way to orthonormal bases of at most 2·L1 and 2·L2 vectors.
    """
    arrays, grid = config.arrays, (config.irs.rows, config.irs.cols)
    row, col = np.divmod(np.arange(config.elements), config.irs.cols)

    def link(
        antennas: int, angles: Real, surface: Real, gains: Complex, sign: int
    ) -> list[Complex]:
        """The (antennas, N) link, and its derivatives by frequencies and by gains."""
        line = line_steering(antennas, sign * np.pi * np.cos(angles))
        paths = line.T[:, :, None] * grid_steering(*grid, *(-sign * surface)).T[:, None]
        weighted = gains[:, None, None] * paths
        slopes = (-np.arange(antennas)[:, None], row, col)
        by_frequency = np.concatenate([1j * sign * slope * weighted for slope in slopes])
        parts = [weighted.sum(axis=0), by_frequency, np.concatenate([paths, 1j * paths])]
        if compact and antennas > 2 * len(gains):
            basis = np.linalg.qr(np.hstack([line, slopes[0] * line]))[0]
            return [basis.conj().T @ part for part in parts]
        return parts

    g, *by_bs = link(arrays.bs_antennas, geometry.bs_angles, geometry.departure, alpha, 1)
    h, *by_ue = link(arrays.ue_antennas, geometry.ue_angles, geometry.arrival, beta, -1)
    by_frequency, by_gain = (
        np.concatenate([dg[:, :, None] * h, g[:, None] * dh[:, None]])
        for dg, dh in zip(by_bs, by_ue, strict=True)
    )
    return by_frequency, by_gain


def error_bound(
    config: LinkConfig, geometry: Geometry, gains: Sequence[tuple[Complex, Complex]]
) -> float:
    """The least E‖R̂ − R‖²/σ² for the last frame, of any estimator that is unbiased in R.

    `gains` holds α and β of every frame seen. The Fisher matrix is always singular, since scales
    and frequencies trade between the links, so the bound is taken on its range. It is infinite if
    the training cannot see some change of R at all.
    """
    design = training_design(config)
    require_memory(_peak_values(config), "the bound", "lower channel.bs_paths or channel.ue_paths")
    averaged = (design.hold - design.settle) // design.streams * design.streams

    def observed(derivatives: Complex) -> Real:
        seen = design.play(derivatives).reshape(len(derivatives), -1)
        return np.ascontiguousarray(seen * math.sqrt(2 * averaged)).view(float).T

    # Earlier frames tell only what is left of the frequencies once their own gains are free.
    earlier = []
    for alpha, beta in gains[:-1]:
        by_frequency, by_gain = map(observed, jacobians(config, geometry, alpha, beta, True))
        basis = _range(by_gain)[0]
        left = by_frequency - basis @ (basis.T @ by_frequency)
        earlier.append(np.linalg.qr(left, mode="r"))
    derivatives = np.concatenate(jacobians(config, geometry, *gains[-1], True))
    padding = ((0, 0), (0, len(derivatives) - 3 * (len(gains[-1][0]) + len(gains[-1][1]))))
    _, values, directions = _range(
        np.vstack([observed(derivatives), *(np.pad(e, padding) for e in earlier)])
    )
    wanted = derivatives.reshape(len(derivatives), -1)
    visible = directions @ wanted
    if np.linalg.norm(wanted - directions.T @ visible) > 1e-6 * np.linalg.norm(wanted):
        return np.inf
    return float(np.sum(np.abs(visible / values[:, None]) ** 2))


def _peak_values(config: LinkConfig) -> int:
    """The derivatives, and the five or more copies of them that the decomposition holds."""
    arrays, bs_paths, ue_paths = config.arrays, config.channel.bs_paths, config.channel.ue_paths
    antennas = min(arrays.bs_antennas, 2 * bs_paths) * min(arrays.ue_antennas, 2 * ue_paths)
    return (
        5 * (bs_paths + ue_paths) * antennas * (3 * config.elements + 3 * config.training_patterns)
    )


def _range(matrix: Real) -> tuple[Real, Real, Real]:
    """The singular value decomposition, cut to the numerical rank."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(values > _RANK_TOLERANCE * values[0])
    return left[:, :rank], values[:rank], right[:rank]
