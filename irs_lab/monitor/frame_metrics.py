"""Turns the receiver's records, and the emulator's where there are any, into figures."""

from typing import Any

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.records import Records

METRICS = np.dtype(
    [("frame", "i8"), ("blocks", "i8"), ("bits", "i8"), ("bit_errors", "i8")]
    + [(name, "f8") for name in ("signal_power", "noise_power", "random_phase_power", "evm")]
    + [(name, "f8") for name in ("nmse_cascaded", "nmse_channel", "latency")]
)
_MEANS = [name for name in METRICS.names or () if METRICS[name].kind == "f"]


def frame_metrics(frames: Records, truth: Records | None) -> Records:
    """One row of `METRICS` for each frame. `truth` is sorted by frame; NaN marks the unknown."""
    rows = np.zeros(len(frames), METRICS)
    for name in ("frame", "bits", "bit_errors", "latency"):
        rows[name] = frames[name]
    valid, antennas = frames["valid"], frames["channel"].shape[2]
    rows["blocks"] = valid.sum(axis=1)

    def block_mean(values: Real) -> Real:
        mean: Real = np.where(valid, values, 0).sum(axis=1) / rows["blocks"]
        return mean

    with np.errstate(all="ignore"):
        rows["signal_power"] = block_mean(_energy(frames["channel"], 2)) / antennas
        rows["noise_power"] = block_mean(frames["noise_variance"])
        rows["evm"] = block_mean(frames["evm"])
        # Random phases add the elements' powers, so ‖R‖² is what they would have delivered.
        random_power = _energy(frames["cascaded"], 1) / antennas
        rows["random_phase_power"] = np.where(frames["trained"], random_power, np.nan)
        rows["nmse_cascaded"] = rows["nmse_channel"] = np.nan
        if truth is not None:
            true = truth[np.searchsorted(truth["frame"], frames["frame"]).clip(0, len(truth) - 1)]
            known = true["frame"] == frames["frame"]
            cascaded_energy = _energy(true["cascaded"], 1)
            error = _energy(frames["cascaded"] - true["cascaded"], 1) / cascaded_energy
            rows["nmse_cascaded"] = np.where(known & frames["trained"], error, np.nan)
            error = _energy(frames["channel"] - true["channel"], 2) / _energy(true["channel"], 2)
            rows["nmse_channel"] = np.where(known, block_mean(error), np.nan)
            rows["random_phase_power"][known] = cascaded_energy[known] / antennas
    return rows


def _energy(values: Complex, leading_axes: int) -> Real:
    flat = values.reshape(*values.shape[:leading_axes], -1)
    energy: Real = np.square(np.abs(flat), dtype=float).sum(axis=-1)
    return energy


class Averages:
    """Running means of frame metrics, in constant memory."""

    def __init__(self) -> None:
        self.frames = self.bits = self.bit_errors = 0
        self._sums = dict.fromkeys(_MEANS, 0.0)
        self._counts = dict.fromkeys(_MEANS, 0)

    def add(self, rows: Records) -> None:
        self.frames += len(rows)
        self.bits += int(rows["bits"].sum())
        self.bit_errors += int(rows["bit_errors"].sum())
        for name in _MEANS:
            known = rows[name][np.isfinite(rows[name])]
            self._sums[name] += float(known.sum())
            self._counts[name] += len(known)

    def figures(self) -> dict[str, Any]:
        """The means, in the units that people read. None where nothing is known."""
        mean = {n: self._sums[n] / self._counts[n] if self._counts[n] else None for n in _MEANS}
        return {
            "snr_db": _decibels(mean["signal_power"], mean["noise_power"]),
            "irs_gain_db": _decibels(mean["signal_power"], mean["random_phase_power"]),
            "evm": mean["evm"],
            "nmse_cascaded_db": _decibels(mean["nmse_cascaded"]),
            "nmse_channel_db": _decibels(mean["nmse_channel"]),
        }


def _decibels(value: float | None, reference: float | None = 1.0) -> float | None:
    return float(10 * np.log10(value / reference)) if value and reference else None
