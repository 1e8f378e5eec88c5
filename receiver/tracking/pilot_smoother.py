"""Stage 2 of an adaptive link: W from the pilots of a whole frame, and linear detection.

A code works where decisions on single symbols are often wrong, so they would not improve W. Frames
that have decoded teach it how W moves within a block, and how much error its model leaves.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Flags, Integers, Real
from irs_link.phy.coded.scheme import DEPTHS, Scheme
from irs_link.phy.constellation import pam_levels
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.linear import detect_linearly
from receiver.results import EVM, NOISE_VARIANCE, VALID, Detection, Estimate
from receiver.tracking.interface import ChannelStatistics, Tracker
from receiver.tracking.smoothing import FORGETTING, MISSING, MODELS, smooth

# Over this correlation from block to block, the common turn of W is a real one.
_COHERENT = 0.9
_MOTION_PRIOR = 10.0
_SMOOTHNESSES = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T
_WARY_FRAMES, _LEAST_BURST = 16, 16
_DISTORTIONS, _CLEAR_EXCESS = 5, 2.0


def _axis_levels() -> Real:
    table = np.zeros((max(DEPTHS) + 1, 1 << max(DEPTHS) // 2), np.float32)
    for depth in DEPTHS[1:]:
        levels = pam_levels(max(depth // 2, 1)) / min(depth, 2) ** 0.5
        table[depth, : len(levels)] = levels
    return table


def smoothed(seen: Complex, errors: Real, scores: Real) -> tuple[Complex, Complex, Real]:
    """Levels, changes and doubts along the first axis. `scores` remembers the models' fit."""
    scores *= FORGETTING
    out = np.empty((len(seen), 2, *seen.shape[1:]), complex)
    doubts = smooth(np.ascontiguousarray(seen), errors, MODELS, scores, out)
    levels, slopes = out.swapaxes(0, 1)
    jumps = np.diff(levels, axis=0, append=levels[-1:] + slopes[-1:]) - slopes
    return levels, np.stack([jumps, slopes]), doubts


class FrameFit(NamedTuple):
    """W of a frame. Time runs in block lengths from the middle of each block's pilots."""

    blocks: Complex
    """(K, M, Tp + Td), in units that make the largest about 1; zero where not `valid`."""
    unit: float
    valid: Flags
    levels: Complex
    """(K, M, Q) at time 0."""
    changes: Complex
    """(2, K, M, Q): by the next block, in a jump and along the slope."""
    turn: float
    noise: float
    doubts: Real
    """(K, Q) the variance of each entry of `levels`."""


