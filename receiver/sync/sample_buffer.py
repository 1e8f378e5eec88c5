"""Recent samples of a stream, addressed by the stream's own count."""

import numpy as np

from irs_link.arrays import Complex


class SampleBuffer:
    """Holds samples `first` to `end`. It grows only until it fits the longest stretch kept."""

    def __init__(self, antennas: int, capacity: int) -> None:
        self._store = np.empty((capacity, antennas), np.complex64)
        self.restart(0)

    def restart(self, first: int) -> None:
        self.first = self.end = first

    def append(self, samples: Complex, keep_from: int) -> None:
        """Add samples at `end`. Those before `keep_from` may be dropped to make room."""
        if self.end - self.first + len(samples) > len(self._store):
            kept, self.first = self.view(keep_from, self.end)
            if 2 * (len(kept) + len(samples)) > len(self._store):
                self._store = np.empty(
                    (2 * (len(kept) + len(samples)), kept.shape[1]), np.complex64
                )
            self._store[: len(kept)] = kept
        filled = self.end - self.first
        self._store[filled : filled + len(samples)] = samples
        self.end += len(samples)

    def view(self, start: int, stop: int) -> tuple[Complex, int]:
        """The part of samples `start` to `stop` that is held, and where it starts."""
        start = min(max(start, self.first), self.end)
        return self._store[start - self.first : max(min(stop, self.end), start) - self.first], start
