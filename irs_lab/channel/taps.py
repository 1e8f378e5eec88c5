"""A link whose paths arrive at different times."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real


class Taps(NamedTuple):
    """Either array may have a single step, which then serves all."""

    gains: Complex
    """(steps, P, ...): the carrier's phase is in them."""
    delays: Real
    """(steps, P) in periods of the symbol rate."""

    def at_steps(self, steps: Integers) -> "Taps":
        return Taps(*(each.take(steps % len(each), 0) if len(each) > 1 else each for each in self))

    def response(self, step: int, frequencies: Real) -> Complex:
        """(F, ...) at shares of the symbol rate."""
        gains, delays = (each[step % len(each)] for each in self)
        return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, delays)), gains, 1)

    def at_frequency(self, frequency: float) -> Complex:
        """(steps, ...)."""
        turns = np.exp(-2j * np.pi * frequency * self.delays)
        return np.array(np.einsum("sp...,sp->s...", self.gains, turns))
