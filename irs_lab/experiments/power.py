"""Measures the received power under a state of the surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from irs_lab.experiments.bench import SPANS, Bench
from irs_link.arrays import Complex, Real
from irs_link.errors import LinkError

_NEAR_FULL_SCALE = 0.95
_CLIPPED_SHARE = 1e-4
_DC_OVER_SIGNAL = 10
_SILENCE = 1e-30


def decibels(power: Any) -> Real:
    """Silence is −300 dB, so that it fits in any file."""
    return np.array(10 * np.log10(np.maximum(power, _SILENCE)))


@dataclass(frozen=True)
class PowerReading:
    powers: Real
    """(parts, M) without DC: for each span of time, or for each of several states."""
    dc_power: float
    clipped: Real
    """(M,): the share of samples at full scale."""

    @classmethod
    def across(cls, readings: Sequence["PowerReading"]) -> "PowerReading":
        """Their mean, whose spread is that from one to the next."""
        if len(readings) == 1:
            return readings[0]
        return cls(
            np.array([reading.powers.mean(0) for reading in readings]),
            float(np.mean([reading.dc_power for reading in readings])),
            np.max([reading.clipped for reading in readings], 0),
        )

    @property
    def total(self) -> float:
        """Summed over the antennas."""
        return float(self.powers.sum(1).mean())

    def figures(self) -> dict[str, Any]:
        """A spread is the standard deviation of the parts' decibels."""
        return {
            "power_db": _rounded(decibels(self.total)),
            "spread_db": _rounded(decibels(self.powers.sum(1)).std()),
            "antenna_power_db": _rounded(decibels(self.powers.mean(0))),
            "antenna_spread_db": _rounded(decibels(self.powers).std(0)),
            "clipped": bool(self.clipped.max() > _CLIPPED_SHARE),
        }


def _rounded(values: Real) -> Any:
    return (values.round(3) + 0.0).tolist()


def measure(bench: Bench, phases: Complex, seconds: float) -> PowerReading:
    bench.apply(phases)
    return listen(bench, seconds)


def listen(bench: Bench, seconds: float) -> PowerReading:
    """Only sums are kept, so any length fits in memory."""
    shape = SPANS, bench.antennas
    counts, sums, energies = np.zeros((SPANS, 1)), np.zeros(shape, complex), np.zeros(shape)
    clipped = np.zeros(bench.antennas)
    for span, samples in bench.listen(seconds):
        exact = samples.astype(complex)
        counts[span] += len(exact)
        sums[span] += exact.sum(0)
        energies[span] += np.vecdot(exact.T, exact.T).real
        peaks = np.maximum(np.abs(samples.real), np.abs(samples.imag))
        clipped += np.sum(peaks >= _NEAR_FULL_SCALE * bench.full_scale, 0)
    if not np.isfinite(energies).all():
        raise LinkError(f"the {bench.name} gives samples that are not finite")
    # One mean for all spans, since a span's own would also take out a slow tone.
    dc = sums.sum(0) / counts.sum()
    powers = (energies - 2 * (sums * dc.conj()).real) / counts + np.abs(dc) ** 2
    return PowerReading(powers.clip(0), float(np.vdot(dc, dc).real), clipped / counts.sum())


def doubts_about(readings: Sequence[PowerReading]) -> list[str]:
    """Reasons not to trust these powers, each with its remedy."""
    doubts, clipped = [], np.max([reading.clipped for reading in readings], 0)
    if clipped.max() > _CLIPPED_SHARE:
        doubts.append(
            f"up to {clipped.max():.2%} of the samples of antenna {clipped.argmax()} clip, "
            "so strong powers read too low; lower radio.receive_gain_db"
        )
    strongest = max(readings, key=lambda reading: reading.total)
    if strongest.dc_power > _DC_OVER_SIGNAL * strongest.total:
        doubts.append(
            "nearly all that arrives is DC, which is taken out; check that the transmitter is on, "
            "and that a tone lies some kilohertz off radio.frequency_hz"
        )
    elif strongest.total <= _SILENCE:
        doubts.append("all samples are zero; check the antennas and radio.receive_gain_db")
    return doubts
