"""What steers a slow surface, in the link and in `steer`. See docs/steering.md."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.surface.quantiser import Quantiser
from receiver.steering.probing.history import Hold


@dataclass(frozen=True, slots=True)
class Measurement:
    """What one pattern led to."""

    phases: Complex
    """(N,) the states as applied. Later patterns may have been proposed since."""
    seconds: float
    power_db: float
    channel: Complex | None = None
    """(M, Q): W without any precoder, where the link's own receiver has decoded blocks. Its common
    phase carries on from the measurement before, if that had a channel."""
    jitter_db: float | None = None
    """The standard deviation of `power_db`, if it is known."""
    hold: Hold | None = field(default=None, repr=False)
    """In the link: the switch itself, by groups."""


class KnownBeam(NamedTuple):
    """What a search knows of the channel, by groups."""

    shares: Complex
    """Each group's coefficient, seen along W and in its unit, under `state`."""
    state: Complex
    unprobed: Complex
    """The last pattern without its probe."""


class Search:
    """A user's class needs only `next_pattern` and `observe`, and need not inherit from this."""

    is_searching = True
    patterns = 0
    """How many it has seen since it began to search, or to track."""
    losses = 0
    """How often it has lost its beam."""

    def __init__(self, config: LinkConfig) -> None:
        self._quantiser = Quantiser(config.irs)
        self._groups, self._phase_set = self._quantiser.groups, self._quantiser.phase_set
        self._rng = np.random.default_rng(0)
        self._strongest: Measurement | None = None

    def next_pattern(self) -> Complex:
        """The (N,) states to try next."""
        raise NotImplementedError

    def observe(self, measurement: Measurement) -> None:
        self.patterns += 1
        if self._strongest is None or measurement.power_db > self._strongest.power_db:
            self._strongest = measurement

    def best(self) -> Complex:
        """The (N,) states to end on."""
        if self._strongest is None:
            return self._quantiser.nearest(np.ones(self._groups.count * self._groups.size))
        return self._strongest.phases

    def pattern_at(self, seconds: float) -> Complex:
        """For the link, whose payload meets every pattern: one that will hold around then."""
        return self.next_pattern()

    def search_again(self) -> None:
        """The measurements so far were misread, or its patterns were not applied."""

    def posterior(self) -> Real | None:
        """As in `SteeringStatus`."""
        return None

    def beam(self) -> KnownBeam | None:
        return None

    def _by_group(self, phases: Complex) -> Complex:
        return self._groups.sum_over_groups(phases) / self._groups.size
