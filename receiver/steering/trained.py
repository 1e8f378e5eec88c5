"""Steers a fast surface by its trainings. Without a lock it searches, and then holds that beam."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from receiver.frame import Frame
from receiver.results import Estimate
from receiver.steering.acquisition.held_beam import HeldBeam
from receiver.steering.acquisition.powers import signal_and_noise
from receiver.steering.acquisition.search import EnergySearch
from receiver.steering.interface import Choice, ReceiverStages, SteeringMethod, SteeringStatus
from receiver.surface_reports import SurfaceState
from receiver.sync.interface import Body, Framer, Head

# A training at this SNR would have locked the link by itself.
_CLEAR_SNR = 0.6


class TrainedSteering(SteeringMethod):
    """Only `idle_feedback` starts a search: so not on a link that locks at once, or in a replay.

    Args:
        step: samples a symbol.
    """

    def __init__(
        self,
        config: LinkConfig,
        stages: ReceiverStages,
        framer: Framer,
        report_on: Callable[[Head | Body], SurfaceState | None],
        step: float,
        events: Counter[str],
    ) -> None:
        self._config, self._stages, self._framer, self._step = config, stages, framer, step
        self._report_on, self._events = report_on, events
        self._search: EnergySearch | None = None
        self._held: HeldBeam | None = None
        self._last_good: Complex | None = None
        self._awaits_blocks = False
        self._upcoming: int | None = None
        self._trained_frame: int | None = None

    @property
    def answers_early(self) -> bool:  # type: ignore[override]
        return self._stages.steers_early

    def hear(self, samples: Complex, first: int) -> None:
        if self._search is not None:
            self._search.hear(samples)

    def answer(self, head: Head) -> Choice:
        """The feedback also goes into the estimate, for the tracker to expect."""
        if self._search is not None:
            self._held = HeldBeam(self._config, self._search.state_at(head.position))
            self._search = None
        elif self._held is not None and self._awaits_blocks:
            self._held.miss_blocks()
        self._awaits_blocks = True
        if (estimate := self._train(head)) is None:
            return Choice(self._standing_feedback(), self._stages.estimate)
        self._upcoming = head.frame
        if self._held is not None:
            if self._held.trusts_trainings or self._user_steers():
                self._held = None
            else:
                estimate.feedback = self._held.choose(estimate.feedback, self._is_clear(head))
        return Choice(estimate.feedback, estimate)

    def begin_frame(self) -> None:
        self._stages.begin_frame()
        self._trained_frame, self._upcoming = self._upcoming, None

    def frame_of(self, body: Body, state: SurfaceState | None) -> Frame:
        self._awaits_blocks = False
        if state is None:
            return Frame(body)
        if self._held is not None:
            self._held.see_blocks(body.blocks, state)
            self._last_good = self._held.kept.phases
        elif state.phases is not None:
            self._last_good = state.phases
        elif self._stages.estimate.valid:
            self._last_good = self._stages.estimate.feedback.phases
        return Frame(body, state.phases, state.precoder)

    def state_during(self, frame: Frame) -> tuple[bool, Complex | None]:
        return self._trained_frame == frame.body.frame, frame.phases

    def idle_feedback(self, end: int) -> Feedback:
        """Until there is a lock, other phases may show the signal."""
        if self._framer.symbol_at(0) is not None:
            return self._standing_feedback()
        if self._search is None:
            self._search, self._held = EnergySearch(self._config, self._step, self._last_good), None
        return Feedback(self._search.next_state(end))

    def status(self) -> SteeringStatus | None:
        return None if self._search is None else self._search.status()

    def _train(self, head: Head) -> Estimate | None:
        """None unless the head holds a good training."""
        if head.training is None:
            return None
        if (state := self._report_on(head)) is None:
            self._events["untrained_frame"] += 1
            return None
        self._stages.noise_hint = self._framer.noise_variance
        estimate = self._stages.steer(head.training, state.windows)
        if not estimate.valid:
            self._events["bad_training"] += 1
            return None
        self.last_training = (
            head.training,
            None if state.windows is None else np.array(state.windows),
        )
        return estimate

    def _standing_feedback(self) -> Feedback:
        return self._stages.estimate.feedback if self._held is None else self._held.asked

    def _is_clear(self, head: Head) -> bool:
        preamble = self._framer.status().preamble
        if preamble is None or head.training is None:
            return False
        _, noise = signal_and_noise(*preamble)
        return float(np.mean(np.abs(head.training) ** 2)) > (1 + _CLEAR_SNR) * noise

    def _user_steers(self) -> bool:
        """A beamformer that was asked for by name is obeyed, however it does."""
        return not self._stages.beamformer.defers or self._stages.steered_by != "beamformer"
