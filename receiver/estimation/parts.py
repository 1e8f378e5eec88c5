"""The channel that a frame's blocks will meet, as a sum of independent Gaussian parts."""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.estimation.paths.atoms import NO_PATTERNS, atoms_of
from receiver.linalg import eigenvectors, peak, power
from receiver.tracking.kalman import covariances, transform

# Paths this close in frequency at the user are taken to share their gain β.
_SAME_USER_PATH = 0.2
# A few frames tell little of a path's mean power, so it is drawn toward an equal share.
_EQUAL_SHARE = 0.3
# But a faint path is more likely an artefact than a strong one in a fade.
_MOST_BOOST = 2.0


@kernel
def aged_parts(
    present: Complex,
    weight: float,
    frequencies: Real,
    gains: Complex,
    rms_gains: Real,
    atoms: Complex,
) -> Complex:
    """(J, M·Q·N) parts: `present` at power `weight`, then one for each path at the user.

    α holds for the frame while β ages. So paths that share β keep their present proportions, and
    together return to their mean power.
    """
    paths = len(gains)
    group, groups, total = np.full(paths, -1), 0, 0.0
    for _ in range(paths):
        leader = -1
        for r in range(paths):
            if group[r] < 0 and (leader < 0 or rms_gains[r] > rms_gains[leader]):
                leader = r
        if leader < 0:
            break
        for r in range(paths):
            near = math.cos(frequencies[r, 1] - frequencies[leader, 1]) > math.cos(_SAME_USER_PATH)
            if group[r] < 0 and near:
                group[r] = groups
                total += rms_gains[r] ** 2
        groups += 1
    parts = np.zeros((groups + 1, present.size), np.complex128)
    for d in range(present.size):
        parts[0, d] = present[d] * math.sqrt(weight)
    for g in range(groups):
        now, usual = 1e-300, 0.0
        for r in range(paths):
            if group[r] == g:
                now += power(gains[r])
                own = rms_gains[r] ** 2
                usual += min(own + _EQUAL_SHARE * (total / paths - own), _MOST_BOOST * own)
        for r in range(paths):
            if group[r] == g:
                amplitude = gains[r] / math.sqrt(now) * math.sqrt((1 - weight) * usual)
                for d in range(atoms.shape[1]):
                    parts[g + 1, d] += amplitude * atoms[r, d]
    return parts


@kernel
def forecast(
    cascaded: Complex,
    direct: Complex,
    weight: float,
    frequencies: Real,
    gains: Complex,
    rms_gains: Real,
    sizes: Integers,
) -> tuple[Complex, Complex, Complex, float, float]:
    """Three sets of (·, M, Q, N) parts: the present channel, to steer by, and to track by.

    Tracking suffers more from a wrong grouping of paths than from none, so there each varies alone.
    An (M, Q) `direct` path, unless it is empty, becomes one more element and a part of its own.
    Also returns the unit that all are in, and the present channel's energy.
    """
    unit, energy, paths = max(peak(cascaded), peak(direct), 1e-300), 0.0, len(gains)
    scaled, own, usual = np.empty(cascaded.size, np.complex128), gains.copy(), rms_gains.copy()
    for d, value in enumerate(cascaded.flat):
        scaled[d] = value * (1.0 / unit)
        energy += power(scaled[d])
    for r in range(paths):
        own[r], usual[r] = gains[r] * (1.0 / unit), rms_gains[r] / unit
    alone = atoms_of(frequencies, sizes, NO_PATTERNS)
    grouped = aged_parts(scaled, weight, frequencies, own, usual, alone)
    for r in range(paths):
        amplitude = math.sqrt(0.5 * (power(own[r]) + usual[r] ** 2))
        for d in range(scaled.size):
            alone[r, d] *= amplitude
    present = scaled.reshape(1, -1)
    return (
        _with_direct(present, direct, sizes, 1.0 / unit, 0.0),
        _with_direct(
            grouped, direct, sizes, math.sqrt(weight) / unit, math.sqrt(1 - weight) / unit
        ),
        _with_direct(alone if paths else present, direct, sizes, 0.0, 1.0 / unit),
        unit,
        energy,
    )


@kernel
def _with_direct(
    parts: Complex, direct: Complex, sizes: Integers, in_first: float, in_own: float
) -> Complex:
    antennas, streams, elements = sizes[0], sizes[1], sizes[2] * sizes[3]
    if not direct.size:
        return parts.reshape(len(parts), antennas, streams, elements)
    wide = np.zeros((len(parts) + 1, antennas, streams, elements + 1), np.complex128)
    for m in range(antennas):
        for q in range(streams):
            for j in range(len(parts)):
                for n in range(elements):
                    wide[j, m, q, n] = parts[j, (m * streams + q) * elements + n]
            wide[0, m, q, -1], wide[-1, m, q, -1] = in_first * direct[m, q], in_own * direct[m, q]
    return wide


@kernel
def through_surface(parts: Complex, phases: Complex) -> Complex:
    """(J, M, Q) parts of W, from (J, M, Q, N) parts of R."""
    count, antennas, streams, elements = parts.shape
    channels = np.empty((count, antennas, streams), np.complex128)
    for j in range(count):
        for m in range(antennas):
            for q in range(streams):
                total = 0j
                for n in range(elements):
                    total += parts[j, m, q, n] * phases[n]
                channels[j, m, q] = total
    return channels


@kernel
def channel_prior(
    present: Complex, parts: Complex, phases: Complex, precoder: Complex, floor: float, unit: float
) -> tuple[Complex, Complex, Real, Complex]:
    """The tracker's bases U and V for W·P, and in them its variances and its present value.

    The share `floor` of the power is allowed for in every direction.
    The parts are multiples of `unit`, and the results are not.
    """
    channels = through_surface(parts, phases)
    count, antennas, streams = channels.shape
    precoded, spare = np.empty_like(channels), np.empty_like(channels[0])
    into, energy = np.zeros((antennas, antennas), np.complex128), 0.0
    for m in range(antennas):
        into[m, m] = 1.0
    for j in range(count):
        transform(into, channels[j], precoder, spare, precoded[j])
    for value in channels.flat:
        energy += power(value)
    receive, transmit = covariances(precoded)
    receive_basis, transmit_basis = eigenvectors(receive)[1], eigenvectors(transmit)[1]
    through = np.zeros((streams, streams), np.complex128)
    spread, rotated = np.zeros((antennas, streams)), np.empty_like(spare)
    for b in range(streams):
        for q in range(streams):
            for k in range(streams):
                through[q, b] += precoder[q, k] * transmit_basis[k, b]
            for a in range(antennas):
                spread[a, b] += floor * energy / spread.size * power(through[q, b])
    for a in range(antennas):
        for m in range(antennas):
            into[a, m] = receive_basis[m, a].conjugate()
    for j in range(count):
        transform(into, channels[j], through, spare, rotated)
        for a in range(antennas):
            for b in range(streams):
                spread[a, b] += power(rotated[a, b])
    transform(into, through_surface(present, phases)[0], through, spare, rotated)
    for a in range(antennas):
        for b in range(streams):
            spread[a, b], rotated[a, b] = spread[a, b] * (unit * unit), rotated[a, b] * unit
    return receive_basis, transmit_basis, spread, rotated
