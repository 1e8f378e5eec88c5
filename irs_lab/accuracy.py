"""Estimates against the truth, less what no receiver can know. Monitor and studies share this."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.waveform import waveform_of
from irs_link.surface.grouping import Grouping
from irs_link.transport.records import recorded_subcarriers

_TRIALS_A_PERIOD, _NEWTON_STEPS = 16, 3


def energy(values: Complex, axes: int) -> Real:
    """Summed over the last `axes`."""
    if values.ndim == axes:
        return np.vdot(values, values).real  # type: ignore[return-value]
    flat = values.reshape(*values.shape[: values.ndim - axes], -1).astype(complex, copy=False)
    total: Real = np.vecdot(flat, flat).real
    return total


def random_phase_energy(cascaded: Complex, config: LinkConfig) -> Real:
    """‖R‖², which random phases give on average, beside the energy of any direct path.

    With OFDM, its mean over (..., S, M, Q, N).
    """
    return energy(cascaded, 4) / cascaded.shape[-4] if config.ofdm else energy(cascaded, 3)


def aligned(truth: Complex, estimate: Complex, subcarriers: Integers) -> Complex:
    """`truth`, (..., F, entries), under the common phase and delay that bring it nearest."""
    overlaps = np.vecdot(truth.astype(complex), np.nan_to_num(estimate, posinf=0, neginf=0))
    spectrum = np.zeros((*overlaps.shape[:-1], _TRIALS_A_PERIOD * np.ptp(subcarriers)), complex)
    spectrum[..., subcarriers] = overlaps
    step = 2 * np.pi / spectrum.shape[-1]
    slope = step * np.abs(np.fft.fft(spectrum)).argmax(axis=-1, keepdims=True)
    for _ in range(_NEWTON_STEPS):
        level = overlaps * np.exp(-1j * slope * subcarriers)
        total, first, second = (
            np.sum(level * subcarriers**power, axis=-1, keepdims=True) for power in range(3)
        )
        curvature = (second * total.conj()).real - np.abs(first) ** 2
        slope += ((first * total.conj()).imag / np.maximum(curvature, 1e-100)).clip(-step, step)
    turns = np.exp(1j * slope * subcarriers)
    turns *= np.exp(1j * np.angle(np.vecdot(turns, overlaps)))[..., None]
    return np.array(truth * turns[..., None])


class Accuracy:
    """Ratios of error to energy, for any leading axes.

    Elements that switch together count by their sum. Between radios, the oscillators add a phase
    that is common to all antennas, so the best such phase is taken out of each R and each W. With
    OFDM, one phase and one delay are taken out of the whole band.
    """

    def __init__(self, config: LinkConfig) -> None:
        self._groups, self._has_carrier = Grouping.of(config.irs), waveform_of(config).has_carrier
        self._subcarriers: Integers | None = None
        if config.ofdm:
            grid = Grid(config)
            self._subcarriers, self._recorded = grid.used[grid.data], recorded_subcarriers(config)

    def of_cascaded(self, estimate: Complex, truth: Complex) -> Real:
        """From (..., M, Q, N); with OFDM (..., S, M, Q, N), on the `recorded_subcarriers`."""
        estimate, truth = map(self._groups.sum_over_groups, (estimate, truth))
        if self._subcarriers is None:
            return self._ratio(estimate, truth, axes=3)
        estimate, truth = (each.reshape(*each.shape[:-3], -1) for each in (estimate, truth))
        error = estimate - aligned(truth, estimate, self._subcarriers[self._recorded])
        return energy(error, 2) / (energy(truth, 2) + 1e-300)

    def of_channels(self, estimates: Complex, truth: Complex) -> Real:
        """From (..., M, Q). With OFDM, from whole frames, and each error is over the band's mean
        energy at its time: a notch would otherwise outweigh the rest."""
        if self._subcarriers is None:
            return self._ratio(estimates, truth, axes=2)
        errors = energy(estimates - self.as_heard(truth, estimates), 2)
        by_time = energy(truth, 2).reshape(*errors.shape[:-1], -1, len(self._subcarriers))
        means: Real = by_time.mean(axis=-1).repeat(len(self._subcarriers), axis=-1)
        return errors / (means + 1e-300)

    def as_heard(self, truth: Complex, estimates: Complex) -> Complex:
        """An OFDM frame's (..., K·F, M, Q) `truth`, with the phase and the delay of each time."""
        assert self._subcarriers is not None
        shape = *truth.shape[:-3], -1, len(self._subcarriers), truth.shape[-2] * truth.shape[-1]
        turned = aligned(truth.reshape(shape), estimates.reshape(shape), self._subcarriers)
        return turned.reshape(truth.shape)

    def _ratio(self, estimate: Complex, truth: Complex, axes: int) -> Real:
        if self._has_carrier:
            overlap = np.sum(truth.conj() * estimate, tuple(range(-axes, 0)), keepdims=True)
            truth = truth * np.exp(1j * np.angle(overlap))
        return energy(estimate - truth, axes) / (energy(truth, axes) + 1e-300)
