"""Phases without a precoder: the paper's, and random ones."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.surface.grouping import Grouping
from irs_link.surface.quantiser import Quantiser
from receiver.estimation.dominant import dominant_for
from receiver.results import Estimate, Suggestion
from receiver.steering.beamforming.interface import Beamformer


class DominantBeamformer(Beamformer):
    """s_opt = exp(j·∠v₁), for the dominant right singular vector of R (Algorithm 1, step 8)."""

    def __init__(self, config: LinkConfig) -> None:
        self._irs = config.irs

    def choose(self, estimate: Estimate) -> Feedback:
        if isinstance(estimate.feedback, Suggestion) and estimate.feedback.phases.size:
            return estimate.feedback
        return dominant_for(Grouping.of(self._irs), estimate)


class RandomBeamformer(Beamformer):
    """New random phases in every frame: what the surface's gain is measured against."""

    uses_estimate = False

    def __init__(self, config: LinkConfig) -> None:
        self._quantiser, self._rng = Quantiser(config.irs), np.random.default_rng(0)

    def choose(self, estimate: Estimate) -> Feedback:
        return Feedback(self._quantiser.at_random(self._rng))

    def warm_up(self, estimate: Estimate) -> None:
        """Nothing to compile, and a draw would shift all later ones."""
