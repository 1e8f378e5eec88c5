"""One fit of a moving W and of bursts to a block, by expectation maximisation.

Decisions are only good near where W is known, so the fit starts on the pilots and takes in more of
the block each round.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from receiver.detection.bursts import BURST, FAINTEST, QUIET, burst_axes, burst_chances, burst_runs
from receiver.detection.varying import expectations, weigh_vectors
from receiver.tracking.drift import TERMS, normal_equations, solve_terms, term_sizes, time_powers
from receiver.tracking.nulling import detect_beside

# The values of Ω to choose from, in radians a block.
ROTATIONS = (0.0, 0.1, 0.4, 1.2, 3.0, 6.0)
# Differences of log-likelihood: one that tells two models apart, and one that ends the rounds.
SIGNIFICANT, _SETTLED = 10.0, 2.0
_MOST_ROUNDS = 8
_SAME_NOISE = 1.25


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

    It never falls below `floor`. The work is done along `axes`, where the noise is uncorrelated
    in a burst too.
    """

    posteriors: Real
    """(H, T) of the symbol vectors."""
    chances: Real
    """(2, T): quiet, and in a burst."""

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
        self._block, self._pilots, self._vectors = block, pilots, vectors
        self._start, self._size, self._powers = start, size, time_powers(block.shape[1])
        self.noise, self.rotation, self._floor = noise, start.rotation, floor
        self.score = -math.inf
        """The block's log-likelihood."""
        self._white = np.eye(len(block), dtype=complex) * max(size * size, 30 * noise)
        self._assume(self._white)
        self._terms, self._cost, self._gain_from_moving = self._expected, 0.0, 0.0
        self._error_variance = np.zeros((len(block), len(self._powers)))
        self._error_variance[:, 0] = len(pilots) * (start.leeway * size) ** 2
        self._grow()
        self._settle()
        self._null_each_burst()
        self.posteriors = np.einsum("sht,st->ht", self._weights, self.chances)

    @property
    def moves(self) -> bool:
        return self._gain_from_moving > SIGNIFICANT

    @property
    def has_burst(self) -> bool:
        """Noise that fills a block, alike from all sides, is a new noise level instead."""
        chances, burst = self.chances[BURST], self.variances[BURST]
        if not (chances.max() > 0.99 and burst[-1] > 2 * FAINTEST * self.noise):
            return False
        return not (chances.mean() > 0.9 and burst[-1] < 3 * burst[0])

    def middle(self) -> tuple[Complex, float]:
        """W in the middle of the block, and the variance of each entry."""
        powers = 0.5 ** np.arange(len(self._powers))
        error_variance = (
            abs(float(self._error_variance.sum(axis=0) @ powers)) / self._terms.size * TERMS
        )
        return self._by_antenna() @ powers[:TERMS], error_variance

    def end(self) -> Complex:
        """(M, Q, 2): W after the last symbol, and its slope."""
        terms = self._by_antenna()
        return np.stack([terms.sum(axis=-1), terms @ np.arange(TERMS)], axis=-1)

    def misses(self, decided: Complex) -> Complex:
        """(Q, Td): what each stream's matched filter leaves of the `decided` data."""
        data = slice(self._pilots.shape[1], None)
        channel = self._channel[..., data]
        left = self._samples[:, data] - (channel * decided).sum(axis=1)
        filters = channel.conj() * (1 / (self.variances.T @ self.chances[:, data]))[:, None]
        gains = (filters * channel).real.sum(axis=0) + 1e-3
        misses: Complex = (filters * left[:, None]).sum(axis=0) * (1 / gains)
        return misses

    def _grow(self) -> None:
        """Go through the block once. Stretches without a burst are summed up, and left behind."""
        first, length = 0, self._block.shape[1]
        gram = np.zeros((len(self._block), *self._terms.shape[1:] * 2), complex)
        matched = np.zeros_like(self._terms)
        for stop in self._stops():
            self._detect(first, stop)
            self._learn_burst()
            equations = self._equations(first, stop)
            equations = equations[0] + gram, equations[1] + self._into_axes @ matched
            self._solve(*equations, choose_rotation=stop == length)
            if self._bursting < 0.5 and not self._start.careful and stop > self._pilots.shape[1]:
                first, gram, matched = stop, equations[0], self._axes @ equations[1]

    def _stops(self) -> list[int]:
        """The faster W may turn, the less far it can be foreseen."""
        known, length = self._pilots.shape[1], self._block.shape[1]
        slow = self._start.rotation < 1
        longest = -(-length // ((2 if slow else 5) * (1 + self._start.careful)))
        # Only a second round on the pilots shows a burst in them, against the first one's W.
        stops = [known, known]
        while stops[-1] < length:
            step = max(min(stops[-1] * (3 if slow else 1), longest), 12)
            stops.append(min(stops[-1] + step, length))
        return stops

    def _settle(self) -> None:
        """Decide and fit the whole block until that gains no more."""
        (antennas, length), streams = self._block.shape, len(self._pilots)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            last_score, assumed = self.score, self.noise
            self.score = self._detect(0, length) - self._cost
            if (quiet := length - self._bursting) > 2 * streams + 4:
                # The fit has taken up about one sample's noise for each stream.
                level = self._scatter[QUIET].trace().real / antennas / (quiet - streams)
                self.noise = max(level, self._floor)
            plain = self._bursting < 0.5 and 1 / _SAME_NOISE < self.noise / assumed < _SAME_NOISE
            if plain or not (rounds_left and self.score > last_score + _SETTLED):
                return
            if not self._learn_burst():
                self._assume(self._interference)
            self._solve(*self._equations(0, length), choose_rotation=True)

    def _null_each_burst(self) -> None:
        """One covariance has no null for two directions, nor if it stalled on wrong decisions."""
        if self._bursting < 0.5 or len(self._block) == 1:
            return
        runs = burst_runs(self.chances, self._pilots.shape[1])
        if len(runs) > 1 or self.variances[BURST, -2] > 2 * self.noise:
            for run in runs:
                seen = self._samples[:, run].copy(), self._channel[..., run].copy()
                noise = float(self._unsure[QUIET, :, run].mean())
                weights, likelihood = detect_beside(*seen, self._vectors, noise)
                if (gain := likelihood - self._evidence[BURST, run].sum()) > 0:
                    self._weights[BURST, :, run] = weights
                    self.score += gain

    def _detect(self, first: int, stop: int) -> float:
        """The expectation step, on these symbols. Returns their log-likelihood."""
        powers, pilots = self._powers[:, first:stop], self._pilots[:, first:stop].copy()
        channel = self._terms.reshape(-1, TERMS) @ powers[:TERMS]
        self._channel = channel.reshape(len(self._block), -1, stop - first)
        seen = self._samples[:, first:stop].copy(), self._channel
        # What is still unknown of W acts on the samples as more noise.
        self._unsure = self.variances[:, :, None] + np.abs(self._error_variance @ powers)
        self._weights, self._evidence = weigh_vectors(*seen, self._unsure, pilots, self._vectors)
        self.chances, self._bursting, likelihood = burst_chances(self._evidence)
        self._means, self._moments, self._scatter = expectations(
            *seen, self._weights, self.chances, pilots, self._vectors
        )
        return likelihood

    def _learn_burst(self) -> bool:
        """Returns whether there was one."""
        if not self._bursting >= 0.5:
            return False
        # A few symbols would show a null by chance.
        padding = self._white / (1 + self._bursting) ** 3
        scatter = self._axes @ self._scatter[BURST] @ self._into_axes + padding
        self._assume(scatter / self._bursting)
        return True

    def _assume(self, interference: Complex) -> None:
        self._interference = interference
        self._axes, self.variances = burst_axes(interference, self.noise)
        self._into_axes = into_axes = self._axes.conj().T
        self._samples, self._expected = into_axes @ self._block, into_axes @ self._start.expected

    def _equations(self, first: int, stop: int) -> tuple[Complex, Complex]:
        samples, powers = self._samples[:, first:stop].copy(), self._powers[:, first:stop].copy()
        return normal_equations(samples, self._means, self._moments, self.variances, powers)

    def _solve(self, gram: Complex, matched: Complex, choose_rotation: bool) -> None:
        problem = gram, matched, self._expected
        if choose_rotation:
            fits = (solve_terms(*problem, self._sizes(rotation), False) for rotation in ROTATIONS)
            scores = [gain - cost for _, _, gain, cost in fits]
            self.rotation = ROTATIONS[max(range(len(ROTATIONS)), key=scores.__getitem__)]
            # With a slope expected, even the first of the rotations is not a still W.
            sloped = self._start.expected[:, 1::TERMS].any()
            self._gain_from_moving = math.inf if sloped else max(scores) - scores[0]
        self._terms, self._error_variance, _, self._cost = solve_terms(
            *problem, self._sizes(self.rotation), True
        )

    def _sizes(self, rotation: float) -> Real:
        return term_sizes(rotation, self._start.leeway) * self._size

    def _by_antenna(self) -> Complex:
        """(M, Q, TERMS)."""
        terms: Complex = self._axes @ self._terms
        return terms.reshape(len(self._block), -1, TERMS)
