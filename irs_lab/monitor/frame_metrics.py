"""Turns the receiver's records, and the emulator's where there are any, into figures."""

from typing import Any

import numpy as np

from irs_lab.accuracy import Accuracy, energy, random_phase_energy
from irs_link import LinkConfig
from irs_link.arrays import Real
from irs_link.phy.coded.mcs import Mcs
from irs_link.phy.layout import FrameLayout
from irs_link.transport.records import CODED_COUNTS, Records

_COPIED_COUNTS = ("frame", "blocks_lost", "bits", "bit_errors", "unchecked_bits")
_COPIED_REALS = ("expected_errors", "time", "latency")
_MEANS = (
    "signal_power",
    "noise_power",
    "steered_power",
    "random_phase_power",
    "evm",
    "nmse_cascaded",
    "nmse_channel",
)
METRICS = np.dtype(
    [(name, "i8") for name in (*_COPIED_COUNTS, "blocks")]
    + [(name, "f8") for name in (*_COPIED_REALS, *_MEANS)]
)
CODED_METRICS = np.dtype(
    METRICS.descr
    + [(name, "i8") for name in CODED_COUNTS]
    + [("goodput", "f8"), ("capacity", "f8"), ("scheme", "O")]
)
LATENCY_PERCENTILES = {"latency_p50_ms": 50, "latency_p99_ms": 99, "latency_p999_ms": 99.9}
# Steps of 2.3%, from 1 µs to 1,000 s.
_LATENCY_EDGES = np.logspace(-6, 3, 901)


def frame_metrics(
    frames: Records, truth: Records | None, config: LinkConfig, guess_gain: bool = True
) -> Records:
    """One row of `METRICS` for each frame. `truth` is sorted by frame; NaN marks the unknown.

    Where there is no truth, the surface's gain comes from the estimates if `guess_gain`. A coded
    link has rows of `CODED_METRICS`.
    """
    rows = np.zeros(len(frames), CODED_METRICS if config.coded else METRICS)
    accuracy = Accuracy(config)
    for name in (*_COPIED_COUNTS, *_COPIED_REALS):
        rows[name] = frames[name]
    validity, noise, evm = np.moveaxis(frames["quality"], -1, 0)
    valid, antennas = validity > 0, frames["channel"].shape[2]
    rows["blocks"] = valid.sum(axis=1)

    def block_mean(values: Real) -> Real:
        mean: Real = np.where(valid, values, 0).sum(axis=1) / rows["blocks"]
        return mean

    with np.errstate(all="ignore"):
        rows["signal_power"] = block_mean(energy(frames["channel"], 2)) / antennas
        rows["noise_power"], rows["evm"] = block_mean(noise), block_mean(evm)
        # Random phases add the elements' powers, so they would have delivered ‖R‖² + ‖D‖².
        guessed = random_phase_energy(frames["cascaded"], config) + frames["direct_energy"]
        rows["random_phase_power"] = np.where(
            frames["trained"] & guess_gain, guessed / antennas, np.nan
        )
        rows["steered_power"] = rows["signal_power"]
        rows["nmse_cascaded"] = rows["nmse_channel"] = np.nan
        if config.coded:
            amplitudes = _add_coded(rows, frames, config)
            # The pilots show W at equal powers, but the data are sent at the scheme's.
            as_sent = frames["channel"] * amplitudes[:, None, None]
            rows["signal_power"] = block_mean(energy(as_sent, 2)) / antennas
        if truth is not None:
            true = truth[np.searchsorted(truth["frame"], frames["frame"]).clip(0, len(truth) - 1)]
            known = true["frame"] == frames["frame"]
            error = accuracy.of_cascaded(frames["cascaded"], true["cascaded"])
            rows["nmse_cascaded"] = np.where(known & frames["trained"], error, np.nan)
            error = accuracy.of_channels(frames["channel"], true["channel"])
            rows["nmse_channel"] = np.where(known, block_mean(error), np.nan)
            at_random = random_phase_energy(true["cascaded"], config) + true["direct_energy"]
            rows["random_phase_power"][known] = at_random[known] / antennas
            rows["steered_power"][known] = block_mean(energy(true["channel"], 2))[known] / antennas
            if config.coded:
                rows["capacity"][known] = true["capacity"][known]
    return rows


