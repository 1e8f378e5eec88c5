"""Received power, which needs neither carrier nor timing."""

import math

import numpy as np

from irs_link.arrays import Complex


class EnergyMeter:
    """The mean power of all that it has been given, without each antenna's DC."""

    def __init__(self) -> None:
        self.samples = self._values = 0
        self._energy = 0.0

    def add(self, samples: Complex) -> None:
        """Take (T, M) samples. A chunk with any that is not finite counts only as time."""
        self.samples += len(samples)
        if len(samples) < 2:
            return
        with np.errstate(all="ignore"):
            antennas = np.array(samples.T, complex, order="C")
            antennas -= antennas.mean(axis=1, keepdims=True)
            energy = float(np.vdot(antennas, antennas).real)
        if 0 < energy < math.inf:
            self._energy += energy
            self._values += antennas.size - len(antennas)

    def reading(self) -> tuple[float, float] | None:
        """The power, and its relative standard error in white noise. None if nothing was heard."""
        return (self._energy / self._values, self._values**-0.5) if self._values else None
