"""What the soft tracker expects of W, from a frame's estimate and the feedback in force."""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.estimation.parts import in_units, through_surface, with_direct
from receiver.estimation.paths.atoms import NO_PATTERNS, atoms_of
from receiver.linalg import covariances, eigenvectors, power, transform


@kernel
def tracking_parts(
    cascaded: Complex,
    direct: Complex,
    frequencies: Real,
    gains: Complex,
    rms_gains: Real,
    sizes: Integers,
) -> tuple[Complex, Complex, float, float]:
    """The present channel and the parts that will vary, their unit, and the former's energy.

    Tracking suffers more from a wrong grouping of paths than from none, so each varies alone.
    """
    scaled, own, usual, unit, energy = in_units(cascaded, direct, gains, rms_gains)
    alone = atoms_of(frequencies, sizes, NO_PATTERNS)
    for r in range(len(gains)):
        amplitude = math.sqrt(0.5 * (power(own[r]) + usual[r] ** 2))
        for d in range(scaled.size):
            alone[r, d] *= amplitude
    present = scaled.reshape(1, -1)
    return (
        with_direct(present, direct, sizes, 1.0 / unit, 0.0),
        with_direct(alone if len(gains) else present, direct, sizes, 0.0, 1.0 / unit),
        unit,
        energy,
    )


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
