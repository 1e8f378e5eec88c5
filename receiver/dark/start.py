"""From the search, through keeping its beam, to steering by trainings alone; and back."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from receiver.dark.keeper import BeamKeeper
from receiver.dark.powers import signal_and_noise
from receiver.dark.search import BeamSearch
from receiver.receiver import Receiver
from receiver.results import Estimate
from receiver.steering_status import SteeringStatus
from receiver.surface_reports import SurfaceState
from receiver.sync.interface import Body, Framer, Head

# A training at this SNR would have locked the link by itself.
_CLEAR_SNR = 0.6


class DarkStart:
    """Changes nothing until `search` is called, so not on a link that locks at once, or a replay.

    Args:
        step: samples a symbol.
    """

    def __init__(self, config: LinkConfig, receiver: Receiver, framer: Framer, step: float) -> None:
        self._config, self._receiver, self._framer, self._step = config, receiver, framer, step
        self._search: BeamSearch | None = None
        self._keeper: BeamKeeper | None = None
        self._last_good: Complex | None = None
        self._awaits_blocks = False

    def hear(self, samples: Complex) -> None:
        if self._search is not None:
            self._search.hear(samples)

    def search(self, position: int) -> Feedback:
        """What to try from the stream's sample `position` on, while there is no lock."""
        if self._search is None:
            self._search, self._keeper = BeamSearch(self._config, self._step, self._last_good), None
        return Feedback(self._search.next_state(position))

    def status(self) -> SteeringStatus | None:
        return None if self._search is None else self._search.status()

    def standing_feedback(self) -> Feedback:
        """For a frame without a good training, while there is a lock."""
        return self._receiver.estimate.feedback if self._keeper is None else self._keeper.asked

    def answer(self, head: Head, estimate: Estimate | None) -> Feedback:
        """The feedback on a head. It also goes into `estimate`, for the tracker to expect."""
        if self._search is not None:
            self._keeper = BeamKeeper(self._config, self._search.state_at(head.position))
            self._search = None
        elif self._keeper is not None and self._awaits_blocks:
            self._keeper.miss_blocks()
        self._awaits_blocks = True
        if estimate is None:
            return self.standing_feedback()
        if self._keeper is not None:
            if self._keeper.trusts_trainings or self._user_steers():
                self._keeper = None
            else:
                estimate.feedback = self._keeper.choose(estimate.feedback, self._is_clear(head))
        return estimate.feedback

    def see_body(self, body: Body, state: SurfaceState | None) -> None:
        self._awaits_blocks = False
        if state is None:
            return
        if self._keeper is not None:
            self._keeper.see_blocks(body.blocks, state)
            self._last_good = self._keeper.kept.phases
        elif state.phases is not None:
            self._last_good = state.phases
        elif self._receiver.estimate.valid:
            self._last_good = self._receiver.estimate.feedback.phases

    def _is_clear(self, head: Head) -> bool:
        preamble = self._framer.status().preamble
        if preamble is None or head.training is None:
            return False
        _, noise = signal_and_noise(*preamble)
        return float(np.mean(np.abs(head.training) ** 2)) > (1 + _CLEAR_SNR) * noise

    def _user_steers(self) -> bool:
        """A beamformer that was asked for by name is obeyed, however it does."""
        receiver = self._receiver
        return not receiver.beamformer.defers or receiver.steered_by != "beamformer"
