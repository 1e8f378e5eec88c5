"""Classes of earlier releases that have since been split or renamed, under their old names."""

from dataclasses import replace

from irs_link import Feedback, LinkConfig
from irs_link.phy.coded.mcs import Mcs
from receiver.results import Estimate, Suggestion
from receiver.steering.beamforming.aged import AgedBeamformer
from receiver.surface_reports import RecordedReports as RecordedNotes
from receiver.surface_reports import SurfaceState as SurfaceNote
from receiver.surface_reports import TurnReports as TurnNotes
from receiver.tracking import soft_tracker

__all__ = ["RecordedNotes", "Scheme", "SoftTracker", "SurfaceNote", "TurnNotes"]


class SoftTracker(soft_tracker.SoftTracker):
    """The soft tracker and the aged beamformer in one: `start_frame` returns new feedback."""

    may_steer = True

    def __init__(self, config: LinkConfig, refits: int | None = None) -> None:
        super().__init__(config, refits)
        self._beamformer = AgedBeamformer(config)

    def start_frame(self, estimate: Estimate) -> Feedback:
        steered = replace(estimate, correlation=self.statistics.correlation)
        if isinstance(estimate.feedback, Suggestion):
            steered.feedback = self._beamformer.choose(steered)
        return super().start_frame(steered)


class _AnyMcs(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, Mcs)

    def __call__(cls, depths: tuple[int, ...], backoffs: tuple[int, ...], rate: float) -> Mcs:
        return Mcs(depths, backoffs, rate)


class Scheme(metaclass=_AnyMcs):
    """`Mcs`, with the keyword `depths`."""

    uniform = Mcs.uniform
