"""Tracks and detects blocks by expectation maximisation, with the pilots kept in the fit."""

import numpy as np

from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import kernel
from receiver.detection.decisions import decide
from receiver.detection.dense import detect_dense
from receiver.detection.exhaustive import exhaustive
from receiver.detection.k_best import k_best
from receiver.linalg import explained_energy, power, solve_rows, transform
from receiver.results import EVM, ITERATIONS, NOISE_VARIANCE, VALID
from receiver.tracking.channel_error import (
    absorbed_share,
    discount_decisions,
    scale_llrs,
    weigh_by_amplitude,
)
from receiver.tracking.kalman import update
from receiver.tracking.learning import (
    NOISE,
    NOISE_SAMPLES,
    learn_correlation,
    learn_noise,
    learnt_correlation,
)
from receiver.tracking.misfit import endangers, misfits, noise_jumped

EXHAUSTIVE_BITS = 8


@kernel
def _pilot_fit(block: Complex, pilots: Complex, matched: Complex) -> float:
    """matched = Y_p·X_pᴴ. Returns the energy that least squares leaves in the pilots."""
    streams, length = pilots.shape
    left = 0.0
    for m in range(block.shape[0]):
        for t in range(length):
            left += power(block[m, t])
        for q in range(streams):
            total = 0j
            for t in range(length):
                total += block[m, t] * pilots[q, t].conjugate()
            matched[m, q] = total
            left -= power(total) / length
    return left


@kernel
def _add_statistics(
    data: Complex, channel: Complex, noise: float, gram: Real, matched: Real
) -> None:
    """Add one block's Wᴴ·W/σ² and Wᴴ·Y/σ², in real form."""
    antennas, streams = channel.shape
    axes = len(gram) // streams
    for q in range(streams):
        for m in range(antennas):
            weight = channel[m, q].conjugate() * (1.0 / noise)
            for t in range(matched.shape[1]):
                matched[q * axes, t] += (weight * data[m, t]).real
            if axes == 2:
                for t in range(matched.shape[1]):
                    matched[2 * q + 1, t] += (weight * data[m, t]).imag
            for other in range(streams):
                product = weight * channel[m, other]
                gram[q * axes, other * axes] += product.real
                if axes == 2:
                    gram[2 * q + 1, 2 * other + 1] += product.real
                    gram[2 * q, 2 * other + 1] -= product.imag
                    gram[2 * q + 1, 2 * other] += product.imag


@kernel
def _symbol_moments(
    means: Real, moments: Real, pilot_symbols: int, soft: Complex, expected: Complex, sure: Complex
) -> None:
    """The complex soft symbols, E[X·Xᴴ] with the pilots, and the part of it known for sure."""
    streams, length = soft.shape
    axes = len(means) // streams
    for q in range(streams):
        for t in range(length):
            soft[q, t] = complex(means[q * axes, t], means[2 * q + 1, t] if axes == 2 else 0.0)
    for q in range(streams):
        for other in range(streams):
            known = pilot_symbols + 0j if q == other else 0j
            expected[q, other] = known + moments[q * axes, other * axes]
            if axes == 2:
                turn = moments[2 * q + 1, 2 * other] - moments[2 * q, 2 * other + 1]
                expected[q, other] += complex(moments[2 * q + 1, 2 * other + 1], turn)
            for t in range(length):
                known += soft[q, t] * soft[other, t].conjugate()
            sure[q, other] = known


@kernel
def _along(basis: Complex, matrix: Complex, out: Real) -> None:
    """out = diag(basisᴴ·matrix·basis)."""
    for b in range(len(basis)):
        total = 0j
        for q in range(len(basis)):
            for other in range(len(basis)):
                total += basis[q, b].conjugate() * matrix[q, other] * basis[other, b]
        out[b] = total.real


@kernel
def _refit(
    data: Complex, soft: Complex, pilot_match: Complex, expected: Complex, fit: Complex
) -> float:
    """fit = Y·E[X]ᴴ·E[X·Xᴴ]⁻¹ over pilots and data. Returns the energy that it explains."""
    for m in range(fit.shape[0]):
        for q in range(fit.shape[1]):
            total = pilot_match[m, q]
            for t in range(soft.shape[1]):
                total += data[m, t] * soft[q, t].conjugate()
            fit[m, q] = total
    matched = fit.copy()
    solve_rows(np.conj(expected), fit, 1e-15)
    return explained_energy(fit, matched)


