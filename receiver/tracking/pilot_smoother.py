"""CSI from the pilots of a whole frame, smoothed across the subcarriers and then over time.

It needs no decisions, so it serves any MCS. Symbols that have been decoded teach it how W moves
within a block, and how much distortion its model leaves.
"""

import math
from collections import deque
from collections.abc import Iterator
from statistics import median

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.phy.bands import Bands
from irs_link.phy.pilots import pilot_matrix
from receiver.csi import Csi, symbol_times
from receiver.results import Estimate
from receiver.tracking.grid_smoothing import smooth_grid
from receiver.tracking.model_scores import MISSING
from receiver.tracking.noise_colour import MOST_BLOCKS, coloured_share
from receiver.tracking.pilot_fit import LEAST_NOISE, fit_pilots
from receiver.tracking.smoothing import FORGETTING, MODELS
from receiver.tracking.time_smoother import TimeSmoother

_MOTION_PRIOR = 10.0
# How much of the jump, of the slope and of the rotation may happen evenly within a block.
_MOTIONS = np.mgrid[0:1:9j, 0:1:9j, 0:2].reshape(3, -1).T
_STILL, _SMOOTH = _MOTIONS[0], _MOTIONS[-1]
_DISTORTIONS = 5
# A header's few symbols overturn the level only if they differ from it by so many of these.
_DEVIATIONS = 3.0


