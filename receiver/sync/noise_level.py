"""The noise of a shaped waveform, from its preambles and its pauses."""

import math
from collections import deque

import numpy as np

from irs_link.arrays import Complex

_PAUSES = 8


class NoiseLevel:
    """A preamble serves the first frame, unless it is too strong. Pauses serve at any SNR."""

    def __init__(self) -> None:
        self._energies: deque[float] = deque(maxlen=_PAUSES)
        self._in_silence = math.inf

    def add_silence(self, symbols: Complex) -> None:
        self._energies.append(float(np.vdot(symbols, symbols).real))
        count = len(self._energies) * symbols.size
        # One standard error high, since the lowest of several levels is taken.
        self._in_silence = sum(self._energies) / count * (1 + count**-0.5)

    def at_most(self, in_preamble: float) -> float:
        return min(in_preamble, self._in_silence)
