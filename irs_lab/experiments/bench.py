"""What an experiment needs of a lab: to set the surface, and to listen."""

from collections.abc import Iterator
from typing import Protocol

from irs_link.arrays import Complex

SPANS = 10
"""A measurement has so many parts, which give its spread."""


class Bench(Protocol):
    name: str
    """Either radio or emulator."""
    unit: str
    """Of a power in decibels."""
    antennas: int
    full_scale: float
    """Where I and Q clip."""

    def apply(self, phases: Complex) -> None:
        """Set the surface to an (N,) state of its own."""

    def listen(self, seconds: float) -> Iterator[tuple[int, Complex]]:
        """(T, M) samples from after the surface settled, each lot with the number of its span."""

    def close(self) -> None: ...
