"""Where samples enter and leave the link: radios, GNU Radio and recordings.

Each port imports its library when it is opened, so the rest works without them.
"""

from typing import Protocol

import msgspec

from irs_link.arrays import Complex


class Chunk(msgspec.Struct):
    """Samples that follow each other without a gap."""

    samples: Complex
    """(T, antennas) complex64."""
    first: int
    """The stream's count of the first one. Any jump from the last chunk's end is a gap."""
    arrived: float
    """Unix time at which the last one was due."""


class SampleSource(Protocol):
    sample_rate: float | None

    def read(self) -> Chunk | None:
        """The next chunk, or None if there is none for a moment. Raises `EOFError` at the end."""

    def close(self) -> None: ...


class SampleSink(Protocol):
    def write(self, samples: Complex) -> int:
        """Send some of the (T, antennas) samples, waiting only a moment. Returns how many."""

    def close(self) -> None: ...