class PilotSmoother(Tracker):
    steers_early = False
    noise_hint = math.inf
    """σ² as the front end has measured it. It serves where there are no spare pilots."""

    def __init__(self, config: LinkConfig) -> None:
        self._config, frame = config, config.frame
        self._pilots = pilot_matrix(config.arrays.ue_antennas, frame.pilot_symbols)
        self._inverse, self._levels = np.linalg.pinv(self._pilots), _axis_levels()
        self._times = (
            np.arange(config.block_symbols) - frame.pilot_symbols / 2 + 0.5
        ) / config.block_symbols
        self.reset()

    def reset(self) -> None:
        self.statistics = ChannelStatistics()
        self._scores = np.zeros((len(self._pilots), len(MODELS)))
        self._lag_sums = np.zeros(2, complex)
        self._noise_of_training: float | None = None
        self._frames_since_burst, self._distortions = 0, deque([0.0], maxlen=_DISTORTIONS)
        self._smoothness = np.array([0.0, 1.0])
        """How much of a jump, and of the slope, happens evenly within the block."""
        self._motion_sums = np.zeros((2, 3))
        self.distortion = 0.0
        """The error that is neither noise nor doubt about W, over the signal's power."""

    def start_frame(self, estimate: Estimate) -> None:
        self._noise_of_training = estimate.noise_variance

    def track(self, blocks: Complex) -> Detection:
        return self.detect(self.fit(blocks), Scheme.uniform(self._config))[0]

    def fit(self, blocks: Complex) -> FrameFit:
        """From (K, M, Tp + Td) blocks in a row."""
        with np.errstate(all="ignore"):
            flat = blocks.reshape(len(blocks), -1)
            powers = np.vecdot(flat, flat).real / flat.shape[1]
            valid = np.array((powers > 1e-280) & (powers < 1e280))
            unit = math.sqrt(np.median(powers[valid])) if valid.any() else 1.0
            valid &= powers < 1e12 * unit**2
            scaled = np.multiply(blocks, 1 / unit, order="C")
        scaled[~valid] = 0
        seen = scaled[..., : len(self._inverse)] @ self._inverse
        noise, excesses = self._noise_in(scaled, seen, valid, unit)
        levels, changes, turn, doubts = self._smoothed(seen, excesses, noise / len(self._inverse))
        return FrameFit(scaled, unit, valid, levels, changes, turn, noise, doubts)

    def _smoothed(
        self, seen: Complex, excesses: Real, error: float
    ) -> tuple[Complex, Complex, float, Real]:
        """As in `FrameFit`, from (K, M, Q) estimates of variance `error` times `excesses`."""
        turn = self._common_turn(seen * (excesses == 1)[:, None, None])
        turns = np.exp(1j * turn * np.arange(len(seen)))[:, None, None] * error**0.5
        levels, changes, doubts = smoothed(seen / turns, excesses, self._scores)
        return levels * turns, changes * turns, turn, doubts * error

    def channels_at(self, fit: FrameFit, block: Integers, symbol: Integers) -> Complex:
        """(..., M, Q) at these symbols of these blocks."""
        time = self._times[symbol][..., None, None]
        change = (
            self._smoothness[0] * fit.changes[0, block]
            + self._smoothness[1] * fit.changes[1, block]
        )
        return np.array((fit.levels[block] + time * change) * np.exp(1j * fit.turn * time))

    def noises(self, fit: FrameFit, amplitudes: Real) -> Real:
        """(K,) all that disturbs a data symbol, on each antenna."""
        signal = np.mean(np.abs(fit.levels) ** 2, axis=1) @ amplitudes**2
        noises = fit.noise + fit.doubts @ amplitudes**2 + self.distortion * signal
        return np.where(fit.valid, noises, np.inf)

    def detect(self, fit: FrameFit, scheme: Scheme) -> tuple[Detection, Real]:
        """Also returns the (K, Td) chances that a burst has hit each symbol."""
        (count, _, length), frame, amplitudes = (
            fit.blocks.shape,
            self._config.frame,
            scheme.amplitudes,
        )
        channels = np.stack([fit.levels, np.tensordot(self._smoothness, fit.changes, 1)], axis=1)
        noises = self.noises(fit, amplitudes)
        llrs = np.zeros((count, frame.data_symbols, scheme.vector_bits), np.float32)
        symbols = np.zeros((count, len(amplitudes), frame.data_symbols), np.complex64)
        bursts, depths = np.zeros(llrs.shape[:2], np.float32), np.array(scheme.depths)
        model = channels * amplitudes, fit.turn, noises
        detect_linearly(
            fit.blocks, *model, frame.pilot_symbols, depths, self._levels, llrs, symbols, bursts
        )
        quality = np.zeros((count, 4))
        quality[:, VALID], quality[:, NOISE_VARIANCE] = fit.valid, fit.noise * fit.unit**2
        quality[:, EVM] = np.nan  # decisions on single symbols would flatter it
        middles = self.channels_at(fit, np.arange(count), np.array(length // 2)) * fit.unit
        middles[~fit.valid], rows = 0, llrs.reshape(count, -1)
        self._note_bursts(fit, bursts)
        return Detection((rows < 0).view(np.uint8), middles, symbols, quality, rows), bursts

    def learn(self, fit: FrameFit, sent: Complex, amplitudes: Real, bursts: Real) -> Complex:
        """From the (K, Q, Tp + Td) symbols that a frame has decoded to.

        Returns (K, M, Q): W in the middle of each block, refitted with all of them as pilots.
        """
        times, turns = self._times, np.exp(1j * fit.turn * self._times)
        quiet = np.ones((len(sent), 1, len(times)))
        quiet[:, 0, -bursts.shape[1] :] = bursts < 0.1
        quiet[~fit.valid] = 0
        sent = sent * (turns * quiet)
        left = fit.blocks * quiet - fit.levels @ sent
        moves = (fit.changes @ (sent * times)).reshape(2, -1)
        self._fit_motion(moves, left.ravel(), fit.noise)
        left -= (self._smoothness @ moves).reshape(left.shape)

        counts = quiet.sum(axis=(1, 2)) * left.shape[1]
        errors = np.vecdot(left, left).real.sum(axis=1) - counts * (
            fit.noise + fit.doubts @ amplitudes**2
        )
        signal = counts * (np.mean(np.abs(fit.levels) ** 2, axis=1) @ amplitudes**2) + 1e-30
        # A burst or a slow surface's switch spoils some blocks, which must not speak for all.
        if len(shares := errors[counts > 0] / signal[counts > 0]):
            self._distortions.append(float(np.mean(shares.clip(max=np.quantile(shares, 0.7)))))
            self.distortion = max(median(self._distortions), 0.0)

        gram = sent.conj() @ sent.swapaxes(1, 2) + 1e-6 * np.eye(len(amplitudes))
        correction = np.linalg.solve(gram, sent.conj() @ left.swapaxes(1, 2)).swapaxes(1, 2)
        middle = np.array(len(times) // 2)
        refit = self.channels_at(fit, np.arange(len(sent)), middle) + correction * turns[middle]
        return np.array(refit * fit.unit * fit.valid[:, None, None])

    def learn_motion(self, fit: FrameFit, block: Integers, symbol: Integers, sent: Complex) -> None:
        """From a few (T, Q) symbols that are known, at these places."""
        times = self._times[symbol, None]
        sent = (sent * np.exp(1j * fit.turn * times) * fit.valid[block, None]).conj()[:, None]
        left = fit.blocks[block, :, symbol] - np.vecdot(sent, fit.levels[block])
        moves = np.vecdot(sent, fit.changes[:, block]) * times
        # Some may lie in a burst.
        sizes = np.abs(left) ** 2 + np.sum(np.abs(moves) ** 2, axis=0)
        is_usual = np.abs(left) ** 2 < 10 * (np.sum(np.abs(moves) ** 2, axis=0) + np.median(sizes))
        self._fit_motion(moves[:, is_usual], left[is_usual], fit.noise)
        if len(self._inverse) == len(self._pilots):
            self._check_distortion(fit, block, left - np.tensordot(self._smoothness, moves, 1))

    def _check_distortion(self, fit: FrameFit, block: Integers, left: Complex) -> None:
        """Raise it at once if the (T, M) residuals of known symbols in these blocks demand that.

        Without spare pilots the noise level leaves it out, and while it is unknown no frame may
        decode to show it.
        """
        if not (valid := fit.valid[block]).any():
            return
        block, errors = block[valid], np.abs(left[valid]) ** 2
        expected = self.noises(fit, np.ones(len(self._pilots)))[block, None]
        # The median of an exponential variable is ln 2 of its mean, and no burst moves it.
        if (excess := np.median(errors / expected) / math.log(2)) > _CLEAR_EXCESS:
            signal = np.mean(np.abs(fit.levels[block]) ** 2, axis=1).sum(axis=1)
            self.distortion += float((excess - 1) * np.median(expected[:, 0] / (signal + 1e-30)))
            self._distortions = deque([self.distortion], maxlen=_DISTORTIONS)

    def _fit_motion(self, moves: Complex, left: Complex, noise: float) -> None:
        """Where the (2, ·) `moves` are too small to tell, what was known stays."""
        sums = (moves.conj() @ np.vstack([moves, left]).T).real / noise
        self._motion_sums = sums = FORGETTING * self._motion_sums + sums
        costs = np.vecdot(_SMOOTHNESSES @ sums[:, :2] - 2 * sums[:, 2], _SMOOTHNESSES)
        costs += _MOTION_PRIOR * np.sum((_SMOOTHNESSES - self._smoothness) ** 2, axis=1)
        self._smoothness = _SMOOTHNESSES[costs.argmin()]

    def _noise_in(
        self, blocks: Complex, seen: Complex, valid: Flags, unit: float
    ) -> tuple[float, Real]:
        """σ², and each block's noise over it: more than 1 where a burst has hit the pilots."""
        streams, length = self._pilots.shape
        noise, excesses = self._told_noise(unit), np.where(valid, 1.0, MISSING)
        if (freedom := blocks.shape[1] * (length - streams)) and valid.any():
            left = (blocks[..., :length] - seen @ self._pilots).reshape(len(blocks), -1)
            noises = np.vecdot(left, left).real / freedom + 1e-9
            limit = np.median(noises[valid]) * (1 + 5 / freedom**0.5 + 20 / freedom)
            noise = float(noises[valid & (noises <= limit)].mean())
            # Few samples show a burst's strength, so it is allowed to be greater.
            excesses *= np.where(noises > limit, 2 * noises / noise, 1)
        self.statistics = self.statistics._replace(noise_variance=noise * unit**2)
        return noise, excesses.clip(max=MISSING)

    def _told_noise(self, unit: float) -> float:
        told = self.noise_hint if self.noise_hint < math.inf else self._noise_of_training
        return max((told or 1e-3 * unit**2) / unit**2, 1e-9)

    def _common_turn(self, seen: Complex) -> float:
        earlier, later = seen[:-1].reshape(-1, seen[0].size), seen[1:].reshape(-1, seen[0].size)
        sizes = np.sqrt(np.vecdot(earlier, earlier).real * np.vecdot(later, later).real)
        self._lag_sums = FORGETTING * self._lag_sums + [np.vdot(earlier, later), sizes.sum()]
        if not self._lag_sums[1]:
            return 0.0
        correlation = complex(self._lag_sums[0] / self._lag_sums[1])
        self.statistics = self.statistics._replace(correlation=min(abs(correlation), 0.995))
        return float(np.angle(correlation)) * (abs(correlation) > _COHERENT)

    def _note_bursts(self, fit: FrameFit, bursts: Real) -> None:
        """The training's screen wants to know how strong they are."""
        self._frames_since_burst += 1
        power = self.statistics.burst_power * (self._frames_since_burst < _WARY_FRAMES)
        if _LEAST_BURST <= np.count_nonzero(hit := bursts > 0.9) < hit.size / 3:
            powers = np.sum(np.abs(fit.blocks[..., -hit.shape[1] :]) ** 2, axis=1)
            excess = float(powers[hit].mean() - powers[~hit].mean())
            power, self._frames_since_burst = max(excess, 10 * fit.noise) * fit.unit**2, 0
        self.statistics = self.statistics._replace(burst_power=power)
