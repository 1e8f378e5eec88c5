"""Sets of bytes of a file, kept as ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable

Span = tuple[int, int]
"""The first byte, and the one after the last."""


class Spans:
    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self._edges: list[int] = []
        """Starts and stops by turns, rising."""
        self.size = 0
        for span in spans:
            self.add(*span)

    def __len__(self) -> int:
        return len(self._edges) // 2

    def add(self, start: int, stop: int) -> None:
        if start < stop:
            self.size += sum(end - first for first, end in self.gaps(start, stop))
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
            self._edges[low:high] = [start] * (low % 2 == 0) + [stop] * (high % 2 == 0)

    def touches(self, start: int, stop: int) -> bool:
        """Whether this range would join one that is there."""
        low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
        return low < high or low % 2 == 1

    def gaps(self, start: int, stop: int, most: int | None = None) -> list[Span]:
        """The first `most` ranges between `start` and `stop` that are not in the set."""
        if start >= stop:
            return []
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, stop)
        inner = self._edges[low : high if most is None else min(high, low + 2 * most)]
        edges = [start] * (low % 2 == 0) + inner + [stop]
        return list(zip(edges[::2], edges[1::2], strict=False))[:most]


def in_words(spans: Iterable[Span]) -> str:
    """The first few missing ranges of a file. With none, only its header can be missing."""
    text = ", ".join(f"{start} to {stop - 1}" for start, stop in list(spans)[:3])
    return f"bytes {text}" if text else "the header"
