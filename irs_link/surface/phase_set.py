"""The reflection coefficients that a surface can take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.config.settings import IrsSettings

# Finer sets are searched as if continuous, and then rounded.
_MOST_SEARCHED_BITS = 5


@dataclass(frozen=True)
class PhaseSet:
    """Any phase, 2^bits evenly spaced ones, or the `measured` states of a real surface."""

    bits: int | None = None
    measured: tuple[complex, ...] = ()

    @classmethod
    def of(cls, irs: IrsSettings) -> "PhaseSet":
        if irs.state_phases_deg is None:
            return cls(irs.phase_bits)
        moduli = 10 ** (np.array(irs.state_gains_db or 0.0) / 20)
        return cls(None, tuple((moduli * np.exp(1j * np.radians(irs.state_phases_deg))).tolist()))

    @cached_property
    def continuous(self) -> bool:
        return self.bits is None and not self.measured

    @cached_property
    def states(self) -> Complex:
        """The states to search among; none when any phase will do."""
        if self.measured or self.bits is None or self.bits > _MOST_SEARCHED_BITS:
            return np.array(self.measured, complex)
        return np.array(np.exp(2j * np.pi * np.arange(1 << self.bits) / (1 << self.bits)))

    @cached_property
    def training_pair(self) -> tuple[complex, complex]:
        """The two `measured` states furthest apart, as their midpoint and half their difference."""
        distances = np.abs(self.states[:, None] - self.states)
        first, second = self.states[list(divmod(int(distances.argmax()), len(distances)))]
        return (first + second) / 2, (first - second) / 2

    def indices(self, wanted: Complex) -> Integers:
        """The number of the state nearest to each coefficient, for a set that is not continuous."""
        if self.measured:
            return np.array(np.abs(wanted[..., None] - self.states).argmin(axis=-1))
        count = 1 << (self.bits or 0)
        steps = np.round(np.angle(wanted) / (2 * np.pi) * count)
        return np.array(steps % count, int)

    def furthest_along(self, wanted: Complex) -> Complex:
        """The states with the greatest part in the direction of `wanted`, whatever its size."""
        if len(self.states) == 2:
            first, second = self.states
            is_second = (wanted * (second - first).conjugate()).real > 0
            return np.array(np.where(is_second, second, first))
        if not self.measured:
            return self.nearest(wanted)
        parts = (wanted.conj()[..., None] * self.states).real
        return np.array(self.states[parts.argmax(axis=-1)])

    def nearest(self, wanted: Complex) -> Complex:
        if self.measured:
            return self.states.take(self.indices(wanted))
        if self.bits is None:
            unit: Complex = np.sign(wanted)
            return unit if np.count_nonzero(unit) == unit.size else unit + (unit == 0)
        return np.exp(self.indices(wanted) * (2j * np.pi / (1 << self.bits)))
