"""Classes of earlier releases that have since been split or renamed, under their old names."""

from dataclasses import replace

from irs_link import Feedback, LinkConfig
from receiver.beamforming.aged import AgedBeamformer
from receiver.results import Estimate, Suggestion
from receiver.surface_reports import RecordedReports as RecordedNotes
from receiver.surface_reports import SurfaceState as SurfaceNote
from receiver.surface_reports import TurnReports as TurnNotes
from receiver.tracking import soft_tracker

__all__ = ["RecordedNotes", "SoftTracker", "SurfaceNote", "TurnNotes"]


class SoftTracker(soft_tracker.SoftTracker):
    """The soft tracker and the aged beamformer in one: `start_frame` returns new feedback."""

    may_steer = True

    def __init__(self, config: LinkConfig, refits: int = 1) -> None:
        super().__init__(config, refits)
        self._beamformer = AgedBeamformer(config)

    def start_frame(self, estimate: Estimate) -> Feedback:
        steered = replace(estimate, correlation=self.statistics.correlation)
        if isinstance(estimate.feedback, Suggestion):
            steered.feedback = self._beamformer.choose(steered)
        return super().start_frame(steered)
