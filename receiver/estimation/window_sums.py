"""Sums of training samples over any windows, in the memory of the samples themselves."""

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.phy.pilots import pilot_matrix


class WindowSums:
    """Of (M, T0) samples. Windows start anywhere, and last a whole number of pilot cycles.

    The pilots repeat every Q symbols, so one running sum for each place in the cycle serves them
    all.
    """

    def __init__(self, samples: Complex, streams: int) -> None:
        antennas, self.symbols = samples.shape
        self._streams = streams
        cycles = np.zeros((antennas, self.symbols // streams + 2, streams), complex)
        self._before = cycles.reshape(antennas, -1)
        self._before[:, streams : streams + self.symbols] = samples
        np.cumsum(cycles, axis=1, out=cycles)

    def despread(self, starts: Integers, lengths: Integers) -> Complex:
        """(M, Q, windows): Σ y_t·conj(z_t) over each window."""
        streams = self._streams
        firsts = starts + (np.arange(streams)[:, None] - starts) % streams
        by_place = self._before.take(firsts + lengths, 1) - self._before.take(firsts, 1)
        sums: Complex = pilot_matrix(streams, streams).conj() @ by_place
        return sums

    def coherent_energy(self, starts: Integers, lengths: Integers) -> float:
        """The energy that one steady channel in each window explains, times Q."""
        return float(np.sum(np.abs(self.despread(starts, lengths)) ** 2 / lengths))
