"""Tucker-based tracking (the paper's Algorithm 2).

A block is Y = A·(J ∘ F)·Cᵀ·X + V, with F free in every block. J only rescales F, so fitting F is
fitting the core Γ of W = U_A·Γ·U_Cᵀ, for orthonormal bases U_A of A and U_C of C. That form gives
the paper's pseudo-inverse solutions and stays finite when steering vectors coincide.
"""

import numpy as np

from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import kernel, long_kernel
from receiver.linalg import column_gram, explained_energy, peak, power, row_gram, solve_rows
from receiver.results import EVM, ITERATIONS, NOISE_VARIANCE, VALID

_RIDGE = 1e-13


@kernel
def _project(
    block: Complex, basis: Complex, scale: float, start: int, out: Complex, first_row: int
) -> None:
    """Write scale·basisᴴ·block[:, start:] into the rows of `out` from `first_row` on."""
    for a in range(basis.shape[1]):
        row = out[first_row + a]
        row.fill(0)
        for m in range(basis.shape[0]):
            weight = basis[m, a].conjugate() * scale
            for t in range(row.size):
                row[t] += weight * block[m, start + t]


@kernel
def _fit_core(seen: Complex, sent: Complex, gram: Complex, core: Complex) -> float:
    """core = seen·sent⁺. Returns the energy of `seen` that it explains."""
    for a in range(seen.shape[0]):
        for b in range(sent.shape[0]):
            total = 0j
            for t in range(sent.shape[1]):
                total += seen[a, t] * sent[b, t].conjugate()
            core[a, b] = total
    matched = core.copy()
    row_gram(sent, gram)
    for a in range(gram.shape[0]):
        for b in range(gram.shape[0]):
            gram[a, b] = gram[a, b].conjugate()
    solve_rows(gram, core, _RIDGE)
    return explained_energy(core, matched)


@kernel
def _fit_symbols(
    seen: Complex, core: Complex, gram: Complex, inverse: Complex, sent: Complex
) -> None:
    """sent = core⁺·seen."""
    column_gram(core, gram)
    for a in range(core.shape[0]):
        for b in range(core.shape[1]):
            inverse[a, b] = core[a, b].conjugate()
    solve_rows(gram, inverse, _RIDGE)
    sent.fill(0)
    for a in range(core.shape[0]):
        for b in range(core.shape[1]):
            for t in range(sent.shape[1]):
                sent[b, t] += inverse[a, b] * seen[a, t]


@kernel
def _decide(
    sent: Complex, ue_basis: Complex, points: Complex, symbols: Complex, bits: Bits
) -> float:
    """Leave the user's subspace and slice. Returns the mean squared distance to the decisions."""
    streams, length = symbols.shape
    depth = bits.size // symbols.size
    error = 0.0
    for q in range(streams):
        for t in range(length):
            symbol = 0j
            for b in range(sent.shape[0]):
                symbol += ue_basis[q, b].conjugate() * sent[b, t]
            label, nearest = 0, power(symbol - points[0])
            for candidate in range(1, points.size):
                distance = power(symbol - points[candidate])
                label = candidate if distance < nearest else label
                nearest = min(distance, nearest)
            symbols[q, t] = symbol
            error += nearest
            for bit in range(depth):
                bits[(t * streams + q) * depth + bit] = (label >> (depth - 1 - bit)) & 1
    return error / symbols.size


@kernel
def _expand(
    core: Complex, bs_basis: Complex, ue_basis: Complex, scale: float, channel: Complex
) -> None:
    for m in range(channel.shape[0]):
        for q in range(channel.shape[1]):
            total = 0j
            for a in range(core.shape[0]):
                for b in range(core.shape[1]):
                    total += bs_basis[m, a] * core[a, b] * ue_basis[q, b]
            channel[m, q] = total * scale


