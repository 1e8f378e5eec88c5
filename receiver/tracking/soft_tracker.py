"""Stage 2 of the enhanced receiver: a prior on W, soft detection, and refits on the decisions."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Integers, Real, complex_array
from irs_link.jit import kernel
from irs_link.phy.constellation import BITS_PER_SYMBOL, axis_levels, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver.csi import Csi
from receiver.detection.bursts import BURST, QUIET
from receiver.detection.exhaustive import EXHAUSTIVE_BITS
from receiver.detection.layers import block_middle
from receiver.estimation.parts import NO_PATHS, UNSTRUCTURED_FLOOR, PartsLayout
from receiver.frame import Frame
from receiver.linalg import peak, power
from receiver.results import EVM, ITERATIONS, NOISE_VARIANCE, VALID, Detection, Estimate
from receiver.sync.interface import Body
from receiver.tracking.block_fit import BlockFit
from receiver.tracking.block_follower import BlockFollower
from receiver.tracking.drift import TERMS
from receiver.tracking.interface import ChannelStatistics, Tracker, checked_blocks
from receiver.tracking.kalman import UNKNOWN
from receiver.tracking.layer_tracking import burst_power, track_layers
from receiver.tracking.learning import (
    FLOOR,
    HINT,
    NOISE,
    NOISE_SAMPLES,
    RESIDUAL,
    learn_correlation,
    learn_noise,
    learnt_correlation,
    nothing_learnt,
)
from receiver.tracking.local_noise import allow_for_wrong_decisions, extra_noise, suspect_blocks
from receiver.tracking.motion import KnownSymbols
from receiver.tracking.pilot_smoother import PilotSmoother, measured_noise
from receiver.tracking.prior import channel_prior, tracking_parts
from receiver.tracking.soft_track import Sizes, tracking_kernel

# For this many frames after a burst, more are expected.
_WARY_FRAMES = 16
_MOTION_SYMBOLS = 128
# A tree search goes astray under too low a noise level. So for this many blocks after data that was
# noisier than its pilots, it assumes this much more, over the signal.
_DISTORTED_BLOCKS, _SEARCH_FLOOR = 10_000, 1e-5
_NO_PRIORS = np.empty((0, 2, 0, 0), complex)
# A second fit holds a weight for each symbol and each vector, and is of no use to a longer block.
MOST_FOLLOWED_SYMBOLS = 2048


@kernel
def _differ(first: Complex, second: Complex) -> bool:
    """False also if `first` is all zero or not finite."""
    distance = 0.0
    for n in range(len(first)):
        distance += power(first[n] - second[n])
    return distance > 1e-10 and peak(first) > 0


class SoftTracker(Tracker):
    """Detects with a prior on W, refits W on the soft decisions, and detects again.

    On one carrier the prior is a Kalman prediction, from the training and the block before. With
    subcarriers or an adaptive MCS, it is the pilots of the whole frame, smoothed.

    Args:
        refits: rounds of refitting; 0 detects on the pilots and the prior alone. The default is 1,
            and 0 with an adaptive MCS, whose decisions are meant to be unsure.
    """

    def __init__(self, config: LinkConfig, refits: int | None = None) -> None:
        self._config = config
        self._refits, self._adaptive_refits = (1, 0) if refits is None else (refits, refits)
        antennas, streams = config.arrays.bs_antennas, config.arrays.ue_antennas
        pilots = pilot_matrix(streams, config.frame.pilot_symbols)
        self._pilot_planes = np.stack([pilots.real, pilots.imag], axis=1).reshape(2 * streams, -1)
        self._levels = axis_levels(config.modulation).copy()
        bits, group = BITS_PER_SYMBOL[config.modulation], config.blocks // config.payload_blocks
        self._sizes = Sizes(antennas, streams, min(bits, 2), -(-bits // 2), group)
        is_dense = bits > BITS_PER_SYMBOL["16qam"]
        self._trust = np.empty(config.frame.data_symbols) if is_dense else None
        self._layout, self._training_symbols = PartsLayout(config), config.training_symbols or 1
        self._identity = np.eye(streams, dtype=complex)
        self._bases_of_priors = np.eye(antennas, dtype=complex), self._identity
        self._error_share = config.groups / self._training_symbols
        self._subcarriers = config.data_subcarriers
        self._searches = streams > 2 and streams * bits > EXHAUSTIVE_BITS
        self._follows = (
            streams * bits <= EXHAUSTIVE_BITS
            and TERMS * streams <= config.block_symbols <= MOST_FOLLOWED_SYMBOLS
            and self._refits > 0
            and group == self._subcarriers == 1
        )
        self.reset()

    def reset(self) -> None:
        """Forget everything. Until the next training, W comes from each block alone."""
        shape = self._config.arrays.bs_antennas, self._config.arrays.ue_antennas
        self._bases, self._training_noise = self._bases_of_priors, math.inf
        self._spread: Real = np.full(shape, UNKNOWN)
        self._mean: Complex = np.zeros(shape, complex)
        self._variance: Real = np.full(shape, UNKNOWN)
        self._learnt = nothing_learnt()
        self._feedback: Feedback | None = None
        self._training: tuple[Estimate, Feedback] | None = None
        self._applied: Feedback | None = None
        self._frame: Frame | None = None
        """These three wait for the next blocks."""
        self._of_csi: ChannelStatistics | None = None
        self.steers_early = False
        self._burst_power, self._frames_since_burst = 0.0, 0
        self._last_fit: BlockFit | None = None
        self._blocks_before, self._last_misfit, self._distorted_until = 0, -1, 0
        self._follower: BlockFollower | None = None
        self._smoother = PilotSmoother(self._config) if self._subcarriers > 1 else None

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
        estimate.require_shape(self._config.channel_shape)
        self._training_noise = measured_noise(estimate)
        if self._smoother is None:
            self._frames_since_burst += 1
            self._training, self._applied = (estimate, estimate.feedback), None
            if self._learnt[NOISE_SAMPLES]:
                self._at_frame_start, self.steers_early = self._learnt_so_far(), True
            else:
                self._learnt[NOISE] = estimate.noise_variance or 0.0
        return estimate.feedback

    def surface_took(self, applied: Feedback) -> None:
        self._applied = applied

    def start_blocks(self, frame: Frame) -> None:
        self._frame = frame

    def warm_up(self, estimate: Estimate, blocks: Complex) -> None:
        follows, self._follows = self._follows, False
        super().warm_up(estimate, blocks)
        self._follows = follows
        learnt_correlation(self._learnt)

    def warm_up_rare_paths(self) -> None:
        if self._follows:
            BlockFollower(self._config).warm_up()
            learn_noise(learnt := nothing_learnt(), 1.0, 1, 1.0)
            learn_correlation(learnt, self._mean, self._mean)

    def track(self, blocks: Complex) -> Detection:
        """Detect (B, M, Tp + Td) blocks."""
        blocks, frame, self._frame = checked_blocks(self._config, blocks), self._frame, None
        if frame is not None and frame.mcs is not None:
            frame = replace(frame, body=Body(frame.body.frame, frame.body.position, blocks))
            if (track := self.tracking_aside(frame)) is not None:
                self.see_tracked(frame, found := track())
                return found
        self._expect_blocks()
        self._learnt[HINT] = self._noise_hint(frame)
        self._learnt[FLOOR] = 0.0 if frame is None else frame.least_distortion
        csi = self._band_csi(blocks, frame)
        found, priors = Detection.blank(self._config, len(blocks), soft=True), self._priors(csi)
        spare_fits, may_switch = (
            (math.inf, False) if frame is None else (frame.spare_fits, frame.may_switch)
        )
        start, count, excesses = 0, len(blocks), np.zeros(len(blocks))
        if self._searches and self._blocks_before < self._distorted_until:
            with np.errstate(all="ignore"):
                powers = np.mean(np.abs(blocks) ** 2, axis=(1, 2))
            excesses += np.where(powers < 1e290, _SEARCH_FLOOR * powers, 0)
        wary_from = 0 if self._follows else count
        while start < count:
            stop = self._track_still(blocks, priors, excesses, found, start, wary_from)
            if stop > start:
                self._last_fit = None
            if stop == count:
                break
            number, start, wary_from = self._blocks_before + stop, stop, stop + 1
            # A switch spoils one block, and no smooth fit can mend that.
            if not may_switch or number == self._last_misfit + 1:
                start += self._follow(blocks[stop], found, stop, spare_fits - found.second_fits)
            self._last_misfit = number
        self._blocks_before += count
        if self._sizes.group == 1 and len(chosen := suspect_blocks(self._config, excesses)):
            self._temper(blocks, found, chosen, may_switch)
            self._distorted_until = self._blocks_before + _DISTORTED_BLOCKS
        if csi is not None and (frame is None or csi is not frame.csi) and found.valid.any():
            self._learn_motion(csi, blocks, found)
        return found

    def tracking_aside(self, frame: Frame) -> Callable[[], Detection] | None:
        if (csi := frame.csi) is None or frame.mcs is None:
            return None
        self._of_csi = ChannelStatistics(csi.correlation, csi.noise_variance)
        shape = len(csi.valid), self._sizes.antennas, self._config.block_symbols
        blocks = complex_array(frame.body.blocks, shape, "the blocks")
        return partial(track_layers, self._config, blocks, csi, frame.mcs, self._adaptive_refits)

    def see_tracked(self, frame: Frame, found: Detection) -> None:
        assert frame.csi is not None
        if (power := burst_power(frame.body.blocks, frame.csi, found)) is not None:
            self._burst_power, self._frames_since_burst = power, 0

    def _noise_hint(self, frame: Frame | None) -> float:
        """For blocks without spare pilots. A header shows distortion too."""
        if frame is not None and frame.header is not None and (csi := frame.csi) is not None:
            signal = np.mean(csi.signal_power(np.ones(self._sizes.streams)))
            return float(csi.noise_variance + (csi.distortion + csi.layer_distortion) * signal)
        return min(self._training_noise, math.inf if frame is None else frame.noise_variance)

    def _temper(
        self, blocks: Complex, found: Detection, chosen: Integers, may_switch: bool
    ) -> None:
        """Detect these blocks again at their noisiest, and give each symbol LLRs for its level."""
        usual = found.noise_variance[chosen, None]
        extra = extra_noise(self._config, self._residuals(blocks, found, chosen), usual)
        again, highest = Detection.blank(self._config, len(chosen), soft=True), extra.max(axis=1)
        priors = np.stack([found.channel[chosen], 0 * found.channel[chosen]], axis=1)
        shape = self._mean.shape
        state = *self._bases_of_priors, np.zeros(shape), np.zeros(shape, complex), np.zeros(shape)
        given = blocks[chosen], self._pilot_planes, self._levels, 0, *state, self._learnt.copy()
        results = again.bits, again.llrs, again.symbols, again.channel, again.quality
        track = tracking_kernel(self._sizes)
        track(*given, *results, 0, len(chosen), priors, highest.copy(), self._trust)
        assert found.llrs is not None
        assert again.llrs is not None
        with np.errstate(all="ignore"):
            scales = np.where(extra > usual, (usual + highest[:, None]) / (usual + extra), np.inf)
            limits = np.abs(again.llrs.reshape(*extra.shape, -1) * scales[..., None])
        llrs = found.llrs[chosen]
        sizes = np.fmin(
            np.abs(llrs), allow_for_wrong_decisions(limits, may_switch).reshape(llrs.shape)
        )
        found.llrs[chosen] = np.copysign(sizes.clip(1e-6), llrs)

    def _residuals(self, blocks: Complex, found: Detection, chosen: Integers) -> Complex:
        """(chosen, M, Td) that the decisions leave; 0 in a block that is not valid."""
        decided = modulate(found.bits[chosen], self._config.modulation, self._sizes.streams)
        left = blocks[chosen, :, -decided.shape[2] :] - found.channel[chosen] @ decided
        return np.where(found.valid[chosen, None, None], left, 0)

    def _learn_motion(self, csi: Csi, blocks: Complex, found: Detection) -> None:
        """Without a header, the last decisions of some blocks show how W moves within them."""
        assert self._smoother is not None
        good = np.flatnonzero(found.valid)
        some, config = good[:: -(-len(good) // _MOTION_SYMBOLS)], self._config
        last = modulate(found.bits[some], config.modulation, self._sizes.streams)[..., -1]
        known = KnownSymbols(some.copy(), np.full(len(some), config.block_symbols - 1), last.copy())
        self._smoother.see_header(csi, blocks, known)

    def _learnt_so_far(self) -> ChannelStatistics:
        recent_burst = self._burst_power * (self._frames_since_burst < _WARY_FRAMES)
        if self._of_csi is not None:
            return self._of_csi._replace(burst_power=recent_burst)
        noise = float(self._learnt[NOISE]) if self._learnt[NOISE_SAMPLES] else math.inf
        return ChannelStatistics(abs(self.correlation), noise, recent_burst)

    def _expect_blocks(self) -> None:
        """Start the Kalman filter afresh after a training, or if the surface took another state."""
        if self._training is not None:
            (estimate, asked), self._training = self._training, None
            self._adopt(estimate)
            self._expect(self._checked(asked))
        applied, asked_for, self._applied = self._applied, self._feedback, None
        if applied is not None and asked_for is not None:
            applied = self._checked(applied)
            if _differ(applied.phases, asked_for.phases) or _differ(
                np.asarray(applied.precoder).ravel(), np.asarray(asked_for.precoder).ravel()
            ):
                self._expect(applied)

    def _checked(self, feedback: Feedback) -> Feedback:
        precoder = self._identity if feedback.precoder is None else feedback.precoder
        return Feedback(
            complex_array(feedback.phases, (self._config.elements,), "phases"),
            complex_array(precoder, self._identity.shape, "the precoder"),
        )

    def _adopt(self, estimate: Estimate) -> None:
        noise, paths = estimate.noise_variance or 0.0, estimate.paths or NO_PATHS
        self._training_error = noise * self._error_share
        present, parts, unit, energy = tracking_parts(*self._layout.arrays_of(estimate))
        # The share of the channel that the paths miss, or that noise has put into them.
        per_gain = noise / unit / unit / self._training_symbols
        floor = min(paths.unmodelled + len(paths.gains) * per_gain / (energy + 1e-300), 1.0)
        if estimate.direct is not None:
            floor = max(floor, UNSTRUCTURED_FLOOR)
        self._parts, self._floor, self._unit = (present, parts), floor, unit

    def _expect(self, feedback: Feedback) -> None:
        assert feedback.precoder is not None
        phases = self._layout.by_column(feedback.phases, self._parts[0])
        receive, transmit, self._spread, self._mean = channel_prior(
            *self._parts, phases, feedback.precoder, self._floor, self._unit
        )
        self._feedback, self._bases, self._last_fit = feedback, (receive, transmit), None
        self._variance = np.minimum(self._spread, self._training_error)

    def _band_csi(self, blocks: Complex, frame: Frame | None) -> Csi | None:
        """If the blocks fill a band."""
        if self._smoother is None or not len(blocks) or len(blocks) % self._subcarriers:
            return None
        if frame is not None and frame.csi is not None and len(frame.csi.valid) == len(blocks):
            return frame.csi
        return self._smoother.estimate(blocks, self._learnt[HINT])

    def _priors(self, csi: Csi | None) -> Complex:
        """(B, 2, M, Q): W in the middle of each block, and its variance."""
        if csi is None:
            return _NO_PRIORS
        priors = np.empty((len(csi.valid), 2, *self._mean.shape), complex)
        priors[:, 0], priors[:, 1] = csi.at(block_middle(self._config)), csi.error_variance[:, None]
        return priors

    def _track_still(
        self,
        blocks: Complex,
        priors: Complex,
        excesses: Real,
        found: Detection,
        start: int,
        wary_from: int,
    ) -> int:
        """Take W and the noise as constant over each block, for as long as that fits."""
        # No spread counts beside priors, but in fast math a vast one would swallow their variances.
        spread = np.zeros_like(self._spread) if len(priors) else self._spread
        given = blocks, self._pilot_planes, self._levels, self._refits
        state = *self._bases, spread, self._mean, self._variance, self._learnt
        results = found.bits, found.llrs, found.symbols, found.channel, found.quality
        track = tracking_kernel(self._sizes)
        return track(*given, *state, *results, start, wary_from, priors, excesses, self._trust)

    def _follow(self, block: Complex, found: Detection, k: int, spare_fits: float) -> bool:
        """Decode block `k` with a moving W and bursts, unless it turns out to have neither."""
        assert found.llrs is not None
        if spare_fits < 1:
            found.hurried_blocks += 1
            return False
        self._follower = follower = self._follower or BlockFollower(self._config)
        if follower.rests_at(self._blocks_before + k):
            return False
        (receive, transmit), learnt = self._bases, self._learnt
        if self._last_fit is None:
            still = receive @ self._mean @ transmit.conj().T
            before = np.stack([still, np.zeros_like(still)], axis=-1)
        else:
            before = self._last_fit.end()
        with np.errstate(all="ignore"):  # a wild sample spoils the fit, which is then refused
            levels = float(learnt[NOISE]), float(learnt[RESIDUAL])
            fit, fits = follower.follow(block, before, *levels, self._blocks_before + k, spare_fits)
            found.second_fits += fits
            found.hurried_blocks += fits + 1 > spare_fits
            if fit is None:
                return False
            found.llrs[k], found.symbols[k], found.quality[k, EVM] = follower.decide(fit)
        found.bits[k], (found.channel[k], error_variance) = found.llrs[k] < 0, fit.middle()
        if quiet := len(block) * int(fit.chances[QUIET].sum()):
            learn_noise(learnt, fit.noise * quiet, quiet, 0.0)
        found.quality[k, [VALID, NOISE_VARIANCE, ITERATIONS]] = 1.0, learnt[NOISE], self._refits
        if fit.has_burst:
            self._burst_power, self._frames_since_burst = float(fit.variances[BURST].sum()), 0
        measured = receive.conj().T @ found.channel[k] @ transmit
        learn_correlation(learnt, self._mean, measured)
        self._mean[:], self._variance[:], self._last_fit = measured, error_variance, fit
        return True
