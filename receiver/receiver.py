"""The receiver's public face: checks the input, and runs its three stages."""

import logging
import math
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import complex_array
from irs_link.config.advice import warn_of_too_few_paths
from irs_link.phy.training import NO_TRAINING, training_design
from receiver.chain import make_stage
from receiver.estimation.interface import Estimator
from receiver.estimation.least_squares import checked_windows
from receiver.linalg import peak
from receiver.precompile import WarmUps, run_shared, warm_up_rare_paths, warm_ups
from receiver.results import Detection, Estimate, Suggestion
from receiver.steering.beamforming.interface import Beamformer
from receiver.tracking.interface import Tracker, checked_blocks
from receiver.tracking.training_screen import TrainingScreen

_warn_once = cache(logging.getLogger(__name__).warning)


class Receiver:
    """Call `train` once a frame, then `track` on its blocks. Samples may have any scale.

    Each stage may be a built-in name, `file.py:Class`, a class or an object. One that is not given
    follows the configuration. `steering` is the search for a slow surface; each stream makes its
    own from a name or a class.
    """

    def __init__(
        self,
        config: LinkConfig,
        estimator: Any = None,
        beamformer: Any = None,
        tracker: Any = None,
        steering: Any = None,
    ) -> None:
        self.config, self.steering = config, steering
        self.estimator: Estimator = make_stage("estimator", config, estimator)
        self.beamformer: Beamformer = make_stage("beamformer", config, beamformer)
        self.tracker: Tracker = make_stage("tracker", config, tracker)
        if estimator is tracker is None and config.stage("tracker") == "tbt":
            warn_of_too_few_paths(config, "receiver")
        self.steered_by = "beamformer"
        """The stage that chose the latest feedback."""
        self.noise_hint = math.inf
        """σ² of the next training, if something outside the receiver has measured it."""
        self.measures_channel = False
        """Whether an adaptive link refits W on every decoded frame, and not just on a share."""
        self._training_shape = (
            *config.band_shape,
            config.arrays.bs_antennas,
            config.training_symbols,
        )
        self._estimate: Estimate | None = None
        self._upcoming: Estimate | None = None
        self._screen = TrainingScreen(config)

    def reset(self) -> None:
        """Forget all frames, as for a new link."""
        for stage in (self.estimator, self.beamformer, self.tracker):
            stage.reset()
        self._estimate = self._upcoming = None
        self.noise_hint = math.inf
        self._screen = TrainingScreen(self.config)

    def warm_up(self, more: WarmUps | None = None, rare_paths: bool = True) -> None:
        """Compile or load every kernel now, so that no frame waits for it. Ends with `reset`."""
        tasks = {
            **warm_ups(self.config, self.estimator, self.beamformer, self.tracker),
            **(more or {}),
        }
        if rare_paths:
            tasks["rare paths"] = partial(warm_up_rare_paths, self.config, self.tracker)
        run_shared(self.config, tasks)
        self.reset()

    def train(self, samples: ArrayLike, windows: ArrayLike | None = None) -> Estimate:
        """Estimate the cascaded channel from a frame's (M, T0) training samples.

        With OFDM they are (F, M, T0).

        For a surface that does not switch on the symbol, `windows` gives the first symbol in which
        each slot's pattern was reported to hold, and the symbol after the last: (slots, 2).
        """
        estimate = self.steer(samples, windows)
        self.begin_frame()
        return estimate

    def steer(self, samples: ArrayLike, windows: ArrayLike | None = None) -> Estimate:
        """The part of `train` that the feedback needs. `begin_frame` does the rest.

        While `steers_early`, the previous frame's blocks may be tracked between the two.
        """
        if not self.config.training_symbols:
            raise InputError(NO_TRAINING)
        checked = complex_array(samples, self._training_shape, "the training block")
        statistics = self.tracker.statistics
        if not (
            peak(checked)
            and self._screen.admits(checked.reshape(-1, checked.shape[-1]), statistics.burst_power)
        ):
            return replace(self.estimate, valid=False)
        self.estimator.noise_hint = min(statistics.noise_variance, self.noise_hint)
        if windows is not None:
            windows = checked_windows(training_design(self.config), windows)
        estimate = self.estimator.estimate(checked, windows)
        if not estimate.valid:
            return replace(self.estimate, valid=False)
        estimate.correlation, self.steered_by = statistics.correlation, "beamformer"
        if isinstance(estimate.feedback, Suggestion) or not self._gives_way("estimator"):
            estimate.feedback = self.beamformer.choose(estimate)
        own = self.tracker.start_frame(estimate) if self.tracker.may_steer else None
        if own is not None and own is not estimate.feedback and self._gives_way("tracker"):
            estimate.feedback = own
        self._upcoming = estimate
        return estimate

    def begin_frame(self) -> None:
        """From here on, `track` takes the blocks of the frame that `steer` last saw."""
        if self._upcoming is not None:
            if not self.tracker.may_steer:
                self.tracker.start_frame(self._upcoming)
            self._estimate, self._upcoming = self._upcoming, None

    def expect(self, estimate: Estimate) -> None:
        """In place of `train`, for a slow surface. It may switch within any block, so our own
        trackers go by the blocks alone."""
        self._estimate = estimate
        if self.tracker.may_steer:
            self.tracker.start_frame(estimate)

    @property
    def steers_early(self) -> bool:
        early = self.tracker.steers_early and self.beamformer.steers_early
        return early and not self.tracker.may_steer

    @property
    def has_own_precoder(self) -> bool:
        """Whether any precoder in the latest feedback is a user's, which no link may replace."""
        return self.beamformer.owns_precoder or self.steered_by != "beamformer"

    def catch_up(self) -> None:
        """Do now what the next `train` would have to do first. It changes no result."""
        self.estimator.catch_up()

    def track(
        self, samples: ArrayLike, phases: ArrayLike | None = None, precoder: ArrayLike | None = None
    ) -> Detection:
        """Detect one (M, Tp + Td) block, or (B, M, Tp + Td) blocks in the order received.

        With `frame.repeat_data`, pass whole frames: the K rows of bits of each are then equal.
        Give `phases`, and with them `precoder`, if they may not be what the feedback asked for.
        """
        array = np.asarray(samples)
        blocks = checked_blocks(self.config, array if array.ndim == 3 else array[None])
        if phases is not None:
            self.tracker.surface_took(self._applied(phases, precoder))
        self.beamformer.hear(blocks)
        found = self.tracker.track(blocks)
        return found if array.ndim == 3 else found.single()

    @property
    def estimate(self) -> Estimate:
        """The latest good estimate, or a blank one that is not valid."""
        return self._estimate or Estimate.blank(self.config)

    def _gives_way(self, stage: str) -> bool:
        """Whether feedback that a user's `stage` has chosen stands. If not, the user is told."""
        if self.beamformer.defers:
            self.steered_by = stage
        else:
            _warn_once(
                f"the {stage} chooses its own feedback, but the named beamformer replaces it"
            )
        return self.beamformer.defers

    def _applied(self, phases: ArrayLike, precoder: ArrayLike | None) -> Feedback:
        state = complex_array(phases, (self.config.elements,), "phases")
        if precoder is None:
            return Feedback(state, self.estimate.feedback.precoder)
        return Feedback(state, complex_array(precoder, self.config.precoder_shape, "the precoder"))
