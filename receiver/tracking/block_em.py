"""Expectation maximisation (EM) of a moving W and of bursts, over one block.

Decisions are only good near where W is known, so it starts on the pilots and takes in more of the
block each round. The work is done along axes where the noise is uncorrelated in a burst too.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel, long_kernel
from receiver.detection.bursts import BURST, QUIET, burst_axes, burst_chances
from receiver.detection.varying import expectations, weigh_vectors
from receiver.tracking.drift import TERMS, channel_over, normal_equations, solve_terms

# The values of Ω to choose from, in radians a block.
ROTATIONS = (0.0, 0.1, 0.4, 1.2, 3.0, 6.0)
# In nats: a round that gains less is the last.
_SETTLED, _MOST_ROUNDS = 2.0, 8
_SAME_NOISE = 1.25


class Problem(NamedTuple):
    block: Complex
    """(M, T)."""
    pilots: Complex
    vectors: Complex
    powers: Real
    """Of time, as in `drift`."""
    expected: Complex
    """(M, Q·TERMS)."""
    sizes: Real
    """(ROTATIONS, TERMS): how far each term may lie from that."""
    white: float
    """The variance of a burst, until one has been seen."""


class Basis(NamedTuple):
    """The problem along the axes of an `interference` (M, M)."""

    interference: Complex
    axes: Complex
    variances: Real
    """(2, M) in each state."""
    samples: Complex
    expected: Complex


class Polynomial(NamedTuple):
    """As `solve_terms` gives it, for the rotation of that number."""

    terms: Complex
    error_variance: Real
    cost: float
    rotation: int
    gain_from_moving: float


class Decisions(NamedTuple):
    """As `channel_over`, `weigh_vectors`, `burst_chances` and `expectations` give them."""

    channel: Complex
    unsure: Real
    weights: Real
    evidence: Real
    chances: Real
    bursting: float
    likelihood: float
    means: Complex
    moments: Complex
    scatter: Complex


@long_kernel
def fit_block(
    problem: Problem, stops: Integers, careful: bool, rotation: int, noise: float, floor: float
) -> tuple[Basis, Polynomial, Decisions, float, float]:
    """Grow through the `stops`, and then settle. Also returns the noise and the log-likelihood.

    Unless `careful`, stretches without a burst are summed up and left behind.
    """
    (antennas, length), (streams, known) = problem.block.shape, problem.pilots.shape
    white, errors = (
        np.zeros((antennas, antennas), np.complex128),
        np.zeros((antennas, 2 * TERMS - 1)),
    )
    for m in range(antennas):
        white[m, m], errors[m, 0] = problem.white, streams * problem.sizes[0, 0] ** 2
    basis = _along(problem, white, noise)
    fit = Polynomial(basis.expected, errors, 0.0, rotation, 0.0)
    past_gram = np.zeros((antennas, streams * TERMS, streams * TERMS), np.complex128)
    past_matched, first, score = np.zeros_like(basis.expected), 0 * length, -math.inf
    for step in range(len(stops) + _MOST_ROUNDS):
        is_growing = step < len(stops)
        first, stop = (first, stops[step]) if is_growing else (0 * length, length)
        found = _decide(problem, basis, fit, first, stop)
        if not is_growing:
            last_score, assumed, score = score, noise, found.likelihood - fit.cost
            quiet = length - found.bursting
            if quiet > 2 * streams + 4:
                # The fit has taken up about one sample's noise for each stream.
                noise = max(_trace(found.scatter[QUIET]) / antennas / (quiet - streams), floor)
            is_plain = found.bursting < 0.5 and 1 / _SAME_NOISE < noise / assumed < _SAME_NOISE
            is_last = step == len(stops) + _MOST_ROUNDS - 1
            if is_plain or is_last or not score > last_score + _SETTLED:
                break
        if found.bursting >= 0.5:
            basis = _along(problem, _burst_covariance(problem, basis, found), noise)
        elif not is_growing:
            basis = _along(problem, basis.interference, noise)
        seen, powers = _columns(basis.samples, first, stop), _columns(problem.powers, first, stop)
        gram, matched = normal_equations(seen, found.means, found.moments, basis.variances, powers)
        if first:
            _add(past_gram, gram)
            _add(_turned(basis.axes, past_matched, True), matched)
        fit = _maximise(problem, basis, fit, gram, matched, stop == length)
        if found.bursting < 0.5 and not careful and stop > known:
            first, past_gram, past_matched = stop, gram, _turned(basis.axes, matched, False)
    return basis, fit, found, noise, score


@kernel
def _decide(problem: Problem, basis: Basis, fit: Polynomial, first: int, stop: int) -> Decisions:
    """The expectation step, on these symbols."""
    # What is still unknown of W acts on the samples as more noise.
    times = problem.powers[1, first:stop]
    channel, unsure = channel_over(fit.terms, fit.error_variance, basis.variances, times)
    samples, pilots = _columns(basis.samples, first, stop), _columns(problem.pilots, first, stop)
    weights, evidence = weigh_vectors(samples, channel, unsure, pilots, problem.vectors)
    chances, bursting, likelihood = burst_chances(evidence)
    means, moments, scatter = expectations(
        samples, channel, weights, chances, pilots, problem.vectors
    )
    return Decisions(
        channel, unsure, weights, evidence, chances, bursting, likelihood, means, moments, scatter
    )


@kernel
def _maximise(
    problem: Problem,
    basis: Basis,
    last: Polynomial,
    gram: Complex,
    matched: Complex,
    is_whole: bool,
) -> Polynomial:
    """Only a whole block can tell which rotation is likeliest."""
    rotation, gain_from_moving, best, if_still = (
        last.rotation,
        last.gain_from_moving,
        -math.inf,
        0.0,
    )
    for tried in range(len(problem.sizes) * is_whole):
        _, _, gain, cost = solve_terms(
            gram, matched, basis.expected, problem.sizes[tried], tried < 0
        )
        if_still = if_still if tried else gain - cost
        if gain - cost > best:
            best, rotation, gain_from_moving = gain - cost, tried, gain - cost - if_still
    sizes = problem.sizes[rotation]
    terms, errors, _, cost = solve_terms(gram, matched, basis.expected, sizes, rotation >= 0)
    return Polynomial(terms, errors, cost, rotation, gain_from_moving)


@kernel
def _along(problem: Problem, interference: Complex, noise: float) -> Basis:
    axes, variances = burst_axes(interference, noise)
    samples, expected = _turned(axes, problem.block, True), _turned(axes, problem.expected, True)
    return Basis(interference, axes, variances, samples, expected)


@kernel
def _burst_covariance(problem: Problem, basis: Basis, found: Decisions) -> Complex:
    half = _turned(basis.axes, found.scatter[BURST], False)
    covariance = np.zeros_like(half)
    for m in range(len(half)):
        # A few symbols would show a null by chance.
        covariance[m, m] = problem.white / (1 + found.bursting) ** 3 / found.bursting
        for n in range(len(half)):
            for k in range(len(half)):
                covariance[m, n] += half[m, k] * basis.axes[n, k].conjugate() * (1 / found.bursting)
    return covariance


@kernel
def _turned(axes: Complex, matrix: Complex, is_inward: bool) -> Complex:
    """axesᴴ·matrix, or else axes·matrix."""
    turned = np.zeros_like(matrix)
    for m in range(len(axes)):
        for k in range(len(axes)):
            weight = axes[k, m].conjugate() if is_inward else axes[m, k]
            for t in range(matrix.shape[1]):
                turned[m, t] += weight * matrix[k, t]
    return turned


@kernel
def _columns(matrix: Complex, first: int, stop: int) -> Complex:
    """A contiguous copy of those that it has."""
    part = np.empty((len(matrix), max(min(stop, matrix.shape[1]) - first, 0)), matrix.dtype)
    for row in range(len(part)):
        for column in range(np.uint64(part.shape[1])):
            part[row, column] = matrix[row, np.uint64(first) + column]
    return part


@kernel
def _add(values: Complex, to: Complex) -> None:
    sums, more = to.reshape(-1), values.reshape(-1)
    for n in range(len(sums)):
        sums[n] += more[n]


@kernel
def _trace(matrix: Complex) -> float:
    trace = 0.0
    for m in range(len(matrix)):
        trace += matrix[m, m].real
    return trace
