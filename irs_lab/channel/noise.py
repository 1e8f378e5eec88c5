"""Receiver noise of variance 1 in each of I and Q, as (samples, antennas) complex64."""

from typing import Protocol

import numpy as np

from irs_link.arrays import Complex


def unit_noise(rng: np.random.Generator, samples: int, antennas: int) -> Complex:
    return rng.standard_normal((samples, 2 * antennas), np.float32).view(np.complex64)


class Noise(Protocol):
    def take(self, position: int, count: int) -> Complex:
        """For the stream's samples from `position` on."""

    def prepare(self, count: int) -> None:
        """Draw ahead."""


class FreshNoise:
    """One endless sequence, however it is cut."""

    def __init__(self, rng: np.random.Generator, antennas: int) -> None:
        self._rng, self._ahead = rng, np.zeros((0, antennas), np.complex64)

    def take(self, position: int, count: int) -> Complex:
        self.prepare(count)
        taken, self._ahead = self._ahead[:count], self._ahead[count:]
        return taken

    def prepare(self, count: int) -> None:
        if (short := count - len(self._ahead)) > 0:
            fresh = unit_noise(self._rng, short, self._ahead.shape[1])
            self._ahead = np.concatenate([self._ahead, fresh]) if len(self._ahead) else fresh


class TapedNoise:
    """The same for all who use the tape, so that a study's receivers meet the same noise."""

    def __init__(self, tape: Complex) -> None:
        self._tape = tape

    def take(self, position: int, count: int) -> Complex:
        return self._tape[position : position + count]

    def prepare(self, count: int) -> None:
        pass
