"""What the receiver tells observers of its steering."""

from typing import Literal

import msgspec

from irs_link.arrays import Complex, Real


class SteeringStatus(msgspec.Struct, kw_only=True):
    state: Literal["searching", "tracking"]
    patterns: int
    """How many it has tried since it entered this state."""
    phases: Complex
    """(N,) the state that it asked for last."""
    belief: Real | None = None
    """While searching, the chance that the strongest path lies at each spatial frequency.

    Entry (i, j) of the (A, B) grid is the path that reaches group (row, col) with the phase
    exp(−2πi·(row·i/A + col·j/B)), as in a two-dimensional DFT.
    """
