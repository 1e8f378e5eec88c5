"""Stages that let a study share work and randomness between its receivers."""

from itertools import count

import numpy as np

from irs_lab.studies.draw import Draw
from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Integers
from receiver import Detection, Estimate
from receiver.estimation.interface import Estimator
from receiver.steering.beamforming.baselines import RandomBeamformer
from receiver.tracking.interface import Tracker


class SharedEstimator(Estimator):
    """Estimates each frame once, for all the cells of a draw that have the same training."""

    def __init__(self, estimator: Estimator) -> None:
        self.inner, self._estimates, self._frame = estimator, list[Estimate](), 0

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        if self._frame == len(self._estimates):
            self._estimates.append(self.inner.estimate(samples, windows))
        self._frame += 1
        return self._estimates[self._frame - 1].copy()

    def reset(self) -> None:
        self._frame = 0

    def skip_towards(self, frame: int) -> int:
        """Past those of the frames before `frame` that are done. Returns the next one to see."""
        self._frame = min(len(self._estimates), frame)
        return self._frame


class ForgetfulEstimator(Estimator):
    """For frames that are independent draws, where an earlier training could only mislead."""

    def __init__(self, estimator: Estimator) -> None:
        self._inner, self.uses_noise_hint = estimator, estimator.uses_noise_hint

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        self._inner.reset()
        self._inner.noise_hint = self.noise_hint
        return self._inner.estimate(samples, windows)

    def reset(self) -> None:
        self.noise_hint = Estimator.noise_hint


class DrawnPhases(RandomBeamformer):
    """Random phases that belong to the draw, like its noise."""

    def __init__(self, config: LinkConfig, draw: Draw, first: int) -> None:
        self._elements, self._draw, self._frames = config.elements, draw, count(first)

    def choose(self, estimate: Estimate) -> Feedback:
        turns = self._draw.rng("phases", next(self._frames)).random(self._elements)
        return Feedback(np.exp(2j * np.pi * turns))


class NoTracker(Tracker):
    """For a study of stage 1 alone."""

    def __init__(self, config: LinkConfig) -> None:
        self._nothing = Detection.blank(config, config.blocks)

    def track(self, blocks: Complex) -> Detection:
        return self._nothing
