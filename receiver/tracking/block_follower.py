"""Follows W through one block, and sets bursts of interference apart.

It is expectation maximisation over the symbols, the bursts and a polynomial W. Decisions are only
good near where W is known, so the fit starts on the pilots and takes in more of the block each
round. This costs many times the usual tracking, and is for the blocks that `misfit` picks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.constellation import BITS_PER_SYMBOL, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.varying import bit_llrs, expectations, weigh_vectors
from receiver.tracking.bursts import BURST, QUIET, burst_axes, burst_chances, burst_runs
from receiver.tracking.nulling import detect_beside
from receiver.tracking.drift import TERMS, normal_equations, solve_terms, term_sizes, time_powers

# The values of Ω to choose from, in radians a block.
_TURNS = (0.0, 0.1, 0.4, 1.2, 3.0)
_SIZES = {turn: term_sizes(turn) for turn in _TURNS}
# By how much a moving W must beat a still one in log-likelihood, to count.
_SIGNIFICANT = 10.0
_MOST_ROUNDS, _SETTLED = 8, 2.0
# How far W may lie from where the last block left it, as a share of its size.
_CONTINUITY = 0.1


class _Start(NamedTuple):
    """What one attempt assumes."""

    expected: Complex
    """(M, Q·TERMS)."""
    leeway: float
    """Of W at the first symbol, as a share of its size."""
    turn: float
    careful: bool
    """Whether to take short steps."""


class BlockFit(NamedTuple):
    terms: Complex
    """(M, Q, TERMS)."""
    doubt: float
    """The variance of each entry of W in the middle of the block."""
    turn: float
    moves: bool
    posteriors: Real
    """(H, T) of the symbol vectors."""
    chances: Real
    """(2, T): quiet, and in a burst."""
    variances: Real
    """(2, M) of the noise along `axes`, in either state."""
    axes: Complex
    score: float
    """The block's log-likelihood."""

    @property
    def noise(self) -> float:
        return float(self.variances[QUIET, 0])

    @property
    def has_burst(self) -> bool:
        """Noise that fills a block, alike from all sides, is a new noise level instead."""
        burst = self.variances[BURST]
        new_level = self.chances[BURST].mean() > 0.9 and burst[-1] < 3 * burst[0]
        return bool(self.chances[BURST].max() > 0.99 and not new_level)

    def channel_at(self, time: float) -> Complex:
        """(M, Q), where the block lasts from 0 to 1."""
        channel: Complex = self.terms @ time ** np.arange(TERMS)
        return channel

    def at_end(self) -> Complex:
        """(M, Q, 2): W and its slope."""
        return np.stack([self.terms.sum(axis=-1), self.terms @ np.arange(TERMS)], axis=-1)


