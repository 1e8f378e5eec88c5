"""Stage 2 of the enhanced receiver: soft detection, and a Kalman filter on W."""

import math
import time

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from irs_link.phy.constellation import BITS_PER_SYMBOL, axis_levels
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.bursts import BURST, QUIET
from receiver.detection.exhaustive import EXHAUSTIVE_BITS
from receiver.estimation.parts import NO_PATHS, UNSTRUCTURED_FLOOR, PartsLayout
from receiver.linalg import peak, power
from receiver.results import EVM, ITERATIONS, NOISE_VARIANCE, VALID, Detection, Estimate
from receiver.tracking.block_fit import BlockFit
from receiver.tracking.block_follower import BlockFollower
from receiver.tracking.grid_smoother import GridSmoother
from receiver.tracking.interface import ChannelStatistics, Tracker
from receiver.tracking.kalman import UNKNOWN
from receiver.tracking.learning import (
    NOISE,
    NOISE_SAMPLES,
    learn_correlation,
    learn_noise,
    learnt_correlation,
    nothing_learnt,
)
from receiver.tracking.prior import channel_prior, tracking_parts
from receiver.tracking.soft_track import Sizes, tracking_kernel
from receiver.tracking.soft_track_one_stream import track_one_stream

# For this many frames after a burst, more are expected.
_WARY_FRAMES = 16
_NO_PRIORS = np.empty((0, 2, 0, 0), complex)


@kernel
def _differ(first: Complex, second: Complex) -> bool:
    """False also if `first` is all zero or not finite."""
    distance = 0.0
    for n in range(len(first)):
        distance += power(first[n] - second[n])
    return distance > 1e-10 and peak(first) > 0