class PilotSmoother:
    """For the frames of one stream, in order."""

    def __init__(self, config: LinkConfig) -> None:
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)
        self._inverse = self._pilots.conj().T.copy() / config.frame.pilot_symbols
        self._times = symbol_times(config.frame.pilot_symbols, config.block_symbols)
        self._places = Bands(config).places
        self._band_scores, self._time_scores = np.zeros((2, len(self._pilots), len(MODELS)))
        self._in_time, self._motion_sums = TimeSmoother(len(self._pilots)), np.zeros((3, 4))
        self._motion = np.array([0.0, 1.0, 1.0])
        self._distortions = deque([(0.0, 0.0)], maxlen=_DISTORTIONS)
        """White, and by layer."""
        self._guess: float | None = None
        """σ² as known symbols have shown it, where no pilots are spare."""
        self._changes: Complex = np.zeros(0)
        """(2, B, M, Q) by the next block, in a jump and along the slope. This and the next two are
        the newest frame's."""
        self._rotation = self._in_pilots = 0.0
        self._unchecked: tuple[Complex, Complex] | None = None
        """The blocks and their own pilots' W, if those had none to spare."""
        self.least_distortion = 0.0

    @property
    def distortions(self) -> tuple[float, float]:
        """`Csi.distortion` and `Csi.layer_distortion`, as they are known by now."""
        white, by_layer = (median(each) for each in zip(*self._distortions, strict=True))
        return max(white, self.least_distortion), max(by_layer, self._in_pilots)

    def estimate(self, blocks: Complex, noise_hint: float = math.inf) -> Csi:
        """From (K·F, M, Tp + Td) complex128. `noise_hint` serves where no pilots are spare."""
        seen, unit, noise, excesses = fit_pilots(blocks, self._inverse)
        self._unchecked = None if noise else (blocks, seen * unit)
        if noise:
            noise = self._split_noise(blocks, seen, unit, noise, excesses)
        elif noise_hint < math.inf and self._guess is None:
            noise = noise_hint / unit**2
        else:
            self._guess = self._guess or 1e-3 * unit**2
            noise = self._guess / unit**2
        noise = max(noise, LEAST_NOISE)
        error, correlation = noise / len(self._inverse), None
        if len(self._places) > 1:  # the pilot subcarriers have taken off the common rotation
            models = MODELS, self._band_scores, self._time_scores
            levels, changes, variances = smooth_grid(seen, excesses, error, self._places, *models)
        else:
            quiet = seen * (excesses == 1)[:, None, None]
            correlation, self._rotation = self._in_time.common_rotation(quiet)
            levels, changes, variances = self._in_time.smooth(seen, excesses, error, self._rotation)
        self._changes, valid = changes * unit, excesses < MISSING
        csi = Csi(valid, levels * unit, levels, 0.0, variances * unit**2, noise * unit**2)
        return self._as_learnt(csi._replace(correlation=correlation))

    def other_motions(self, csi: Csi) -> Iterator[Csi]:
        """For a header that the newest `csi` does not read: if W stood still, or moved evenly."""
        for motion in (_STILL, _SMOOTH):
            other = self._moving(csi, motion)
            if np.mean(np.abs(other.at(1.0) - csi.at(1.0)) ** 2) > csi.noise_variance:
                yield other

    def see_header(
        self, csi: Csi, heard: Complex, sent: Complex, block: Integers, symbol: Integers
    ) -> Csi:
        """Improve the newest `csi` by a few (T, Q) symbols, `heard` as (T, M) at these places."""
        heard, sent, block, symbol = (x[csi.valid[block]] for x in (heard, sent, block, symbol))
        times, sent = self._times[symbol, None], sent.conj()[:, None]
        if self._unchecked is not None and len(block):
            # Too high a level smooths W so much that it confirms itself. Unsmoothed, W cannot.
            blocks, seen = self._unchecked
            powers = np.mean(np.abs(heard - np.vecdot(sent, seen[block])) ** 2, axis=1)
            if (
                0
                < (bound := np.mean(powers[powers < 8 * np.median(powers) + 1e-300]) / 2)
                < csi.noise_variance / 2
            ):
                self._guess = float(bound)
                csi = self.estimate(blocks)
        phasors, still = np.exp(1j * self._rotation * times), np.vecdot(sent, csi.estimate[block])
        moves = np.vecdot(sent, self._changes[:, block]) * (times * phasors)
        moves, left = np.concatenate([moves, [still * (phasors - 1)]]), heard - still
        # Some may lie in a burst.
        moved = np.sum(np.abs(moves) ** 2, axis=0)
        is_usual = np.abs(left) ** 2 < 10 * (moved + np.median(np.abs(left) ** 2 + moved))
        self._fit_motion(moves[:, is_usual], left[is_usual], csi.noise_variance)
        left -= np.tensordot(self._motion, moves, 1)
        return self._as_learnt(self._check_level(csi, block, left))

    def see_frame(
        self, csi: Csi, blocks: Complex, sent: Complex, amplitudes: Real, bursts: Real | None
    ) -> Complex:
        """Learn from the (B, Q, Tp + Td) symbols that the newest frame has decoded to.

        Returns (B, M, Q): W in the middle of each block, refitted with all of them as pilots.
        """
        times, phasors = self._times, np.exp(1j * self._rotation * self._times)
        quiet = np.ones((len(sent), 1, len(times)), bool) & csi.valid[:, None, None]
        if bursts is not None:
            quiet[:, 0, -bursts.shape[1] :] &= bursts < 0.1
        sent, moves = sent * quiet, np.empty((3, *blocks.shape), complex)
        left = np.where(quiet, blocks, 0) - (still := csi.estimate @ sent)
        np.matmul(self._changes, sent * (times * phasors), out=moves[:2])
        np.multiply(still, phasors - 1, out=moves[2])
        self._fit_motion(moves.reshape(3, -1), left.ravel(), csi.noise_variance)
        left -= np.tensordot(self._motion, moves, 1)
        counts = quiet.sum(axis=(1, 2)) * left.shape[1]
        if len(used := np.flatnonzero(counts * csi.signal_power(amplitudes))):
            powers = np.vecdot(left, left).real.sum(axis=1)[used] / counts[used]
            self._distortions.append(self._distortion_in(csi, amplitudes, used, powers, left[used]))
        csi, sent = self._moving(csi, self._motion), sent * phasors ** self._motion[2]
        gram = sent.conj() @ sent.swapaxes(1, 2) + 1e-6 * np.eye(len(amplitudes))
        correction = np.linalg.solve(gram, sent.conj() @ left.swapaxes(1, 2)).swapaxes(1, 2)
        refit = csi._replace(estimate=csi.estimate + correction).at(times[len(times) // 2])
        return np.asarray(refit * csi.valid[:, None, None])

    def _moving(self, csi: Csi, motion: Real) -> Csi:
        slope = np.tensordot(motion[:2], self._changes, 1)
        return csi._replace(slope=slope, rotation=self._rotation * motion[2])

    def _as_learnt(self, csi: Csi) -> Csi:
        white, by_layer = self.distortions
        return self._moving(csi, self._motion)._replace(distortion=white, layer_distortion=by_layer)

    def _split_noise(
        self, blocks: Complex, seen: Complex, unit: float, noise: float, excesses: Real
    ) -> float:
        """The white part of what the spare pilots show. The rest is kept as their distortion."""
        (streams, length), quiet = self._pilots.shape, np.flatnonzero(excesses == 1)
        some = quiet[:: -(-len(quiet) // MOST_BLOCKS)]
        left = blocks[some, :, :length] / unit - seen[some] @ self._pilots
        coloured = noise * coloured_share(seen[some], left, length - streams)
        signal = np.mean(np.abs(seen[quiet]) ** 2) * streams
        # It is in the estimate too.
        self._in_pilots = coloured and float(coloured / signal * (1 + streams / length))
        return noise - coloured

    def _distortion_in(
        self, csi: Csi, amplitudes: Real, block: Integers, powers: Real, left: Complex
    ) -> tuple[float, float]:
        """From known symbols of these blocks: the mean `powers` of their (·, M, T) residuals."""
        signal, noise = csi.signal_power(amplitudes)[block], csi.noise_variance
        shares = (powers - noise - csi.error_variance[block] @ amplitudes**2) / signal
        # A burst or a slow surface's switch spoils some blocks, which must not speak for all.
        most = np.quantile(shares, 0.7)
        if (total := float(np.mean(shares.clip(max=most)))) * np.mean(signal) < 0.1 * noise:
            return total, 0.0
        usual = np.flatnonzero(shares <= most + 3 * abs(most))
        some = usual[:: -(-len(usual) // MOST_BLOCKS)]
        share = coloured_share(csi.estimate[block[some]] * amplitudes, left[some], left.shape[2])
        by_layer = min(share * (total + noise / float(np.mean(signal))), total)
        return total - by_layer, by_layer

    def _check_level(self, csi: Csi, block: Integers, left: Complex) -> Csi:
        """Believe the (T, M) residuals of a header at once, where they clearly differ from `csi`.

        While the level is wrong, no frame may decode to put it right.
        """
        ones, powers = np.ones(len(self._pilots)), np.mean(np.abs(left) ** 2, axis=1)
        signal = csi.signal_power(ones)[block]
        if not signal.all():
            return csi
        ratios = powers / (csi.disturbance(ones)[block] + csi.layer_distortion * signal)
        # Outliers may be a burst, so they do not raise the level. But they keep it from falling.
        usual, clear = ratios < 8 * np.median(ratios) + 1, 1.2 + _DEVIATIONS * len(ratios) ** -0.5
        if not ((ratio := float(np.mean(ratios[usual]))) > clear or clear * ratios.mean() < 1):
            return csi
        if self._guess is not None or ratio < 1:
            noise, errors = csi.noise_variance * ratio, csi.error_variance * ratio
            csi = csi._replace(noise_variance=noise, error_variance=errors)
            if self._guess is not None:
                self._guess = noise
                return csi
        level = np.mean(powers[usual] / signal[usual]) * signal[usual]
        found = self._distortion_in(csi, ones, block[usual], level, left[usual, :, None])
        self._distortions = deque([found], maxlen=_DISTORTIONS)
        return csi

    def _fit_motion(self, moves: Complex, left: Complex, noise: float) -> None:
        """Where the (3, ·) `moves` are too small to tell, what was known stays."""
        conjugates = moves.conj()
        sums = np.column_stack([conjugates @ moves.T, conjugates @ left]).real
        least = np.vdot(left, left).real + _motion_costs(sums).min()
        sums /= max(noise, least / max(len(left), 1))
        self._motion_sums = FORGETTING * self._motion_sums + sums
        costs = _motion_costs(self._motion_sums)
        costs += _MOTION_PRIOR * np.sum((_MOTIONS - self._motion) ** 2, axis=1)
        self._motion = _MOTIONS[costs.argmin()]


def measured_noise(estimate: Estimate) -> float:
    """σ² from a training, or infinity. With one antenna at an end, that is only an upper bound."""
    is_measured = min(estimate.cascaded.shape[:2]) > 1
    return estimate.noise_variance if is_measured and estimate.noise_variance else math.inf


def _motion_costs(sums: Real) -> Real:
    """What each of the motions adds to the residual, from the (3, 4) normal equations."""
    return np.asarray(np.vecdot(_MOTIONS @ sums[:, :3] - 2 * sums[:, 3], _MOTIONS))
