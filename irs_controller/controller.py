"""Decides the state of the surface."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.memory import require_memory
from irs_link.phy.training import training_design
from irs_link.surface.quantiser import Quantiser

_MOST_REQUESTS = 64
_SYMBOLS_AT_ONCE = 64


def training_phases(config: LinkConfig) -> Complex:
    """The (N, T0) matrix S: the state of the surface at each training symbol."""
    if not config.training_symbols:
        return np.zeros((config.elements, 0), complex)
    design = training_design(config)
    played = design.slot_patterns.repeat(np.diff(design.slot_edges))
    require_memory(config.elements * len(played), "S, of N × T0 values,", "shorten the training")
    phases, step = np.empty((len(played), config.elements), complex), _SYMBOLS_AT_ONCE
    for first in range(0, len(played), step):
        phases[first : first + step] = design.element_states(played[first : first + step])
    return phases.T


def quantise(config: LinkConfig, phases: ArrayLike) -> Complex:
    """The (N,) state nearest to `phases` that the surface can take."""
    return Quantiser(config.irs).nearest(phases)


class Controller:
    """Holds the phases for the blocks of each frame.

    The newest request wins. One that comes too late for its frame serves the next, as the precoder
    that was made with it does.
    """

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        self._quantiser = Quantiser(config.irs)
        self._first_phases = self._quantiser.nearest(np.ones(config.elements))
        self.reset()

    def reset(self) -> None:
        self.phases: Complex = self._first_phases
        self.feedback_frame: int | None = None
        """The frame that `phases` were asked for."""
        self.newest_request = self._committed_frame = -1
        self._requests: deque[tuple[int, Complex]] = deque(maxlen=_MOST_REQUESTS)

    def request(self, frame: int, phases: ArrayLike) -> bool:
        """Ask for `phases` from the blocks of `frame` on. False if that frame has already gone."""
        self._requests.append((frame, self._quantiser.nearest(phases)))
        self.newest_request = frame
        return frame > self._committed_frame

    def commit(self, frame: int, up_to: int | None = None) -> Complex:
        """Fix the (N,) phases for the blocks of `frame`, and return them.

        Requests for frames after `up_to`, which is `frame` unless given, go on waiting.
        """
        last = frame if up_to is None else up_to
        for _ in range(len(self._requests)):
            request = self._requests.popleft()
            if request[0] <= last:
                self.feedback_frame, self.phases = request
            else:
                self._requests.append(request)
        self._committed_frame = frame
        return self.phases
