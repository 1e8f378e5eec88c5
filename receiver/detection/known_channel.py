"""Maximum likelihood by trying every symbol vector, for a channel that is taken as known."""

import math
from functools import cache
from itertools import product

import numpy as np

from irs_link import ConfigError
from irs_link.arrays import Bits, Complex, Real
from irs_link.jit import kernel, long_kernel
from irs_link.phy.constellation import BITS_PER_SYMBOL, modulate
from receiver.linalg import peak, power
from receiver.results import EVM, NOISE_VARIANCE, VALID

MAX_SEARCH_BITS = 16


@cache
def alphabet(modulation: str, streams: int) -> tuple[Bits, Complex]:
    """The bits (H, Q·b) and the symbol vectors (H, Q) of every hypothesis."""
    depth = streams * BITS_PER_SYMBOL[modulation]
    if depth > MAX_SEARCH_BITS:
        raise ConfigError(
            f"the baselines search all symbol vectors, up to {MAX_SEARCH_BITS} bits; "
            f"arrays.ue_antennas and frame.modulation give {depth}"
        )
    labels = np.array(list(product((0, 1), repeat=depth)), np.uint8)
    return labels, modulate(labels.ravel(), modulation, streams).T.copy()


@kernel
def _add_block(block: Complex, channel: Complex, gram: Complex, matched: Complex) -> None:
    """gram += Wᴴ·W, and matched += Wᴴ·Y for the data at the block's end."""
    first = block.shape[1] - matched.shape[1]
    for m in range(len(channel)):
        for q in range(len(gram)):
            for other in range(len(gram)):
                gram[q, other] += channel[m, q].conjugate() * channel[m, other]
            for t in range(matched.shape[1]):
                matched[q, t] += channel[m, q].conjugate() * block[m, first + t]


@kernel
def _pilot_noise(block: Complex, channel: Complex, pilots: Complex) -> float:
    """σ² from what least squares leaves of the pilots. NaN if it leaves nothing."""
    (streams, length), left = pilots.shape, 0.0
    for m in range(len(channel)):
        for t in range(length):
            left += power(block[m, t])
        for q in range(streams):
            total = 0j
            for t in range(length):
                total += block[m, t] * pilots[q, t].conjugate()
            left -= power(total) / length
    return max(left, 0.0) / (len(channel) * (length - streams)) if length > streams else np.nan


@long_kernel
def detect(
    blocks: Complex,
    channels: Complex,
    group: int,
    pilots: Complex,
    labels: Bits,
    vectors: Complex,
    bits: Bits,
    symbols: Complex,
    quality: Real,
) -> None:
    """Fill in the last three for (B, M, Tp + Td) blocks and their (B, M, Q) channels.

    Each `group` of blocks shares its data, and acts as more antennas. A stream's equalised symbol
    is its matched filter's output, once the other streams' decisions are taken off.
    """
    streams, depth, length = vectors.shape[1], labels.shape[1], symbols.shape[2]
    energies = np.empty(len(vectors))
    for first in range(0, len(blocks), group):
        gram = np.zeros((streams, streams), np.complex128)
        matched = np.zeros((streams, length), np.complex128)
        for k in range(first, first + group):
            if peak(blocks[k]) > 0.0:
                _add_block(blocks[k], channels[k], gram, matched)
                quality[k, VALID] = 1.0
                quality[k, NOISE_VARIANCE] = _pilot_noise(blocks[k], channels[k], pilots)
        for h in range(len(vectors)):
            energies[h] = 0.0
            for q in range(streams):
                for other in range(streams):
                    image = gram[q, other] * vectors[h, other]
                    energies[h] += (vectors[h, q].conjugate() * image).real
        spread = 0.0
        for t in range(length):
            best, most = 0, -np.inf
            for h in range(len(vectors)):
                score = -energies[h]
                for q in range(streams):
                    score += 2.0 * (vectors[h, q].conjugate() * matched[q, t]).real
                if score > most:
                    best, most = h, score
            for q in range(streams):
                miss = matched[q, t]
                for other in range(streams):
                    miss -= gram[q, other] * vectors[best, other]
                miss *= 1.0 / (gram[q, q].real + 1e-300)
                spread += power(miss)
                for k in range(first, first + group):
                    symbols[k, q, t] = vectors[best, q] + miss
            for k in range(first, first + group):
                for b in range(depth):
                    bits[k, t * depth + b] = labels[best, b]
        for k in range(first, first + group):
            quality[k, EVM] = math.sqrt(spread / (streams * length))