class SoftTracker(Tracker):
    """Detects by maximum likelihood, refits W on the soft decisions, and carries it forward.

    Args:
        refits: rounds of refitting on each block; 0 detects on the pilots and the prior alone.
    """

    def __init__(self, config: LinkConfig, refits: int = 1) -> None:
        self._config, self._refits = config, refits
        antennas, streams = config.arrays.bs_antennas, config.arrays.ue_antennas
        self._pilots = pilots = pilot_matrix(streams, config.frame.pilot_symbols).copy()
        self._pilot_planes = np.stack([pilots.real, pilots.imag], axis=1).reshape(2 * streams, -1)
        self._levels = axis_levels(config.modulation).copy()
        bits, group = BITS_PER_SYMBOL[config.modulation], config.blocks // config.payload_blocks
        self._sizes = Sizes(antennas, streams, min(bits, 2), -(-bits // 2), group)
        is_dense = bits > BITS_PER_SYMBOL["16qam"]
        self._trust = np.empty(config.frame.data_symbols) if is_dense else None
        self._layout, self._training_symbols = PartsLayout(config), config.training_symbols or 1
        self._identity = np.eye(streams, dtype=complex)
        self._error_share = config.groups / self._training_symbols
        follows = streams * bits <= EXHAUSTIVE_BITS and refits and group == 1 and not config.ofdm
        self._follower = BlockFollower(config) if follows else None
        self._smoother = GridSmoother(config) if config.ofdm else None
        self._priors: Complex | None = None
        self._axes_decouple = streams == 1 < config.frame.pilot_symbols and len(self._levels) == 2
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
        self.steers_early = False
        self._burst_power, self._frames_since_burst = 0.0, 0
        self._last_fit: BlockFit | None = None
        self._blocks_before, self._last_misfit = 0, -1
        if self._follower is not None:
            self._follower.reset()
        if self._smoother is not None:
            self._smoother.reset()

    @property
    def correlation(self) -> complex:
        """The block-to-block correlation ρ learnt so far."""
        return learnt_correlation(self._learnt)

    @property
    def statistics(self) -> ChannelStatistics:  # type: ignore[override]
        """As of the last `start_frame`, once that has known any blocks.

        They change slowly, and feedback that does not wait for the newest blocks leaves sooner.
        """
        return self._at_frame_start if self.steers_early else self._learnt_so_far()

    def start_frame(self, estimate: Estimate) -> Feedback:
        if self._config.ofdm:
            return estimate.feedback
        noise, paths = estimate.noise_variance or 0.0, estimate.paths or NO_PATHS
        self._frames_since_burst += 1
        self._training_error = noise * self._error_share
        if self._learnt[NOISE_SAMPLES]:
            self._at_frame_start, self.steers_early = self._learnt_so_far(), True
        else:
            self._learnt[NOISE] = noise
        present, parts, unit, energy = tracking_parts(*self._layout.arrays_of(estimate))
        # The share of the channel that the paths miss, or that noise has put into them.
        per_gain = noise / unit / unit / self._training_symbols
        floor = min(paths.unmodelled + len(paths.gains) * per_gain / (energy + 1e-300), 1.0)
        if estimate.direct is not None:
            floor = max(floor, UNSTRUCTURED_FLOOR)
        self._parts, self._floor, self._unit = (present, parts), floor, unit
        self._expect(estimate.feedback)
        return estimate.feedback

    def surface_took(self, applied: Feedback) -> None:
        asked = self._feedback
        if asked is None:
            return
        if _differ(applied.phases, asked.phases) or (
            applied.precoder is not asked.precoder
            and _differ(self._precoder_of(applied).ravel(), self._precoder_of(asked).ravel())
        ):
            self._expect(applied)

    def warm_up(self, estimate: Estimate, blocks: Complex) -> None:
        super().warm_up(estimate, blocks)
        self._learnt_so_far()
        if self._follower is not None:
            self._follow(self._follower, blocks[0], Detection.blank(self._config, 1, soft=True), 0)
            learn_noise(self._learnt, 1.0, 1, 1.0)
            learn_correlation(self._learnt, self._mean, self._mean)

    def _learnt_so_far(self) -> ChannelStatistics:
        noise = float(self._learnt[NOISE]) if self._learnt[NOISE_SAMPLES] else math.inf
        burst_power = self._burst_power * (self._frames_since_burst < _WARY_FRAMES)
        return ChannelStatistics(abs(self.correlation), noise, burst_power)

    def _precoder_of(self, feedback: Feedback) -> Complex:
        return self._identity if feedback.precoder is None else feedback.precoder

    def _expect(self, feedback: Feedback) -> None:
        phases = self._layout.by_column(feedback.phases, self._parts[0])
        receive, transmit, self._spread, self._mean = channel_prior(
            *self._parts, phases, self._precoder_of(feedback), self._floor, self._unit
        )
        self._feedback, self._bases, self._last_fit = feedback, (receive, transmit), None
        self._variance = np.minimum(self._spread, self._training_error)

    def track(self, blocks: Complex) -> Detection:
        """Detect (B, M, Tp + Td) complex128 blocks."""
        found = Detection.blank(self._config, len(blocks), soft=True)
        self._priors = None if self._smoother is None else self._smoother.priors(blocks)
        start, count, follower = 0, len(blocks), self._follower
        wary_from = count if follower is None else 0
        while start < count:
            stop = self._track_still(blocks, found, start, wary_from)
            if stop > start:
                self._last_fit = None
            if stop == count or follower is None:
                break
            start, wary_from = stop + self._follow(follower, blocks[stop], found, stop), stop + 1
        self._blocks_before += count
        return found

    def _track_still(self, blocks: Complex, found: Detection, start: int, wary_from: int) -> int:
        """Take W and the noise as constant over each block, for as long as that fits."""
        assert found.llrs is not None
        priors, spread = _NO_PRIORS, self._spread
        if self._priors is not None:
            # No spread counts then, but in fast math a vast one would swallow their variances.
            priors, spread = self._priors, np.zeros_like(spread)
        results = found.bits, found.llrs, found.symbols, found.channel, found.quality
        if self._axes_decouple and len(priors):
            signal = blocks.view(float), self._pilots[0], self._refits, priors, self._learnt
            symbols = found.symbols[:, 0].view(np.float32)
            track_one_stream(*signal, *results[:2], symbols, *results[3:])
            return len(blocks)
        given = blocks, self._pilot_planes, self._levels, self._refits
        state = *self._bases, spread, self._mean, self._variance, self._learnt
        track = tracking_kernel(self._sizes)
        return track(*given, *state, *results, start, wary_from, priors, self._trust)

    def _follow(self, follower: BlockFollower, block: Complex, found: Detection, k: int) -> bool:
        """Decode block `k` with a moving W and bursts, unless it turns out to have neither."""
        assert found.llrs is not None
        number = self._blocks_before + k
        # A slow surface's switch spoils one block, and no smooth fit can mend that.
        is_switch = self._config.probes and number != self._last_misfit + 1
        self._last_misfit = number
        if is_switch or follower.rests_at(number):
            return False
        if time.time() > self.deadline:
            self.hurried_blocks += 1
            return False
        (receive, transmit), learnt = self._bases, self._learnt
        if self._last_fit is None:
            still = receive @ self._mean @ transmit.conj().T
            before = np.stack([still, np.zeros_like(still)], axis=-1)
        else:
            before = self._last_fit.end()
        with np.errstate(all="ignore"):  # a wild sample spoils the fit, which is then refused
            fit = follower.follow(block, before, float(learnt[NOISE]), number, self.deadline)
            self.hurried_blocks += time.time() > self.deadline
            if fit is None:
                return False
            found.llrs[k], found.symbols[k], found.quality[k, EVM] = follower.decide(fit)
        found.bits[k], (found.channel[k], doubt) = found.llrs[k] < 0, fit.middle()
        if quiet := len(block) * int(fit.chances[QUIET].sum()):
            learn_noise(learnt, fit.noise * quiet, quiet, 0.0)
        found.quality[k, [VALID, NOISE_VARIANCE, ITERATIONS]] = 1.0, learnt[NOISE], self._refits
        if fit.has_burst:
            self._burst_power, self._frames_since_burst = float(fit.variances[BURST].sum()), 0
        measured = receive.conj().T @ found.channel[k] @ transmit
        learn_correlation(learnt, self._mean, measured)
        self._mean[:], self._variance[:], self._last_fit = measured, doubt, fit
        return True
