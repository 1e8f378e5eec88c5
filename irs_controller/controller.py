"""Decides the state of the surface."""

import numpy as np
from numpy.typing import ArrayLike

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, complex_array
from irs_link.memory import require_memory
from irs_link.phy.training import training_design
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet

_SYMBOLS_AT_ONCE = 64


def training_phases(config: LinkConfig) -> Complex:
    """The (N, T0) matrix S: the state of the surface at each training symbol."""
    design = training_design(config)
    played = design.slot_patterns.repeat(np.diff(design.slot_edges))
    require_memory(config.elements * len(played), "S, of N × T0 values,", "shorten the training")
    phases, step = np.empty((len(played), config.elements), complex), _SYMBOLS_AT_ONCE
    for first in range(0, len(played), step):
        phases[first : first + step] = design.element_states(played[first : first + step])
    return phases.T


def quantise(config: LinkConfig, phases: ArrayLike) -> Complex:
    """The (N,) state nearest to `phases` that the surface can take."""
    return _quantise(Grouping.of(config.irs), PhaseSet.of(config.irs), phases)


def _quantise(groups: Grouping, phase_set: PhaseSet, phases: ArrayLike) -> Complex:
    wanted = complex_array(phases, (groups.count * groups.size,), "phases")
    if not np.vdot(wanted, wanted).real < np.inf:
        raise InputError("phases must be finite")
    common = wanted if groups.size == 1 else groups.sum_over_groups(wanted) / groups.size
    return groups.copy_to_elements(phase_set.nearest(common))


class Controller:
    """Holds the phases for the blocks of each frame.

    A request takes effect only in the frame that it was made for. Without one in time, the
    previous phases stay.
    """

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        self._surface = Grouping.of(config.irs), PhaseSet.of(config.irs)
        self.reset()

    def reset(self) -> None:
        self.phases: Complex = quantise(self.config, np.ones(self.config.elements))
        self._requests: dict[int, Complex] = {}
        self._committed_frame = -1

    def request(self, frame: int, phases: ArrayLike) -> bool:
        """Ask for `phases` in the blocks of `frame`. False if that frame has already gone."""
        state = _quantise(*self._surface, phases)
        if frame <= self._committed_frame:
            return False
        self._requests = {frame: state}
        return True

    def commit(self, frame: int) -> Complex:
        """Fix the (N,) phases for the blocks of `frame`, and return them."""
        self.phases = self._requests.pop(frame, self.phases)
        self._committed_frame = frame
        return self.phases
