"""The receivers that a study can compare: a choice for each stage."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from irs_lab.studies.baselines import (
    Held,
    Krf,
    KrfRetrained,
    PilotOnly,
    TrueChannel,
    TrueChannelSteered,
)
from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from receiver import Detection, Estimate
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.parkron.estimator import Parkron
from receiver.estimation.paths.estimator import PathEstimator
from receiver.tracking.soft_tracker import SoftTracker
from receiver.tracking.tbt import Tbt


class Estimator(Protocol):
    """Stage 1. One is made for each draw, and sees that draw's frames in order."""

    def estimate(self, samples: Complex) -> Estimate | Complex:
        """From (M, T0) samples: an `Estimate`, or just the (M, Q, N) channel."""


class Tracker(Protocol):
    """Stage 2."""

    def start_frame(self, estimate: Estimate) -> Feedback: ...

    def track(self, blocks: Complex) -> Detection: ...


@dataclass(frozen=True)
class Method:
    """A receiver under study.

    Attributes:
        estimator: makes stage 1 from a configuration. None stands for the Cramér–Rao bound.
        tracker: makes stage 2. None measures stage 1 alone.
        overrides: configuration keys that this receiver needs.
        random_phases: ignore the feedback, and set the surface at random.
        sees_all_frames: give the tracker the blocks of the earlier frames too, to learn from.
    """

    estimator: Callable[[LinkConfig], Estimator] | None
    tracker: Callable[[LinkConfig], Tracker] | None = PilotOnly
    overrides: Mapping[str, Any] = field(default_factory=dict)
    random_phases: bool = False
    sees_all_frames: bool = False


_PAPER = {"receiver.algorithm": "paper"}
_ENHANCED = {"receiver.algorithm": "enhanced"}
_UNPRECODED = _ENHANCED | {"receiver.precoding": False}


def _enhanced(tracker: Callable[[LinkConfig], Tracker], overrides: Mapping[str, Any]) -> Method:
    return Method(PathEstimator, tracker, overrides, sees_all_frames=True)


METHODS: Mapping[str, Method] = {
    "enhanced": _enhanced(SoftTracker, _ENHANCED),
    "enhanced-unprecoded": _enhanced(SoftTracker, _UNPRECODED),
    "enhanced-true-channel": _enhanced(TrueChannelSteered, _ENHANCED),
    "paper": Method(Parkron, Tbt, _PAPER),
    "paper-repeated": Method(Parkron, Tbt, _PAPER | {"frame.repeat_data": True}),
    "ls": Method(LeastSquares, Held),
    "krf": Method(Krf, Held),
    "krf-retrained": Method(Krf, KrfRetrained),
    "pilot-only": Method(Parkron, PilotOnly, _PAPER),
    "true-channel": Method(Parkron, TrueChannel, _PAPER),
    "random-phases": Method(Parkron, Tbt, _PAPER, random_phases=True),
    "bound": Method(None, None),
}
