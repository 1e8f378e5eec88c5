"""Estimates against the truth, less what no receiver can know. Monitor and studies share this."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.waveform import waveform_of
from irs_link.surface.grouping import Grouping


def energy(values: Complex, axes: int) -> Real:
    """Summed over the last `axes`."""
    if values.ndim == axes:
        return np.vdot(values, values).real  # type: ignore[return-value]
    flat = values.reshape(*values.shape[: values.ndim - axes], -1).astype(complex, copy=False)
    total: Real = np.vecdot(flat, flat).real
    return total


class Accuracy:
    """Ratios of error to energy, for any leading axes.

    Elements that switch together count by their sum. Between radios, the oscillators add a phase
    that is common to all antennas, so the best such phase is taken out of each R and each W.
    """

    def __init__(self, config: LinkConfig) -> None:
        self._groups, self._has_carrier = Grouping.of(config.irs), waveform_of(config).has_carrier

    def of_cascaded(self, estimate: Complex, truth: Complex) -> Real:
        """From (..., M, Q, N)."""
        by_group = self._groups.sum_over_groups
        return self._ratio(by_group(estimate), by_group(truth), axes=3)

    def of_channels(self, estimates: Complex, truth: Complex) -> Real:
        """From (..., M, Q)."""
        return self._ratio(estimates, truth, axes=2)

    def _ratio(self, estimate: Complex, truth: Complex, axes: int) -> Real:
        if self._has_carrier:
            overlap = np.sum(truth.conj() * estimate, tuple(range(-axes, 0)), keepdims=True)
            truth = truth * np.exp(1j * np.angle(overlap))
        return energy(estimate - truth, axes) / (energy(truth, axes) + 1e-300)
