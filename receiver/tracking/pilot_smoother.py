"""CSI from the pilots of a whole frame, smoothed across the subcarriers and then over time.

It needs no decisions, so it serves any MCS. Symbols that have been decoded teach it how W moves
within a block, and how much distortion its model leaves.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.phy.bands import Bands
from irs_link.phy.pilots import pilot_matrix
from receiver.csi import Csi, symbol_times
from receiver.tracking.grid_smoothing import smooth_grid
from receiver.tracking.model_scores import MISSING
from receiver.tracking.pilot_fit import LEAST_NOISE, fit_pilots
from receiver.tracking.smoothing import FORGETTING, MODELS, smooth

# Over this correlation from block to block, the common rotation of W is a real one.
_COHERENT = 0.9
_MOTION_PRIOR = 10.0
_SMOOTHNESSES = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T
_DISTORTIONS, _CLEAR_EXCESS = 5, 2.0


class PilotSmoother:
    """For the frames of one stream, in order."""

    def __init__(self, config: LinkConfig) -> None:
        self._streams, frame = config.arrays.ue_antennas, config.frame
        self._inverse = pilot_matrix(self._streams, frame.pilot_symbols).conj().T.copy()
        self._inverse /= frame.pilot_symbols
        self._times = symbol_times(frame.pilot_symbols, config.block_symbols)
        self._places = Bands(config).places
        self._band_scores, self._time_scores = np.zeros((2, self._streams, len(MODELS)))
        self._lag_sums = np.zeros(2, complex)
        self._distortions = deque([0.0], maxlen=_DISTORTIONS)
        self._changes: Complex = np.zeros(0)
        """(2, B, M, Q) of the newest frame: by the next block, in a jump and along the slope."""
        self._smoothness = np.array([0.0, 1.0])
        """How much of each happens evenly within the block."""
        self._motion_sums = np.zeros((2, 3))

    @property
    def distortion(self) -> float:
        return max(median(self._distortions), 0.0)

    def estimate(self, blocks: Complex, noise_hint: float = math.inf) -> Csi:
        """From (K·F, M, Tp + Td) complex128. `noise_hint` serves where no pilots are spare."""
        seen, unit, noise, excesses = fit_pilots(blocks, self._inverse)
        noise = noise or max(noise_hint / unit**2 if noise_hint < math.inf else 1e-3, LEAST_NOISE)
        error, correlation, rotation = noise / len(self._inverse), None, 0.0
        if len(self._places) > 1:  # the pilot subcarriers have taken off the common rotation
            scores = self._band_scores, self._time_scores
            levels, changes, variances = smooth_grid(
                seen, excesses, error, self._places, MODELS, *scores
            )
        else:
            correlation, rotation = self._common_rotation(seen * (excesses == 1)[:, None, None])
            levels, changes, variances = self._smooth_in_time(seen, excesses, error, rotation)
        self._changes = changes * unit
        return Csi(
            valid=excesses < MISSING,
            estimate=levels * unit,
            slope=np.tensordot(self._smoothness, self._changes, 1),
            rotation=rotation,
            error_variance=variances * unit**2,
            noise_variance=noise * unit**2,
            distortion=self.distortion,
            correlation=correlation,
        )

    def see_symbols(
        self, csi: Csi, heard: Complex, sent: Complex, block: Integers, symbol: Integers
    ) -> Csi:
        """Improve the newest `csi` by a few (T, Q) symbols, `heard` as (T, M) at these places."""
        times = self._times[symbol, None]
        sent = (sent * np.exp(1j * csi.rotation * times) * csi.valid[block, None]).conj()[:, None]
        left = heard - np.vecdot(sent, csi.estimate[block])
        moves = np.vecdot(sent, self._changes[:, block]) * times
        # Some may lie in a burst.
        sizes = np.abs(left) ** 2 + np.sum(np.abs(moves) ** 2, axis=0)
        is_usual = np.abs(left) ** 2 < 10 * (np.sum(np.abs(moves) ** 2, axis=0) + np.median(sizes))
        self._fit_motion(moves[:, is_usual], left[is_usual], csi.noise_variance)
        if len(self._inverse) == self._streams:
            self._check_distortion(csi, block, left - np.tensordot(self._smoothness, moves, 1))
        slope = np.tensordot(self._smoothness, self._changes, 1)
        return csi._replace(slope=slope, distortion=self.distortion)

    def see_frame(
        self, csi: Csi, blocks: Complex, sent: Complex, amplitudes: Real, bursts: Real | None
    ) -> Complex:
        """Learn from the (B, Q, Tp + Td) symbols that the newest frame has decoded to.

        Returns (B, M, Q): W in the middle of each block, refitted with all of them as pilots.
        """
        times, phasors = self._times, np.exp(1j * csi.rotation * self._times)
        quiet = np.ones((len(sent), 1, len(times)), bool) & csi.valid[:, None, None]
        if bursts is not None:
            quiet[:, 0, -bursts.shape[1] :] &= bursts < 0.1
        sent = sent * (phasors * quiet)
        left = np.where(quiet, blocks, 0) - csi.estimate @ sent
        moves = (self._changes @ (sent * times)).reshape(2, -1)
        self._fit_motion(moves, left.ravel(), csi.noise_variance)
        left -= (self._smoothness @ moves).reshape(left.shape)
        counts = quiet.sum(axis=(1, 2)) * left.shape[1]
        expected = csi.noise_variance + csi.error_variance @ amplitudes**2
        errors = np.vecdot(left, left).real.sum(axis=1) - counts * expected
        signal = counts * csi.signal_power(amplitudes)
        # A burst or a slow surface's switch spoils some blocks, which must not speak for all.
        if len(shares := errors[signal > 0] / signal[signal > 0]):
            self._distortions.append(float(np.mean(shares.clip(max=np.quantile(shares, 0.7)))))
        gram = sent.conj() @ sent.swapaxes(1, 2) + 1e-6 * np.eye(len(amplitudes))
        correction = np.linalg.solve(gram, sent.conj() @ left.swapaxes(1, 2)).swapaxes(1, 2)
        middle = len(times) // 2
        refit = csi.estimate + times[middle] * np.tensordot(self._smoothness, self._changes, 1)
        return np.asarray((refit + correction) * phasors[middle] * csi.valid[:, None, None])

    def _smooth_in_time(
        self, seen: Complex, excesses: Real, error: float, rotation: float
    ) -> tuple[Complex, Complex, Real]:
        """As `smooth_grid`, for estimates of variance `error` times `excesses`."""
        units = np.exp(1j * rotation * np.arange(len(seen)))[:, None, None] * error**0.5
        out, variances = smooth(seen / units, excesses, MODELS, self._time_scores)
        levels, slopes = out.swapaxes(0, 1)
        jumps = np.diff(levels, axis=0, append=levels[-1:] + slopes[-1:]) - slopes
        return levels * units, np.stack([jumps, slopes]) * units, variances * error

    def _check_distortion(self, csi: Csi, block: Integers, left: Complex) -> None:
        """Raise it at once if the (T, M) residuals of known symbols in these blocks demand that.

        Without spare pilots the noise level leaves it out, and while it is unknown no frame may
        decode to show it.
        """
        if not (valid := csi.valid[block]).any():
            return
        block, errors, ones = block[valid], np.abs(left[valid]) ** 2, np.ones(self._streams)
        expected = csi.disturbance(ones)[block]
        # The median of an exponential variable is ln 2 of its mean, and no burst moves it.
        if (excess := np.median(errors / expected[:, None]) / math.log(2)) > _CLEAR_EXCESS:
            share = np.median(expected / (csi.signal_power(ones)[block] + 1e-30 * expected))
            raised = self.distortion + float((excess - 1) * share)
            self._distortions = deque([raised], maxlen=_DISTORTIONS)

    def _fit_motion(self, moves: Complex, left: Complex, noise: float) -> None:
        """Where the (2, ·) `moves` are too small to tell, what was known stays."""
        sums = (moves.conj() @ np.vstack([moves, left]).T).real / noise
        self._motion_sums = sums = FORGETTING * self._motion_sums + sums
        costs = np.vecdot(_SMOOTHNESSES @ sums[:, :2] - 2 * sums[:, 2], _SMOOTHNESSES)
        costs += _MOTION_PRIOR * np.sum((_SMOOTHNESSES - self._smoothness) ** 2, axis=1)
        self._smoothness = _SMOOTHNESSES[costs.argmin()]

    def _common_rotation(self, seen: Complex) -> tuple[float | None, float]:
        """|ρ| from block to block, and its phase if that can be trusted."""
        earlier, later = seen[:-1].reshape(-1, seen[0].size), seen[1:].reshape(-1, seen[0].size)
        sizes = np.sqrt(np.vecdot(earlier, earlier).real * np.vecdot(later, later).real)
        self._lag_sums = FORGETTING * self._lag_sums + [np.vdot(earlier, later), sizes.sum()]
        if not self._lag_sums[1]:
            return None, 0.0
        rho = complex(self._lag_sums[0] / self._lag_sums[1])
        return min(abs(rho), 0.995), float(np.angle(rho)) * (abs(rho) > _COHERENT)
