"""Stage 2 of the enhanced receiver: feedback for the aged channel, then soft tracking."""

import math

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from irs_link.phy.constellation import axis_levels
from irs_link.phy.pilots import pilot_matrix
from receiver.beamforming.aged import Forecaster
from receiver.linalg import peak, power
from receiver.results import Detection, Estimate
from receiver.tracking.kalman import UNKNOWN
from receiver.tracking.learning import learnt_correlation, nothing_learnt
from receiver.tracking.soft_track import track_softly
from receiver.tracking.soft_track_2x2 import track_2x2


@kernel
def _differ(first: Complex, second: Complex) -> bool:
    """False also if `first` is all zero or not finite."""
    distance = 0.0
    for n in range(len(first)):
        distance += power(first[n] - second[n])
    return distance > 1e-10 and peak(first) > 0


class SoftTracker:
    """Detects by maximum likelihood, refits W on the soft decisions, and carries it forward.

    Args:
        refits: rounds of refitting on each block; 0 detects on the pilots and the prior alone.
    """

    def __init__(self, config: LinkConfig, refits: int = 1) -> None:
        self._config, self._refits = config, refits
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols).copy()
        self._levels = axis_levels(config.frame.modulation).copy()
        self._group = config.frame.blocks // config.payload_blocks
        self._forecaster = Forecaster(config)
        self._error_share = config.groups / config.training_symbols
        shape = config.arrays.bs_antennas, config.arrays.ue_antennas, config.frame.modulation
        usual = shape == (2, 2, "bpsk") and self._group == refits == 1
        real = not self._pilots.imag.any() and config.frame.pilot_symbols > 2
        self._real_pilots = self._pilots.real.copy() if usual and real else None
        self.reset()

    def reset(self) -> None:
        """Forget everything. Until the next training, W comes from each block alone."""
        shape = self._config.arrays.bs_antennas, self._config.arrays.ue_antennas
        self._bases = np.eye(shape[0], dtype=complex), np.eye(shape[1], dtype=complex)
        self._spread: Real = np.full(shape, UNKNOWN)
        self._mean: Complex = np.zeros(shape, complex)
        self._variance: Real = np.full(shape, UNKNOWN)
        self._learnt = nothing_learnt()
        self._feedback: Feedback | None = None
        self._remembered: tuple[float, float] | None = None

    @property
    def correlation(self) -> complex:
        """The block-to-block correlation ρ learnt so far."""
        return learnt_correlation(self._learnt)

    @property
    def steers_early(self) -> bool:
        """Whether `steer` may come before the previous frame's blocks, with the same result."""
        return self._remembered is not None

    @property
    def lessons(self) -> tuple[float, float]:
        """|ρ| and σ² from the blocks, as of the last `begin` if it knew any. σ² starts infinite.

        Both change slowly, and feedback that does not wait for the newest blocks leaves sooner.
        """
        return self._remembered or (
            abs(self.correlation),
            float(self._learnt[0]) if self._learnt[1] else math.inf,
        )

    def steer(self, estimate: Estimate) -> Feedback:
        """Choose the feedback for the next frame, and go on tracking the present one."""
        self._next = self._forecaster.steer(estimate, self.lessons[0])
        return self._next[0]

    def begin(self, estimate: Estimate) -> None:
        """Expect the channel that the feedback from `steer` will give."""
        noise = estimate.noise_variance or 0.0
        self._training_error = noise * self._error_share
        if self._learnt[1]:
            self._remembered = abs(self.correlation), float(self._learnt[0])
        else:
            self._learnt[0] = noise
        feedback, self._outlook = self._next
        self._expect(feedback)

    def start_frame(self, estimate: Estimate) -> Feedback:
        """`steer`, then `begin`."""
        feedback = self.steer(estimate)
        self.begin(estimate)
        return feedback

    def surface_took(self, phases: Complex) -> None:
        """Expect the channel of these phases, if they are not the ones asked for."""
        if self._feedback is not None and _differ(phases, self._feedback.phases):
            self._expect(Feedback(phases, self._feedback.precoder))

    def _expect(self, feedback: Feedback) -> None:
        receive, transmit, self._spread, self._mean = self._forecaster.prior(
            self._outlook, feedback
        )
        self._feedback, self._bases = feedback, (receive, transmit)
        self._variance = np.minimum(self._spread, self._training_error)

    def track(self, blocks: Complex) -> Detection:
        """Detect (B, M, Tp + Td) complex128 blocks."""
        found = Detection.blank(self._config, len(blocks), soft=True)
        assert found.llrs is not None
        state = *self._bases, self._spread, self._mean, self._variance, self._learnt
        results = found.bits, found.llrs, found.symbols, found.channel, found.quality
        if self._real_pilots is None:
            track_softly(
                blocks, self._group, self._pilots, self._levels, self._refits, *state, *results
            )
        else:
            track_2x2(blocks.view(float), self._real_pilots, *state, *results)
        return found
