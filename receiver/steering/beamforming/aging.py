"""The channel that a frame's blocks will meet, as a sum of independent Gaussian parts."""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.estimation.parts import in_units, with_direct
from receiver.estimation.paths.atoms import NO_PATTERNS, atoms_of
from receiver.linalg import power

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
def steering_parts(
    cascaded: Complex,
    direct: Complex,
    frequencies: Real,
    gains: Complex,
    rms_gains: Real,
    sizes: Integers,
    weight: float,
) -> Complex:
    """`aged_parts` as (J, M, Q, columns), from the arrays of `PartsLayout`."""
    scaled, own, usual, unit, _ = in_units(cascaded, direct, gains, rms_gains)
    atoms = atoms_of(frequencies, sizes, NO_PATTERNS)
    parts = aged_parts(scaled, weight, frequencies, own, usual, atoms)
    return with_direct(parts, direct, sizes, math.sqrt(weight) / unit, math.sqrt(1 - weight) / unit)