def is_coded(rows: Records) -> bool:
    return rows.dtype == CODED_METRICS


def _add_coded(rows: Records, frames: Records, config: LinkConfig) -> Real:
    """Returns the streams' (frames, Q) amplitudes, which are 1 where the header was not read."""
    for name in CODED_COUNTS:
        rows[name] = frames[name]
    spanned = (rows["blocks"] + rows["blocks_lost"]) / config.blocks
    rows["goodput"] = rows["good_bits"] / (spanned * FrameLayout(config).mean_length)
    rows["capacity"], rows["scheme"] = np.nan, None
    amplitudes = np.ones(frames["depths"].shape)
    sent_as = zip(*(frames[n].tolist() for n in ("depths", "backoffs", "code_rate")), strict=True)
    for index, (depths, backoffs, rate) in enumerate(sent_as):
        if any(depths):
            scheme = Mcs(tuple(depths), tuple(backoffs), round(rate, 6))
            rows["scheme"][index], amplitudes[index] = str(scheme), scheme.amplitudes
    return amplitudes


class Averages:
    """Running means of frame metrics, in constant memory."""

    def __init__(self) -> None:
        self.frames = self.bits = self.checked_bits = self.bit_errors = 0
        self._squared_errors = self._expected_errors = 0.0
        self._latencies = np.zeros(len(_LATENCY_EDGES), int)
        self._sums = dict.fromkeys((*_MEANS, "capacity"), 0.0)
        self._counts = dict.fromkeys(self._sums, 0)

    def add(self, rows: Records) -> None:
        self.frames += len(rows)
        self.bits += int(rows["bits"].sum())
        self.bit_errors += int(rows["bit_errors"].sum())
        self.checked_bits += int(rows["bits"].sum() - rows["unchecked_bits"].sum())
        self._squared_errors += float(np.square(rows["bit_errors"], dtype=float).sum())
        self._expected_errors += float(rows["expected_errors"].sum())
        np.add.at(self._latencies, np.searchsorted(_LATENCY_EDGES[:-1], rows["latency"]), 1)
        for name in self._sums if is_coded(rows) else _MEANS:
            known = rows[name][np.isfinite(rows[name])]
            self._sums[name] += float(known.sum())
            self._counts[name] += len(known)

    @property
    def ber(self) -> float | None:
        return self.bit_errors / self.checked_bits if self.checked_bits else None

    @property
    def ber_variance(self) -> float:
        """The variance of `ber`, from how the errors differ between frames."""
        return (self._squared_errors - self.bit_errors**2 / self.frames) / self.checked_bits**2

    @property
    def ber_estimate(self) -> float | None:
        """What the LLRs predict for the bits of packets."""
        unchecked = self.bits - self.checked_bits
        return (
            self._expected_errors / unchecked if unchecked and self._expected_errors >= 0 else None
        )

    def figures(self) -> dict[str, Any]:
        """The means, in the units that people read. None where nothing is known."""
        mean = {n: self._sums[n] / self._counts[n] if self._counts[n] else None for n in _MEANS}
        below = np.cumsum(self._latencies)
        latencies = {
            name: float(1000 * _LATENCY_EDGES[np.searchsorted(below, share / 100 * self.frames)])
            if self.frames
            else None
            for name, share in LATENCY_PERCENTILES.items()
        }
        capacity = {}
        if measured := self._counts["capacity"]:
            capacity["capacity_bits_per_symbol"] = self._sums["capacity"] / measured
        return {
            **latencies,
            **capacity,
            "snr_db": _decibels(mean["signal_power"], mean["noise_power"]),
            "irs_gain_db": _decibels(mean["steered_power"], mean["random_phase_power"]),
            "evm": mean["evm"],
            "nmse_cascaded_db": _decibels(mean["nmse_cascaded"]),
            "nmse_channel_db": _decibels(mean["nmse_channel"]),
        }


def _decibels(value: float | None, reference: float | None = 1.0) -> float | None:
    return float(10 * np.log10(value / reference)) if value and reference else None