@kernel
def track_softly(
    blocks: Complex,
    group: int,
    pilots: Complex,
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
    trust: Real | None,
    priors: Complex | None = None,
) -> int:
    """Detect each `group` of blocks that share their data, refitting W `refits` times.

    The bases, `spread` and the `last_` arrays are the state of `kalman`, and `learnt` is that of
    `learning`; both move on with each good block. Outputs are as for `bals.track_blocks`.

    It begins at block `start`, and returns where it stopped: at the end, or at a block from
    `wary_from` on that does not fit. The state is then as it was before that block.

    `trust` is (Td,) scratch for 64-QAM and 256-QAM. With None, Numba leaves their code out.
    `priors` (B, 2, M, Q) gives each block a mean and a variance in the place of the prediction.
    """
    count, antennas, length = blocks.shape
    streams, pilot_symbols = pilots.shape
    data_symbols, vector_bits = symbols.shape[2], bits.shape[1] // symbols.shape[2]
    size = streams * min(vector_bits // streams, 2)
    into_left, out_right = np.conj(receive_basis).T.copy(), np.conj(transmit_basis).T.copy()
    data = np.empty((group, antennas, data_symbols), np.complex128)
    pilot_match = np.empty((group, antennas, streams), np.complex128)
    measured = np.empty((group, antennas, streams), np.complex128)
    mean = np.empty((group, antennas, streams), np.complex128)
    variance = np.empty((group, antennas, streams))
    fit, spare = np.empty_like(last_mean), np.empty_like(last_mean)
    soft = np.empty((streams, data_symbols), np.complex128)
    expected, sure = np.empty_like(transmit_basis), np.empty_like(transmit_basis)
    gram, moments = np.empty((size, size)), np.empty((size, size))
    matched, means = np.empty((size, data_symbols)), np.empty((size, data_symbols))
    odds = np.empty((2, vector_bits, data_symbols))
    fitted, informative = np.empty(streams), np.empty(streams)
    good, energies = np.empty(group, np.int64), np.empty(group)
    pilot_freedom = antennas * (pilot_symbols - streams)

    for first in range(start, count, group):
        used, left, noise_before, samples_before = 0, 0.0, learnt[NOISE], learnt[NOISE_SAMPLES]
        for k in range(first, first + group):
            energy = 0.0
            for m in range(antennas):
                for t in range(length):
                    energy += power(blocks[k, m, t])
                for t in range(data_symbols):
                    data[used, m, t] = blocks[k, m, pilot_symbols + t]
            if 1e-290 < energy < 1e290:
                left = _pilot_fit(blocks[k], pilots, pilot_match[used])
                learn_noise(learnt, left, pilot_freedom, energy / (antennas * length))
                good[used], energies[used] = k, energy
                used += 1
        if not used:
            continue
        noise, correlation = learnt[NOISE], learnt_correlation(learnt)
        if priors is not None:
            correlation = 1.0 + 0j
            for a in range(antennas):
                for b in range(streams):
                    # The pilots are in the prior already, so they count again only if they defy it.
                    last_mean[a, b], last_variance[a, b] = priors[first, 0, a, b], 0.0

        for iteration in range(refits + 1):
            if iteration:
                if priors is not None:
                    for a in range(antennas):
                        for b in range(streams):
                            last_variance[a, b] = priors[first, 1, a, b].real
                _symbol_moments(means, moments, pilot_symbols, soft, expected, sure)
                _along(transmit_basis, expected, fitted)
                _along(transmit_basis, sure, informative)
                if trust is not None:
                    absorbed = absorbed_share(gram, means, moments, used * antennas)
                    discount_decisions(informative, pilot_symbols, absorbed)
            else:
                fitted.fill(pilot_symbols)
                informative.fill(pilot_symbols)
            gram.fill(0)
            matched.fill(0)
            for j in range(used):
                if iteration:
                    left = energies[j] - _refit(data[j], soft, pilot_match[j], expected, fit)
                    if trust is not None:
                        # The decisions' doubt includes the error in W, which is not noise.
                        reached = min(streams / used, antennas) * data_symbols
                        left -= absorbed * reached * variance[j].sum() / antennas
                    if iteration == refits and not pilot_freedom:
                        mean_power = energies[j] / (antennas * length)
                        learn_noise(learnt, left, antennas * data_symbols, mean_power)
                else:
                    for m in range(antennas):
                        for q in range(streams):
                            fit[m, q] = pilot_match[j, m, q] * (1.0 / pilot_symbols)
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
                transform(receive_basis, mean[j], out_right, spare, channels[good[j]])
                # What is still unknown of W acts on the data as more noise.
                _add_statistics(
                    data[j], channels[good[j]], noise + variance[j].sum() / antennas, gram, matched
                )
            if trust is not None:
                detect_dense(gram, matched, levels, means, moments, odds, iteration == refits)
            elif vector_bits <= EXHAUSTIVE_BITS:
                exhaustive(gram, matched, levels, means, moments, odds)
            else:
                k_best(gram, matched, levels, means, moments, odds, None)

        for k in range(first, first + group):
            quality[k, EVM] = decide(odds, gram, matched, levels, bits[k], llrs[k], symbols[k])
        if trust is not None:
            weigh_by_amplitude(means, transmit_basis, variance[:used], noise, trust)
            for k in range(first, first + group):
                scale_llrs(llrs[k], trust)
        if first >= wary_from and (
            noise_jumped(learnt, noise_before, samples_before)
            or (
                misfits(learnt, left, antennas * (length - streams))
                and endangers(
                    blocks[first], channels[first], symbols[first], levels, size // streams
                )
            )
        ):
            learnt[NOISE], learnt[NOISE_SAMPLES] = noise_before, samples_before
            return first
        for j in range(used):
            (
                quality[good[j], VALID],
                quality[good[j], NOISE_VARIANCE],
                quality[good[j], ITERATIONS],
            ) = 1.0, noise, refits
            learn_correlation(learnt, last_mean, measured[j])
            for a in range(antennas):
                for b in range(streams):
                    last_mean[a, b], last_variance[a, b] = mean[j, a, b], variance[j, a, b]
    return len(blocks)
