"""What raw samples show, before any lock."""

import msgspec
import numpy as np

from irs_link.arrays import Complex, Real
from receiver.sync.survey import power_spectrum

SPECTRUM_BINS = 256
_NEAR_FULL_SCALE = 0.98
_VALUES_FOR_STEP = 512


class Levels(msgspec.Struct):
    """Of one window of samples. Arrays are (M,), and powers are over a sample of magnitude 1."""

    power: Real
    varying_power: Real
    """Without DC."""
    peak: Real
    """The largest I or Q."""
    clipped: Real
    """The share of I and Q values that sit at a limit."""
    step: float
    """The smallest difference between values: a converter's step, if there are few."""
    flatness: float
    """1 if the samples lie on one line in the complex plane, and near 0 if they fill it."""
    twins: tuple[int, int] | None
    """Two antennas with the very same samples."""
    spectrum: Real
    """(M, bins)."""


def measure_levels(samples: Complex, full_scale: float | None) -> Levels:
    """From (T, M) samples."""
    by_antenna = np.array(samples.T, complex, order="C")
    values = by_antenna.view(float)
    if not np.isfinite(values.sum()):
        np.nan_to_num(values, copy=False, posinf=0, neginf=0)
    highest, lowest = values.max(axis=1, keepdims=True), values.min(axis=1, keepdims=True)
    peak = np.maximum(highest, -lowest)[:, 0]
    if full_scale is not None and peak.max() >= _NEAR_FULL_SCALE * full_scale:
        # A radio's filters ripple what its converter has clipped.
        limited = np.count_nonzero(np.abs(values) >= _NEAR_FULL_SCALE * full_scale, axis=1)
    else:
        limited = np.count_nonzero((values == highest) | (values == lowest), axis=1) - 2
    mean, count = by_antenna.mean(axis=1), len(samples)
    varying = by_antenna - mean[:, None]
    varying_power = np.vecdot(varying, varying).real / count
    steps = np.diff(np.unique(values[varying_power.argmax(), :_VALUES_FOR_STEP]))
    return Levels(
        power=varying_power + np.abs(mean) ** 2,
        varying_power=varying_power,
        peak=peak,
        clipped=limited * (highest > lowest)[:, 0] / values.shape[1],
        step=float(steps.min(initial=np.inf)),
        flatness=float(
            np.abs(np.sum(varying * varying, axis=1)).sum() / (count * varying_power.sum() + 1e-300)
        ),
        twins=_twins(by_antenna, varying_power),
        spectrum=power_spectrum(by_antenna.T, SPECTRUM_BINS),
    )


def _twins(by_antenna: Complex, power: Real) -> tuple[int, int] | None:
    first_with: dict[float, int] = {}
    for antenna, value in enumerate(power.tolist()):
        other = first_with.setdefault(value, antenna)
        if value and other != antenna and np.array_equal(by_antenna[other], by_antenna[antenna]):
            return other, antenna
    return None
