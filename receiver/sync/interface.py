"""What a framer cuts from the stream."""

from collections.abc import Iterator
from typing import Protocol

import msgspec

from irs_link.arrays import Complex


class Head(msgspec.Struct):
    frame: int
    position: int
    """The stream's count of the frame's first sample."""
    training: Complex | None
    """(M, T0), or None in a frame without training."""


class Body(msgspec.Struct):
    frame: int
    position: int
    blocks: Complex
    """(K, M, Tp + Td). A block that did not arrive whole is all zero."""


class Framer(Protocol):
    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        """Take (T, M) samples that start at stream sample `first`, and yield what they complete."""

    def flush(self) -> Iterator[Head | Body]:
        """Yield what can be saved of the frame in progress, at a gap or at the end."""

    def symbol_at(self, sample: int) -> float | None:
        """The transmitter's symbol count at a recent stream sample; None while it is unknown."""

    def warm_up(self) -> None:
        """Run every kernel once, leaving the state as it is."""
