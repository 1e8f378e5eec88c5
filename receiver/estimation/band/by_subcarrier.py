"""Runs narrowband estimators over a band."""

from collections.abc import Sequence

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, complex_array
from irs_link.surface.grouping import Grouping
from receiver.estimation.dominant import dominant_for
from receiver.estimation.interface import Estimator
from receiver.results import Estimate, Suggestion, WideEstimate


class BySubcarrier(Estimator):
    """Has one estimator for each subcarrier, or a single one that takes them as its frames."""

    def __init__(self, config: LinkConfig, estimators: Sequence[Estimator]) -> None:
        self._estimators, self._groups = estimators, Grouping.of(config.irs)
        self._shape = *config.band_shape, config.arrays.bs_antennas, config.training_symbols
        self.uses_noise_hint = estimators[0].uses_noise_hint

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        found, samples = [], complex_array(samples, self._shape, "the training block")
        for subcarrier, training in enumerate(samples):
            estimator = self._estimators[subcarrier % len(self._estimators)]
            estimator.noise_hint = self.noise_hint
            found.append(estimator.estimate(training, windows))
        return self._joined(found)

    def reset(self) -> None:
        for estimator in self._estimators:
            estimator.reset()

    def warm_up(self, trainings: Sequence[Complex]) -> None:
        self._estimators[0].warm_up([each[0] for each in trainings])

    def _joined(self, found: list[Estimate]) -> Estimate:
        """What cannot differ by subcarrier is taken from the middle one."""
        middle, band = found[len(found) // 2], WideEstimate(np.array([e.cascaded for e in found]))
        if any(each.direct is not None for each in found):
            none = np.zeros(middle.cascaded.shape[:2], complex)
            band.direct = np.array([none if e.direct is None else e.direct for e in found])
        estimate = band.at_centre()
        estimate.valid = all(each.valid for each in found)
        estimate.iterations = sum(each.iterations for each in found)
        estimate.factors, estimate.feedback = middle.factors, middle.feedback
        if isinstance(middle.feedback, Suggestion):
            estimate.feedback = dominant_for(self._groups, estimate)
        if noises := [e.noise_variance for e in found if e.noise_variance is not None]:
            estimate.noise_variance = float(np.median(noises))
        return estimate
