"""Tracks and detects blocks by expectation maximisation, with the pilots kept in the fit."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import inlined, long_kernel, sized_kernel
from receiver.detection.decisions import decide
from receiver.detection.dense import detect_dense
from receiver.detection.exhaustive import EXHAUSTIVE_BITS, exhaustive
from receiver.detection.k_best import k_best
from receiver.detection.soft_detect import smallest
from receiver.linalg import adjoint, explained_energy, power, solve_rows, transform
from receiver.results import EVM, ITERATIONS, NOISE_VARIANCE, VALID
from receiver.tracking.block_sums import correlate, detector_inputs, split
from receiver.tracking.channel_error import (
    absorbed_share,
    discount_decisions,
    scale_llrs,
    weigh_by_amplitude,
)
from receiver.tracking.kalman import update
from receiver.tracking.learning import (
    HINT,
    LEAST_DISTORTION,
    NOISE,
    NOISE_SAMPLES,
    RESIDUAL,
    learn_correlation,
    learn_noise,
    learnt_correlation,
)
from receiver.tracking.misfit import endangers, misfits, noise_jumped


class Sizes(NamedTuple):
    antennas: int
    streams: int
    axes: int
    """Of a symbol: 1 for BPSK, and otherwise 2."""
    depth: int
    """Bits on each axis."""
    group: int
    """Successive blocks that carry the same data."""

    @property
    def are_small(self) -> bool:
        """Whether the loops are so short that unrolling them pays."""
        few_vectors = self.streams * self.axes * self.depth <= EXHAUSTIVE_BITS and self.depth <= 2
        return few_vectors and self.antennas <= 4 and self.group == 1


@lru_cache(maxsize=None, typed=True)
def tracking_kernel(sizes: Sizes) -> Callable[..., int]:
    """`track_softly` without its first two arguments. Small sizes get machine code of their own."""
    if not sizes.are_small:
        numbers = np.array(sizes)
        return lambda *arguments: _with_any_sizes(numbers, *arguments)

    def with_these_sizes(*arguments: Any) -> int:
        return track_softly(sizes, None, *arguments)

    with_these_sizes.__qualname__ += "_".join(map(str, sizes))  # its name in the cache
    return sized_kernel(with_these_sizes)


@long_kernel
def _with_any_sizes(sizes: Any, *arguments: Any) -> int:
    return track_softly(Sizes(sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]), True, *arguments)


@inlined
def _match_pilots(seen: Real, pilots: Real, matched: Complex, j: int) -> float:
    """matched[j] = Y_p·X_pᴴ, from planes. Returns the energy that least squares explains."""
    explained = 0.0
    for m in range(matched.shape[1]):
        for q in range(matched.shape[2]):
            matched[j, m, q] = correlate(seen, 2 * m, 2, pilots, 2 * q, 2)
            explained += power(matched[j, m, q])
    return explained / int(pilots.shape[1])


@inlined
def _symbol_moments(
    means: Real, moments: Real, axes: int, pilot_symbols: int, expected: Complex, sure: Complex
) -> None:
    """E[X·Xᴴ] with the pilots, and the part of it that is known for sure."""
    for q in range(len(expected)):
        for other in range(q + 1):
            known = pilot_symbols + 0j if q == other else 0j
            whole = known + moments[q * axes, other * axes]
            if axes == 2:
                turn = moments[2 * q + 1, 2 * other] - moments[2 * q, 2 * other + 1]
                whole += complex(moments[2 * q + 1, 2 * other + 1], turn)
            known += correlate(means, q * axes, axes, means, other * axes, axes)
            expected[q, other], expected[other, q] = whole, whole.conjugate()
            sure[q, other], sure[other, q] = known, known.conjugate()


@inlined
def _along(basis: Complex, matrix: Complex, out: Real) -> None:
    """out = diag(basisᴴ·matrix·basis)."""
    for b in range(len(out)):
        total = 0j
        for q in range(len(out)):
            for other in range(len(out)):
                total += basis[q, b].conjugate() * matrix[q, other] * basis[other, b]
        out[b] = total.real


@inlined
def _refit(
    data: Real,
    means: Real,
    pilot_match: Complex,
    j: int,
    expected: Complex,
    spares: tuple[Complex, Complex],
    fit: Complex,
) -> float:
    """fit = Y·E[X]ᴴ·E[X·Xᴴ]⁻¹ over block `j`, pilots and data. Returns the energy it explains."""
    (antennas, streams), (matched, system) = fit.shape, spares
    axes = len(means) // streams
    for q in range(streams):
        for m in range(antennas):
            from_data = correlate(data, 2 * (j * antennas + m), 2, means, q * axes, axes)
            fit[m, q] = matched[m, q] = pilot_match[j, m, q] + from_data
        for other in range(streams):
            system[q, other] = expected[other, q]
    solve_rows(system, fit, 1e-15)
    return explained_energy(fit, matched)


@inlined
def track_softly(
    sizes: Sizes,
    may_search: Literal[True] | None,
    blocks: Complex,
    pilots: Real,
    levels: Real,
    refits: int,
    receive_basis: Complex,
    transmit_basis: Complex,
    spread: Real,
    last_mean: Complex,
    last_variance: Real,
    learnt: Real,
    bits: Bits,
    llrs: Real,
    symbols: Complex,
    channels: Complex,
    quality: Real,
    start: int,
    wary_from: int,
    priors: Complex,
    excesses: Real,
    trust: Real | None,
) -> int:
    """Detect each group of blocks that share their data, refitting W `refits` times.

    `pilots` is their (2·Q, Tp) planes. The bases, `spread` and the `last_` arrays are the state of
    `kalman`, and `learnt` is that of `learning`; both move on with each good block. Outputs are as
    for `bals.track_blocks`.

    It begins at block `start`, and returns where it stopped: at the end, or at a block from
    `wary_from` on that does not fit. The state is then as it was before that block.

    `priors` (B, 2, M, Q), unless empty, gives each block a mean and a variance in the place of the
    prediction. `excesses` (B,) brings each block's noise beyond what has been learnt, for the
    detector alone. It takes back the block's residual over the noise.

    `trust` is (Td,) scratch for 64-QAM and 256-QAM. Where that or `may_search` is None,
    Numba leaves out the detectors for them, or the tree search.
    """
    antennas, streams, axes, depth, group = sizes
    count, length, known = len(blocks), blocks.shape[2], pilots.shape[1]
    size, data_symbols, step = streams * axes, length - known, smallest(levels)
    by_instant = llrs.reshape(count, data_symbols, size * depth)

    # The good blocks of a group act as one with more antennas.
    good, energies = np.empty(group, np.int64), np.empty(group)
    seen_pilots = np.empty((2 * antennas, known))
    data, precisions = np.empty((2 * group * antennas, data_symbols)), np.empty(group * antennas)
    stacked = np.empty((group * antennas, streams), np.complex128)
    pilot_match = np.empty((group, antennas, streams), np.complex128)
    measured = np.empty((group, antennas, streams), np.complex128)
    mean = np.empty((group, antennas, streams), np.complex128)
    variance = np.empty((group, antennas, streams))
    # One block's fit.
    fit = np.empty((antennas, streams), np.complex128)
    spare = np.empty((antennas, streams), np.complex128)
    into_left = np.empty((antennas, antennas), np.complex128)
    out_right = np.empty((streams, streams), np.complex128)
    expected = np.empty((streams, streams), np.complex128)
    sure = np.empty((streams, streams), np.complex128)
    system = np.empty((streams, streams), np.complex128)
    fitted, informative = np.empty(streams), np.empty(streams)
    # What `soft_detect` takes and gives.
    gram, moments = np.empty((size, size)), np.empty((size, size))
    matched, means = np.empty((size, data_symbols)), np.empty((size, data_symbols))
    decided = np.empty((size, data_symbols))
    odds = np.empty((2, size * depth, data_symbols), np.float32)

    adjoint(receive_basis, into_left)
    adjoint(transmit_basis, out_right)
    pilot_freedom, absorbed = antennas * (known - streams), 0.0
    for first in range(start, count, group):
        used, left, noise_before, samples_before = 0, 0.0, learnt[NOISE], learnt[NOISE_SAMPLES]
        for k in range(first, first + group):
            left = split(blocks, k, 0, seen_pilots, 0, antennas)
            energy = left + split(blocks, k, known, data, 2 * used * antennas, antennas)
            if 1e-290 < energy < 1e290:
                left -= _match_pilots(seen_pilots, pilots, pilot_match, used)
                learn_noise(learnt, left, pilot_freedom, energy / (antennas * length))
                good[used], energies[used] = k, energy
                used += 1
        if not used:
            continue
        noise, correlation = learnt[NOISE], 1.0 + 0j if len(priors) else learnt_correlation(learnt)

        for iteration in range(refits + 1):
            is_last = iteration == refits
            for a in range(antennas * min(len(priors), 1)):
                for b in range(streams):
                    # The pilots are in the prior already, so they count again only if they defy it.
                    last_mean[a, b] = priors[first, 0, a, b]
                    last_variance[a, b] = priors[first, 1, a, b].real if iteration else 0.0
            if iteration:
                _symbol_moments(means, moments, axes, known, expected, sure)
                _along(transmit_basis, expected, fitted)
                _along(transmit_basis, sure, informative)
                if trust is not None or not pilot_freedom:
                    absorbed = absorbed_share(gram, means, moments, used * antennas)
                if trust is not None:
                    discount_decisions(informative, known, absorbed)
            else:
                for b in range(streams):
                    fitted[b] = informative[b] = known
            for j in range(used):
                if iteration:
                    left = energies[j] - _refit(
                        data, means, pilot_match, j, expected, (spare, system), fit
                    )
                    reached = absorbed * min(0.5 * size / used, antennas) * data_symbols
                    # The decisions' variance includes the error in W, which is not noise.
                    left -= reached * variance[j].sum() / antennas
                    if not pilot_freedom:
                        # Where points blur, the residual only echoes the noise that was assumed.
                        # So a hint stands in for that part, or else the rest counts for more.
                        usual = antennas * data_symbols * noise
                        if learnt[HINT] < np.inf:
                            left -= reached * (noise - learnt[HINT])
                        else:
                            gain = 1.0 / max(1.0 - reached * noise / usual, 0.25)
                            left = max(usual + (left - usual) * gain, 0.5 * left)
                    if is_last and not pilot_freedom:
                        mean_power = energies[j] / (antennas * length)
                        learn_noise(learnt, left, antennas * data_symbols, mean_power)
                else:
                    for m in range(antennas):
                        for q in range(streams):
                            fit[m, q] = pilot_match[j, m, q] * (1.0 / known)
                transform(into_left, fit, transmit_basis, spare, measured[j])
                update(
                    measured[j],
                    noise,
                    fitted,
                    informative,
                    correlation,
                    spread,
                    mean[j - 1] if j else last_mean,
                    variance[j - 1] if j else last_variance,
                    mean[j],
                    variance[j],
                )
                transform(receive_basis, mean[j], out_right, spare, fit)
                # What is still unknown of W acts on the data as more noise.
                unknown = 0.0
                for m in range(antennas):
                    for q in range(streams):
                        unknown += variance[j, m, q]
                        stacked[j * antennas + m, q] = channels[good[j], m, q] = fit[m, q]
                for m in range(antennas):
                    precisions[j * antennas + m] = 1.0 / (
                        noise + excesses[first] + unknown / antennas
                    )
            detector_inputs(data, stacked, precisions, used * antennas, axes, gram, matched)
            if trust is not None:
                detect_dense(gram, matched, levels, means, moments, odds, is_last)
            elif size * depth <= EXHAUSTIVE_BITS:
                exhaustive(gram, matched, levels, axes, means, moments, odds, not is_last, is_last)
            elif may_search is not None:
                k_best(gram, matched, levels, means, moments, odds, None)

        for k in range(first, first + group):
            quality[k, EVM] = decide(
                odds, gram, matched, step, axes, decided, by_instant, symbols, k
            )
            for n in range(bits.shape[1]):
                bits[k, n] = llrs[k, n] < 0
        if trust is not None:
            weigh_by_amplitude(means, transmit_basis, variance[:used], noise, trust)
            for k in range(first, first + group):
                scale_llrs(llrs[k], trust)
        signal = energies[0] / (antennas * length)
        if first >= wary_from and (
            noise_jumped(learnt, noise_before, samples_before, signal)
            or (
                misfits(learnt, left, antennas * (length - streams), signal)
                and endangers(blocks[first], channels[first], symbols[first], levels, axes)
            )
        ):
            learnt[NOISE], learnt[NOISE_SAMPLES] = noise_before, samples_before
            learnt[RESIDUAL] = left / (antennas * (length - streams))
            return first
        for j in range(used):
            quality[good[j], VALID], quality[good[j], ITERATIONS] = 1.0, refits
            quality[good[j], NOISE_VARIANCE] = noise
            excesses[good[j]] = (
                left / (antennas * (length - streams)) / (noise + LEAST_DISTORTION * signal)
            )
            learn_correlation(learnt, last_mean, measured[j])
            for a in range(antennas):
                for b in range(streams):
                    last_mean[a, b], last_variance[a, b] = mean[j, a, b], variance[j, a, b]
    return count