@kernel
def _pilot_error(block: Complex, channel: Complex, pilots: Complex) -> float:
    error = 0.0
    for m in range(channel.shape[0]):
        for t in range(pilots.shape[1]):
            miss = block[m, t]
            for q in range(channel.shape[1]):
                miss -= channel[m, q] * pilots[q, t]
            error += power(miss)
    return error


@long_kernel
def track_blocks(
    blocks: Complex,
    group: int,
    pilots: Complex,
    bs_basis: Complex,
    ue_basis: Complex,
    points: Complex,
    tolerance: float,
    max_iterations: int,
    bits: Bits,
    symbols: Complex,
    channels: Complex,
    quality: Real,
) -> None:
    """Initialise on the pilots, then run BALS on the data, for each `group` of blocks.

    The blocks of a group carry the same data. Outputs must be zero on entry. A row of `quality`
    gets validity, noise variance, EVM and the number of BALS iterations.
    """
    count, antennas, length = blocks.shape
    streams, pilot_symbols = pilots.shape
    bs_rank, ue_rank = bs_basis.shape[1], ue_basis.shape[1]
    rows = group * bs_rank
    seen_pilots = np.empty((rows, pilot_symbols), np.complex128)
    seen_data = np.empty((rows, length - pilot_symbols), np.complex128)
    sent_pilots = np.zeros((ue_rank, pilot_symbols), np.complex128)
    sent_data = np.empty((ue_rank, length - pilot_symbols), np.complex128)
    core, inverse = (
        np.empty((rows, ue_rank), np.complex128),
        np.empty((rows, ue_rank), np.complex128),
    )
    gram = np.empty((ue_rank, ue_rank), np.complex128)
    for b in range(ue_rank):
        for q in range(streams):
            for t in range(pilot_symbols):
                sent_pilots[b, t] += ue_basis[q, b] * pilots[q, t]
    freedom = max(antennas * pilot_symbols - bs_rank * ue_rank, 1)

    for first in range(0, count, group):
        scale = 0.0
        for k in range(first, first + group):
            size = peak(blocks[k])
            quality[k, VALID] = size > 0.0
            scale = max(scale, size)
        if scale == 0.0:
            continue
        seen_pilots.fill(0)
        seen_data.fill(0)
        for k in range(group):
            if quality[first + k, VALID]:
                block = blocks[first + k]
                _project(block, bs_basis, 1.0 / scale, 0, seen_pilots, k * bs_rank)
                _project(block, bs_basis, 1.0 / scale, pilot_symbols, seen_data, k * bs_rank)
        if _fit_core(seen_pilots, sent_pilots, gram, core) == 0.0:
            quality[first : first + group, VALID] = 0.0
            continue
        for k in range(first, first + group):
            if quality[k, VALID]:
                own = core[(k - first) * bs_rank : (k - first + 1) * bs_rank]
                _expand(own, bs_basis, ue_basis, scale, channels[k])
                quality[k, NOISE_VARIANCE] = _pilot_error(blocks[k], channels[k], pilots) / freedom

        error = energy = 0.0
        for value in seen_data.flat:
            energy += power(value)
        for iteration in range(1, max_iterations + 1):
            _fit_symbols(seen_data, core, gram, inverse, sent_data)
            # With no more equations than unknowns the fit is exact, and F would not move.
            if rows <= ue_rank or sent_data.shape[1] <= ue_rank:
                break
            previous, error = error, energy - _fit_core(seen_data, sent_data, gram, core)
            if iteration > 1 and previous - error <= tolerance * error + 1e-12 * energy:
                break

        evm = np.sqrt(_decide(sent_data, ue_basis, points, symbols[first], bits[first]))
        for k in range(first, first + group):
            if k > first:
                _decide(sent_data, ue_basis, points, symbols[k], bits[k])
            own = core[(k - first) * bs_rank : (k - first + 1) * bs_rank]
            _expand(own, bs_basis, ue_basis, scale, channels[k])
            quality[k, EVM], quality[k, ITERATIONS] = evm, iteration
