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
from irs_link.jit import kernel
from irs_link.phy.bands import Bands
from irs_link.phy.pilots import pilot_matrix
from receiver.csi import Csi, symbol_times
from receiver.quantile import quantile
from receiver.results import Estimate
from receiver.tracking.decoded_fit import Lesson, distortions_in
from receiver.tracking.grid_smoothing import smooth_grid
from receiver.tracking.model_scores import MISSING
from receiver.tracking.motion import (
    EVEN,
    STILL,
    KnownSymbols,
    Motion,
    left_by,
    motion_sums,
    motion_terms,
    moving,
)
from receiver.tracking.noise_colour import a_few_of, coloured_share
from receiver.tracking.pilot_fit import LEAST_NOISE, fit_pilots, pilot_residuals
from receiver.tracking.smoothing import MODELS
from receiver.tracking.time_smoother import TimeSmoother

_DISTORTIONS = 5
# A header's few symbols overturn the level only if they differ from it by so many of these.
_DEVIATIONS = 3.0


class PilotSmoother:
    """For the frames of one stream, in order."""

    def __init__(self, config: LinkConfig) -> None:
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols).copy()
        self._inverse = self._pilots.conj().T.copy() / config.frame.pilot_symbols
        self.times = symbol_times(config.frame.pilot_symbols, config.block_symbols)
        self._places, self._ones = Bands(config).places, np.ones(len(self._pilots))
        self._band_scores, self._time_scores = np.zeros((2, len(self._pilots), len(MODELS)))
        self._in_time, self._motion = TimeSmoother(len(self._pilots)), Motion()
        self._distortions = deque([(0.0, 0.0)], maxlen=_DISTORTIONS)
        """White, and by layer."""
        self._guess: float | None = None
        """σ² as known symbols have shown it, where no pilots are spare."""
        self._colour = 0.0
        """The share of the pilots' noise that comes through W."""
        self._least_distortion = self._in_pilots = 0.0
        """These and the next two are the newest frame's."""
        self._hint = math.inf
        self._unsmoothed: Complex | None = None
        """The pilots' own W, if they had none to spare."""

    @property
    def distortions(self) -> tuple[float, float]:
        """`Csi.distortion` and `Csi.layer_distortion`, as they are known by now."""
        white, by_layer = (median(each) for each in zip(*self._distortions, strict=True))
        return max(white, self._least_distortion), max(by_layer, self._in_pilots)

    def estimate(
        self, blocks: Complex, noise_hint: float = math.inf, least_distortion: float = 0.0
    ) -> Csi:
        """From (K·F, M, Tp + Td) complex128. `noise_hint` serves where no pilots are spare."""
        seen, unit, noise, excesses = fit_pilots(blocks, self._inverse)
        self._hint, self._least_distortion = noise_hint, least_distortion
        self._unsmoothed, quiet = None if noise else seen * unit, np.flatnonzero(excesses == 1)
        streams, length = self._pilots.shape
        if noise:
            left = pilot_residuals(blocks, seen, unit, self._pilots, some := a_few_of(quiet))
            self._colour = coloured_share(seen[some], left, length - streams)
        elif noise_hint < math.inf and self._guess is None:
            noise = noise_hint / unit**2
        else:
            self._guess = self._guess or 1e-3 * unit**2
            noise = self._guess / unit**2
        self._in_pilots = 0.0
        if self._colour and len(quiet):
            signal = np.mean(np.abs(seen[quiet]) ** 2) * streams
            # It is in the estimate too.
            self._in_pilots = float(noise * self._colour / signal * (1 + streams / length))
        noise = max(noise * (1 - self._colour), LEAST_NOISE)
        correlation, rotation = None, 0.0
        if len(self._places) > 1:  # the pilot subcarriers have taken off the common rotation
            models = MODELS, self._band_scores, self._time_scores
            found = smooth_grid(seen, excesses, noise / length, self._places, *models)
        else:
            correlation, rotation = self._in_time.common_rotation(seen, excesses)
            found = self._in_time.smooth(seen, excesses, noise / length, rotation)
        estimate, changes, variances = found[0] * unit, found[1] * unit, found[2] * unit**2
        csi = Csi(excesses < MISSING, estimate, estimate, 0.0, variances, noise * unit**2)
        return self._as_learnt(
            csi._replace(correlation=correlation, changes=changes, block_rotation=rotation)
        )

    def other_motions(self, csi: Csi) -> Iterator[Csi]:
        """For a header that `csi` does not read: if W stood still, or moved evenly."""
        for other in (moving(csi, shares) for shares in (STILL, EVEN)):
            if np.mean(np.abs(other.at(1.0) - csi.at(1.0)) ** 2) > csi.noise_variance:
                yield other

    def see_header(self, csi: Csi, blocks: Complex, known: KnownSymbols) -> Csi:
        """Improve the newest `csi` by a few symbols of its `blocks`."""
        if not csi.valid.all():
            known = KnownSymbols(*(each[csi.valid[known.block]] for each in known))
        if not len(known.block):
            return csi
        if self._unsmoothed is not None:
            csi = self._without_spare_pilots(csi, blocks, known, self._unsmoothed)
        terms = motion_terms(csi, blocks, self.times, known)
        self._motion.learn(motion_sums(terms, csi.noise_variance))
        left = left_by(self._motion.shares, terms)
        return self._as_learnt(self._check_level(csi, known.block, left))

    def learn(self, lesson: Lesson) -> None:
        self._motion.learn(lesson.motion_sums)
        self._distortions.append(lesson.distortions)

    def _as_learnt(self, csi: Csi) -> Csi:
        white, by_layer = self.distortions
        return moving(csi, self._motion.shares)._replace(
            distortion=white, layer_distortion=by_layer
        )

    def _without_spare_pilots(
        self, csi: Csi, blocks: Complex, known: KnownSymbols, seen: Complex
    ) -> Csi:
        """Too high a level smooths W so much that it confirms itself. Unsmoothed, W cannot."""
        left = motion_terms(csi._replace(estimate=seen), blocks, self.times, known)[..., 3]
        # Half of that is the pilots' own error.
        usual, bound, _ = _trimmed(np.vecdot(left, left).real / (2 * left.shape[1]), 1e-300)
        some, white = a_few_of(np.flatnonzero(usual)), 1 - self._colour
        self._colour = coloured_share(seen[known.block[some]], left[some, None], 1)
        if 0 < bound < csi.noise_variance / white / 2:
            self._guess = bound
        elif 0.5 < (1 - self._colour) / white < 2:
            return csi
        return self.estimate(blocks, self._hint, self._least_distortion)

    def _check_level(self, csi: Csi, block: Integers, left: Complex) -> Csi:
        """Believe the (T, M) residuals of a header at once, where they clearly differ from `csi`.

        While the level is wrong, no frame may decode to put it right.
        """
        ones, powers = self._ones, np.vecdot(left, left).real / left.shape[1]
        signal = csi.signal_power(ones)[block]
        if not signal.all():
            return csi
        expected = csi.disturbance(ones)[block] + csi.layer_distortion * signal
        # Outliers may be a burst, so they do not raise the level. But they keep it from falling.
        usual, ratio, with_outliers = _trimmed(powers / expected, 1.0)
        clear = 1.2 + _DEVIATIONS * len(block) ** -0.5
        if not (ratio > clear or clear * with_outliers < 1):
            return csi
        if self._guess is not None or ratio < 1:
            noise, errors = csi.noise_variance * ratio, csi.error_variance * ratio
            csi = csi._replace(noise_variance=noise, error_variance=errors)
            if self._guess is not None:
                self._guess = noise / (1 - self._colour)
                return csi
        rows = np.flatnonzero(usual)
        level = np.mean(powers[rows] / signal[rows]) * signal[rows]
        found = distortions_in(csi, ones, block[rows], level, left[:, None], rows)
        self._distortions = deque([found], maxlen=_DISTORTIONS)
        return csi


@kernel
def _trimmed(values: Real, slack: float) -> tuple[Real, float, float]:
    """Which are no outliers, their mean, and the mean of all."""
    limit, usual = 8 * quantile(values.copy(), 0.5) + slack, np.empty(len(values), np.bool_)
    kept = count = whole = 0.0
    for n in range(len(values)):
        usual[n], whole = values[n] < limit, whole + values[n]
        if usual[n]:
            kept, count = kept + values[n], count + 1
    return usual, kept / count, whole / len(values)


def measured_noise(estimate: Estimate) -> float:
    """σ² from a training, or infinity. With one antenna at an end, that is only an upper bound."""
    is_measured = min(estimate.cascaded.shape[:2]) > 1
    return estimate.noise_variance if is_measured and estimate.noise_variance else math.inf