class BlockFollower:
    def __init__(self, config: LinkConfig) -> None:
        frame, streams = config.frame, config.arrays.ue_antennas
        self._pilots = pilot_matrix(streams, frame.pilot_symbols).copy()
        bits = streams * BITS_PER_SYMBOL[frame.modulation]
        labels = (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(np.uint8)
        self._vectors = modulate(labels, frame.modulation, streams)[..., 0].copy()
        self._labels, self._powers = labels.astype(float), time_powers(config.block_symbols)
        self._complex_powers = self._powers[:TERMS] + 0j
        self._windows = {
            careful: _windows(frame.pilot_symbols, config.block_symbols, steps)
            for careful, steps in ((False, 5), (True, 12))
        }
        self.reset()

    def reset(self) -> None:
        self._turn = _TURNS[-2]

    def follow(self, block: Complex, before: Complex, noise: float) -> BlockFit | None:
        """Fit an (M, T) block, or return None if it has neither a burst nor a W that moves.

        `before` (M, Q, 2) is W and its slope as the last block left them, and `noise` a guess.
        """
        size = math.sqrt(np.median(np.abs(block) ** 2) / len(self._pilots))
        best = None
        for start in self._starts(before):
            fit = self._attempt(block, start, size, noise)
            if math.isfinite(fit.score) and (best is None or fit.score > best.score):
                best, confirmed = fit, best is not None and fit.score < best.score + _SIGNIFICANT
            else:
                confirmed = best is not None and fit.score > best.score - _SIGNIFICANT
            if best is not None and self._convinces(best, noise, confirmed):
                break
        if best is None:
            return None
        self._turn = best.turn
        return best if best.moves or best.has_burst else None

    def decide(self, block: Complex, fit: BlockFit) -> tuple[Real, Complex, float]:
        """The data's LLRs, their equalised symbols (Q, Td) and the EVM, as `soft_track` has them."""
        data, into_axes = slice(self._pilots.shape[1], None), fit.axes.conj().T
        posteriors = fit.posteriors[:, data]
        decided = self._vectors[posteriors.argmax(axis=0)].T
        terms = (into_axes @ fit.terms.reshape(len(block), -1)).reshape(fit.terms.shape)
        channel = terms @ self._complex_powers[:, data]
        left = into_axes @ block[:, data] - (channel * decided).sum(axis=1)
        filters = channel.conj() / (fit.variances.T @ fit.chances[:, data])[:, None]
        gains = (filters * channel).real.sum(axis=0) + 1e-3
        misses = (filters * left[:, None]).sum(axis=0) / gains
        misses = misses if self._vectors.imag.any() else misses.real
        evm = math.sqrt(np.vdot(misses, misses).real / misses.size)
        return bit_llrs(posteriors, self._labels).ravel(), decided + misses, evm

    def _starts(self, before: Complex) -> Iterator[_Start]:
        """From the pilots alone, then from the last block, which helps if a burst hides them."""
        carried = np.zeros((*before.shape[:2], TERMS), complex)
        carried[..., :2] = before
        carried = carried.reshape(len(before), -1)
        nothing, usual = np.zeros_like(carried), max(self._turn, _TURNS[1])
        yield _Start(nothing, 1.0, usual, careful=False)
        yield _Start(carried, _CONTINUITY, usual, careful=usual > 1)
        for turn in (_TURNS[-1], _TURNS[1]):
            yield _Start(nothing, 1.0, turn, careful=True)

    def _convinces(self, fit: BlockFit, noise: float, confirmed: bool) -> bool:
        """A fit that has lost its way leaves more than noise, or sees a burst where it is lost.

        `confirmed` means that two starts have led to the same.
        """
        hit = fit.chances[BURST] > 0.5
        if confirmed and hit.mean() < 0.5:
            return True
        return not (fit.noise > 1.5 * noise or hit[: self._pilots.shape[1]].any() or hit[-3:].any())

    def _attempt(self, block: Complex, start: _Start, size: float, noise: float) -> BlockFit:
        antennas, length = block.shape
        pilots, vectors, powers = self._pilots, self._vectors, self._powers
        white = np.eye(antennas, dtype=complex) * max(size * size, 30 * noise)
        interference = white
        axes, variances = burst_axes(interference, noise)
        into_axes, turn, gain_from_moving = axes.conj().T, start.turn, 0.0
        samples, terms = into_axes @ block, into_axes @ start.expected
        doubt = np.zeros((antennas, len(powers)))
        doubt[:, 0] = len(pilots) * (start.leeway * size) ** 2
        score, cost, whole_rounds = -math.inf, 0.0, 0
        for window in self._windows[start.careful] + [length] * _MOST_ROUNDS:
            channel = terms.reshape(-1, TERMS) @ self._complex_powers[:, :window]
            channel = channel.reshape(antennas, -1, window)
            # What is still unknown of W acts on the samples as more noise.
            unsure = variances[:, :, None] + np.abs(doubt @ powers[:, :window])
            weights, evidence = weigh_vectors(samples, channel, unsure, pilots, vectors)
            chances, likelihood = burst_chances(evidence)
            bursting = float(chances[BURST].sum())
            if window == length:
                score, last_score, whole_rounds = likelihood - cost, score, whole_rounds + 1
                if not score > last_score + _SETTLED or whole_rounds > _MOST_ROUNDS:
                    break
            means, moments, scatter = expectations(
                samples, channel, weights, chances, pilots, vectors
            )
            if whole_rounds > 1 and length - bursting > 2 * len(pilots) + 4:
                level = np.trace(scatter[QUIET]).real / antennas / (length - bursting)
                noise = max(level * (1 + len(pilots) / (length - bursting)), 1e-13 * size * size)
            if bursting > 0.5:
                # A few symbols would show a null by chance.
                seen = axes @ scatter[BURST] @ into_axes + white / (1 + bursting) ** 3
                interference = seen / bursting
            if bursting > 0.5 or whole_rounds > 1:
                axes, variances = burst_axes(interference, noise)
                into_axes = axes.conj().T
                samples = into_axes @ block
            equations = normal_equations(samples, means, moments, variances, powers)
            expected = into_axes @ start.expected
            if whole_rounds:
                scores = [
                    np.subtract(
                        *solve_terms(*equations, expected, _sizes(each, start, size), False)[2:]
                    )
                    for each in _TURNS
                ]
                turn, gain_from_moving = _TURNS[np.argmax(scores)], max(scores) - scores[0]
            terms, doubt, _, cost = solve_terms(
                *equations, expected, _sizes(turn, start, size), True
            )
        terms = (axes @ terms).reshape(antennas, -1, TERMS)
        middle = abs((doubt @ powers[:, length // 2]).mean()) / len(pilots)
        moves = gain_from_moving > _SIGNIFICANT or bool(np.any(start.expected[:, 1::TERMS]))
        runs = burst_runs(chances, len(pilots.T))
        if antennas > 1 and (len(runs) > 1 or variances[BURST, -2] > 2 * noise):
            for run in runs:
                parts = samples[:, run].copy(), channel[..., run].copy()
                own, likelihood = detect_beside(*parts, vectors, float(unsure[QUIET, :, run].mean()))
                if likelihood > evidence[BURST, run].sum():
                    weights[BURST, :, run] = own
                    score += likelihood - evidence[BURST, run].sum()
        posteriors = (weights * chances[:, None]).sum(axis=0)
        return BlockFit(terms, middle, turn, moves, posteriors, chances, variances, axes, score)


def _windows(pilots: int, length: int, steps: int) -> list[int]:
    """How many symbols each round takes in. A second on the pilots finds a burst in them."""
    windows = [pilots, pilots]
    while windows[-1] < length:
        step = max(min(windows[-1], -(-length // steps)), 12)
        windows.append(min(windows[-1] + step, length))
    return windows


def _sizes(turn: float, start: _Start, size: float) -> Real:
    sizes = _SIZES[turn] * size
    sizes[0] *= start.leeway
    return sizes
