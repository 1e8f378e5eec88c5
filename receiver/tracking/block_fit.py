"""One fit of a moving W and of bursts to a block, and what it says of that block."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from receiver.detection.bursts import BURST, FAINTEST, QUIET, burst_runs
from receiver.linalg import power
from receiver.tracking.block_em import ROTATIONS, Problem, fit_block
from receiver.tracking.drift import TERMS, term_sizes, time_powers
from receiver.tracking.nulling import detect_beside

SIGNIFICANT = 10.0
"""The difference of log-likelihood that tells two models apart."""
_IN_THE_MIDDLE = 0.5 ** np.arange(2 * TERMS - 1)
_AT_THE_END = np.column_stack([np.ones(TERMS), np.arange(TERMS)]) + 0j


class Start(NamedTuple):
    """What a fit assumes."""

    expected: Complex
    """(M, Q·TERMS)."""
    leeway: float
    """Of W at the first symbol, as a share of its size."""
    rotation: float
    careful: bool
    """Whether to take short steps, and to decide the earlier symbols again in each."""


class BlockFit:
    """Fits an (M, T) block, of which the entries of W are about `size`. `noise` is a first guess.

    It never falls below `floor`.
    """

    def __init__(
        self,
        block: Complex,
        pilots: Complex,
        vectors: Complex,
        start: Start,
        size: float,
        noise: float,
        floor: float,
    ) -> None:
        sizes, length = term_sizes(ROTATIONS, start.leeway) * size, block.shape[1]
        white = max(size * size, 30 * noise)
        problem = Problem(block, pilots, vectors, time_powers(length), start.expected, sizes, white)
        stops = _stops(pilots.shape[1], length, start.rotation < 1, start.careful)
        plan = stops, start.careful, ROTATIONS.index(start.rotation), noise, floor
        self._basis, self._fit, self._found, self.noise, self.score = fit_block(problem, *plan)
        self.rotation, self.variances = ROTATIONS[self._fit.rotation], self._basis.variances
        self.chances = self._found.chances
        """(2, T): quiet, and in a burst."""
        # With a slope expected, even the first of the rotations is not a still W.
        self.moves = self._fit.gain_from_moving > SIGNIFICANT or start.expected[:, 1::TERMS].any()
        self._terms = (self._basis.axes @ self._fit.terms).reshape(len(block), -1, TERMS)
        if self._found.bursting >= 0.5 and len(block) > 1:
            self._null_each_burst(pilots.shape[1], vectors)

    @property
    def posteriors(self) -> Real:
        """(H, T) of the symbol vectors."""
        (quiet, burst), weights = self.chances.astype(np.float32), self._found.weights
        return np.asarray(weights[QUIET] * quiet + weights[BURST] * burst)

    @property
    def has_burst(self) -> bool:
        """Noise that fills a block, alike from all sides, is a new noise level instead."""
        chances, burst = self.chances[BURST], self.variances[BURST]
        if not (self._found.bursting > 0.99 and chances.max() > 0.99):
            return False
        is_everywhere = chances.mean() > 0.9 and burst[-1] < 3 * burst[0]
        return bool(burst[-1] > 2 * FAINTEST * self.noise and not is_everywhere)

    def middle(self) -> tuple[Complex, float]:
        """W in the middle of the block, and the variance of each entry."""
        error_variance = abs(sum((self._fit.error_variance @ _IN_THE_MIDDLE).tolist()))
        return self._terms @ _IN_THE_MIDDLE[:TERMS], error_variance / self._terms.size * TERMS

    def end(self) -> Complex:
        """(M, Q, 2): W after the last symbol, and its slope."""
        return np.asarray(self._terms @ _AT_THE_END)

    def misses(self, decided: Complex) -> Complex:
        """(Q, Td): what each stream's matched filter leaves of the `decided` data."""
        variances = self.variances.T @ self.chances
        return _misses(self._basis.samples, self._found.channel, variances, decided)

    def _null_each_burst(self, pilot_symbols: int, vectors: Complex) -> None:
        """One covariance has no null for two directions, nor if it stalled on wrong decisions."""
        runs, found = burst_runs(self.chances, pilot_symbols), self._found
        if len(runs) > 1 or self.variances[BURST, -2] > 2 * self.noise:
            for run in runs:
                seen = self._basis.samples[:, run].copy(), found.channel[..., run].copy()
                noise = float(found.unsure[QUIET, :, run].mean())
                weights, likelihood = detect_beside(*seen, vectors, noise)
                if (gain := likelihood - found.evidence[BURST, run].sum()) > 0:
                    found.weights[BURST, :, run] = weights
                    self.score += gain


@lru_cache(maxsize=16)
def _stops(known: int, length: int, is_slow: bool, careful: bool) -> Integers:
    """The faster W may turn, the less far it can be foreseen."""
    longest = -(-length // ((2 if is_slow else 5) * (1 + careful)))
    # Only a second round on the pilots shows a burst in them, against the first one's W.
    stops = [known, known]
    while stops[-1] < length:
        step = max(min(stops[-1] * (3 if is_slow else 1), longest), 12)
        stops.append(min(stops[-1] + step, length))
    return np.array(stops)


@kernel
def _misses(samples: Complex, channel: Complex, variances: Real, decided: Complex) -> Complex:
    """Over the last Td of T symbols, whose noise has these (M, T) variances."""
    (antennas, streams, length), misses = channel.shape, np.zeros_like(decided)
    gains = np.empty(streams)
    for n in range(decided.shape[1]):
        t = length - decided.shape[1] + n
        gains.fill(1e-3)
        for m in range(antennas):
            left, precision = samples[m, t], 1.0 / variances[m, t]
            for q in range(streams):
                left -= channel[m, q, t] * decided[q, n]
            for q in range(streams):
                misses[q, n] += channel[m, q, t].conjugate() * left * precision
                gains[q] += power(channel[m, q, t]) * precision
        for q in range(streams):
            misses[q, n] *= 1.0 / gains[q]
    return misses
