"""Tracks an adaptive link's frame from its CSI, with any rounds of expectation maximisation."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.coded.mcs import Mcs
from receiver.csi import Csi, symbol_times
from receiver.detection.layers import data_instants, detect_layers
from receiver.results import ITERATIONS, Detection

_LEAST_BURST = 16


def track_layers(
    config: LinkConfig, blocks: Complex, prior: Csi, mcs: Mcs, refits: int
) -> Detection:
    found = detect_layers(config, blocks, prior, mcs)
    for _ in range(refits):
        csi = refit(prior, blocks, found, data_instants(config, mcs))
        found = detect_layers(config, blocks, csi, mcs)
    found.quality[:, ITERATIONS] = refits
    return found


def burst_power(blocks: Complex, csi: Csi, found: Detection) -> float | None:
    """Over all antennas, if interference has hit a part of the frame."""
    assert found.bursts is not None
    if not _LEAST_BURST <= np.count_nonzero(hit := found.bursts > 0.9) < hit.size / 3:
        return None
    powers = np.sum(np.abs(blocks[csi.valid, :, -hit.shape[1] :]) ** 2, axis=1)
    excess = float(powers[hit[csi.valid]].mean() - powers[~hit[csi.valid]].mean())
    return max(excess, 10 * csi.noise_variance)


def soft_symbols(mcs: Mcs, llrs: Real) -> tuple[Complex, Real]:
    """The means and variances (B, Q, T) of the symbols, from (B, T, vector_bits) LLRs."""
    signs, first = np.tanh(0.5 * llrs.astype(float)), 0
    means = np.zeros((len(llrs), len(mcs.bits_per_layer), llrs.shape[1]), complex)
    variances = np.zeros(means.shape)
    for layer, (bits, amplitude) in enumerate(zip(mcs.bits_per_layer, mcs.amplitudes, strict=True)):
        width = max(bits // 2, 1)
        for axis in (1, 1j)[:bits]:
            # Gray's amplitude is ±(2ⁿ − the amplitude of the n bits after the sign).
            mean = square = 0.0
            for inner in range(width):
                square = 4**inner - 2 ** (inner + 1) * mean + square
                mean = signs[..., first + width - 1 - inner] * (2**inner - mean)
            step, first = amplitude * (3 / (4**width - 1) / min(bits, 2)) ** 0.5, first + width
            means[:, layer] += axis * step * mean
            variances[:, layer] += step**2 * (square - mean**2)
    return means, variances


def refit(prior: Csi, blocks: Complex, found: Detection, is_data: Real) -> Csi:
    """The pilots' `prior`, moved by the soft symbols in `found` where (B, Td) `is_data`."""
    assert found.llrs is not None
    assert found.mcs is not None
    assert found.bursts is not None
    means, variances = soft_symbols(found.mcs, found.llrs.reshape(*is_data.shape, -1))
    usable = (is_data & (found.bursts < 0.1) & prior.valid[:, None])[:, None]
    pilots = blocks.shape[2] - is_data.shape[1]
    times = symbol_times(pilots, blocks.shape[2])[pilots:]
    means = means * np.exp(1j * prior.rotation * times) * usable
    variances = np.sum(variances * usable, axis=2)
    left = np.where(usable, blocks[..., pilots:], 0) - prior.estimate @ means
    left -= prior.slope @ (means * times)
    noise = prior.noise_variance + prior.distortion * prior.signal_power(found.mcs.amplitudes)
    pilot_energy = noise[:, None] / (prior.error_variance + 1e-12 * noise[:, None])
    gram = means.conj() @ means.mT + (variances + pilot_energy)[..., None] * np.eye(means.shape[1])
    pull = left @ means.conj().mT - prior.estimate * variances[:, None]
    # Where the points blur, decisions only repeat the error that the pilots have left.
    gains = np.sum(np.abs(prior.estimate) ** 2, axis=1) / noise[:, None]
    blurred = np.minimum(gains * variances / np.maximum(usable.sum(axis=2), 1), 1)
    data_energy = np.vecdot(means, means).real * (1 - blurred) ** 2
    return prior._replace(
        estimate=prior.estimate + np.linalg.solve(gram, pull.mT).mT,
        error_variance=noise[:, None] / (pilot_energy + data_energy),
    )
