"""An estimate as a sum of independent Gaussian parts, which beamformer and tracker both use."""

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from irs_link.surface.grouping import Grouping
from receiver.linalg import peak, power
from receiver.results import Estimate, Paths

UNSTRUCTURED_FLOOR = 1e-3
NO_PATHS = Paths(np.zeros((0, 4)), np.zeros(0, complex), np.zeros(0), UNSTRUCTURED_FLOOR, False)
_NO_DIRECT_PATH = np.zeros((0, 0), complex)


class PartsLayout:
    """Parts are (J, M, Q, columns): a column for each group, and one for any direct path."""

    def __init__(self, config: LinkConfig) -> None:
        self.groups = groups = Grouping.of(config.irs)
        arrays, self._shape = config.arrays, config.channel_shape
        self._sizes = np.array([arrays.bs_antennas, arrays.ue_antennas, groups.rows, groups.cols])

    def arrays_of(
        self, estimate: Estimate
    ) -> tuple[Complex, Complex, Real, Complex, Real, Integers]:
        """For a kernel: R, D or nothing, the paths' frequencies, gains and RMS gains, the sizes."""
        estimate.require_shape(self._shape)
        paths = estimate.paths or NO_PATHS
        if (
            *paths.gains.shape,
            4,
        ) != paths.frequencies.shape or paths.rms_gains.shape != paths.gains.shape:
            raise InputError("estimate.paths must have four frequencies and two gains a path")
        direct = _NO_DIRECT_PATH if estimate.direct is None else estimate.direct
        cascaded = self.groups.sum_over_groups(estimate.cascaded)
        return cascaded, direct, paths.frequencies, paths.gains, paths.rms_gains, self._sizes

    def by_column(self, phases: Complex, parts: Complex) -> Complex:
        """One phase for each column of the parts, from (N,)."""
        groups = self.groups
        if groups.size > 1:
            phases = groups.sum_over_groups(phases) / groups.size
        return phases if parts.shape[-1] == groups.count else np.append(phases, 1)


@kernel
def in_units(
    cascaded: Complex, direct: Complex, gains: Complex, rms_gains: Real
) -> tuple[Complex, Complex, Real, float, float]:
    """R flattened and both gains, as multiples of the peak; that unit; and R's energy in it."""
    unit, energy = max(peak(cascaded), peak(direct), 1e-300), 0.0
    scaled, own, usual = np.empty(cascaded.size, np.complex128), gains.copy(), rms_gains.copy()
    for d, value in enumerate(cascaded.flat):
        scaled[d] = value * (1.0 / unit)
        energy += power(scaled[d])
    for r in range(len(gains)):
        own[r], usual[r] = gains[r] * (1.0 / unit), rms_gains[r] / unit
    return scaled, own, usual, unit, energy


@kernel
def with_direct(
    parts: Complex, direct: Complex, sizes: Integers, in_first: float, in_own: float
) -> Complex:
    """(J, M, Q, N) from (J, M·Q·N). A `direct` path becomes one more element, and one more part.

    Part 0 has it at the amplitude `in_first`, and its own part at `in_own`.
    """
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
