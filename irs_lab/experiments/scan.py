"""Sweeps a codebook of beams, and finds the one that delivers the most power."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from irs_lab.experiments.angles import as_text
from irs_lab.experiments.bench import Bench
from irs_lab.experiments.power import PowerReading, doubts_about, measure
from irs_lab.experiments.settings import COMMON_PHASES, common_phases, parse_settings
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.surface.codebook import BROADSIDE, Codebook, Direction

FORMAT_VERSION = 1
_MOST_MEASUREMENTS = 100_000
_LEAST_GAIN_DB = 3
_SIDE_LOBE_DB = 11

Angles = Real | tuple[float, float] | None
"""These very degrees, a span to divide, or all that the surface can steer to."""


class Beam(NamedTuple):
    direction: Direction
    common_phase_deg: float
    """The best of those tried."""
    reading: PowerReading


class ScanPlan:
    def __init__(
        self,
        config: LinkConfig,
        incoming: Direction = BROADSIDE,
        azimuths: Angles = None,
        elevations: Angles = None,
        phases: int = COMMON_PHASES,
    ) -> None:
        self.config, self.codebook = config, Codebook(config, incoming)
        self.common_phases = common_phases(phases)
        self.azimuths, self.elevations = self._grid(azimuths, elevations, 2)
        if 1 in (len(self.azimuths), len(self.elevations)):  # a cut can afford finer steps
            self.azimuths, self.elevations = self._grid(azimuths, elevations, 4)
        if (count := len(self) * phases) > _MOST_MEASUREMENTS:
            raise InputError(
                f"this scan takes {count:,} measurements, and the limit is {_MOST_MEASUREMENTS:,}; "
                "narrow --azimuth or --elevation"
            )

    def __len__(self) -> int:
        return len(self.azimuths) * len(self.elevations)

    def covers(self, direction: Direction) -> bool:
        """Give or take two degrees, so that a cut covers its own plane."""
        axes = zip(direction, (self.azimuths, self.elevations), strict=True)
        return all(angles[0] - 2 <= angle <= angles[-1] + 2 for angle, angles in axes)

    def _grid(self, azimuths: Angles, elevations: Angles, oversampling: int) -> tuple[Real, Real]:
        if not isinstance(azimuths, np.ndarray):
            azimuths = self.codebook.azimuths(oversampling, azimuths)
        if not isinstance(elevations, np.ndarray):
            elevations = self.codebook.elevations(oversampling, elevations)
        return azimuths, elevations


@dataclass(frozen=True)
class Scan:
    plan: ScanPlan
    source: str
    unit: str
    off: PowerReading
    random: PowerReading
    beams: list[Beam]
    """Azimuth changes fastest. A scan that was cut short lacks the last ones."""

    @property
    def best(self) -> Beam:
        """Where neighbouring beams round to one pattern, the one at which that really points."""
        codebook, top = self.plan.codebook, max(beam.reading.total for beam in self.beams)

        def aim(beam: Beam) -> float:
            state = codebook.beam(beam.direction, beam.common_phase_deg)
            return round(float(abs(codebook.response(beam.direction) @ state)), 6)

        return max((beam for beam in self.beams if beam.reading.total == top), key=aim)

    @property
    def best_state(self) -> Complex:
        return self.plan.codebook.beam(*self.best[:2])

    @property
    def twins(self) -> list[Direction]:
        """Where else the receiver may be: directions with the same beam as the best."""
        codebook = self.plan.codebook
        twins = codebook.twins(self.best.direction)
        return [twin for twin in twins if codebook.grouping_loss_db(twin) < _SIDE_LOBE_DB]

    def report(self) -> dict[str, Any]:
        """What `--json` prints."""
        best, off, random = self.best, self.off.figures(), self.random.figures()
        figures = best.reading.figures()
        gain = round(figures["power_db"] - random["power_db"], 3)
        doubts = doubts_about([self.off, self.random, *(beam.reading for beam in self.beams)])
        if gain < _LEAST_GAIN_DB:
            doubts.append(
                f"the best beam is only {gain:.1f} dB over random patterns; "
                "aim both antennas at the surface, and check that it switches"
            )
        if len(self.beams) < len(self.plan):
            doubts.append(f"the scan stopped after {len(self.beams)} of {len(self.plan)} beams")
        return {
            "format_version": FORMAT_VERSION,
            "source": self.source,
            "unit": self.unit,
            "beams": len(self.beams),
            "incoming": angle_columns(self.plan.codebook.incoming),
            "best": angle_columns(best.direction)
            | {"common_phase_deg": best.common_phase_deg}
            | figures,
            "twins": list(map(angle_columns, self.twins)),
            "off": off,
            "random": random,
            "over_off_db": round(figures["power_db"] - off["power_db"], 3),
            "over_random_db": gain,
            "warnings": doubts,
        }

    def text(self) -> str:
        report = self.report()
        lines = [
            f"Best of {len(self.beams)} beams on the {self.source}: {as_text(self.best.direction)}",
            f"{report['best']['power_db']:.1f} {self.unit}: {report['over_random_db']:+.1f} dB "
            f"over random patterns, {report['over_off_db']:+.1f} dB over off",
        ]
        lines += [f"The same pattern also points at {as_text(twin)}" for twin in self.twins]
        if self.plan.config.groups < self.plan.config.elements:
            lines.append("Groups narrow the angles that this surface can steer to")
        return "\n".join(lines)


def angle_columns(direction: Direction, prefix: str = "") -> dict[str, float]:
    return {f"{prefix}{name}_deg": angle for name, angle in direction._asdict().items()}


def start_scan(bench: Bench, plan: ScanPlan, seconds: float) -> Scan:
    """With the two references measured, and no beam yet."""
    off, random = (
        setting.measure(bench, seconds * len(setting.states))
        for setting in parse_settings(plan.config, ["off", "random"])
    )
    return Scan(plan, bench.name, bench.unit, off, random, [])


def sweep(
    bench: Bench, scan: Scan, seconds: float, on_beam: Callable[[], None] = lambda: None
) -> None:
    """Fill in `scan.beams`, which keeps what was measured if this fails. Ends on the best beam."""
    plan, known = scan.plan, dict[bytes, PowerReading]()

    def try_beam(direction: Direction, phase: float) -> Beam:
        # With few states many beams are the same pattern, and a real surface is slow.
        state = plan.codebook.beam(direction, phase)
        digest = hashlib.blake2s((state.round(6) + 0j).tobytes()).digest()
        if digest not in known:
            known[digest] = measure(bench, state, seconds)
        return Beam(direction, phase, known[digest])

    for elevation, azimuth in product(plan.elevations.tolist(), plan.azimuths.tolist()):
        tried = [try_beam(Direction(azimuth, elevation), phase) for phase in plan.common_phases]
        scan.beams.append(max(tried, key=lambda beam: beam.reading.total))
        on_beam()
    bench.apply(scan.best_state)
