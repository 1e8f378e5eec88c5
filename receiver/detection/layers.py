"""From samples, CSI and an MCS to LLRs, with each layer at its own modulation and power."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.coded.mcs import LAYER_BITS, Mcs
from irs_link.phy.constellation import pam_levels
from receiver.csi import Csi
from receiver.detection.linear import detect_linearly
from receiver.results import EVM, NOISE_VARIANCE, VALID, Detection


def _axis_levels() -> Real:
    table = np.zeros((max(LAYER_BITS) + 1, 1 << max(LAYER_BITS) // 2), np.float32)
    for bits in LAYER_BITS[1:]:
        levels = pam_levels(max(bits // 2, 1)) / min(bits, 2) ** 0.5
        table[bits, : len(levels)] = levels
    return table


_LEVELS = _axis_levels()


def detect_layers(config: LinkConfig, blocks: Complex, csi: Csi, mcs: Mcs) -> Detection:
    """By linear MMSE, for the (B, M, Tp + Td) complex128 blocks that `csi` describes."""
    found, amplitudes = Detection.blank(config, len(blocks), soft=True, mcs=mcs), mcs.amplitudes
    assert found.llrs is not None
    found.bursts = np.zeros((len(blocks), config.frame.data_symbols), np.float32)
    detect_linearly(
        blocks,
        np.stack([csi.estimate, csi.slope], axis=1) * amplitudes,
        csi.rotation,
        csi.disturbance(amplitudes),
        csi.layer_distortion,
        config.frame.pilot_symbols,
        np.array(mcs.bits_per_layer),
        _LEVELS,
        found.llrs.reshape(*found.bursts.shape, mcs.vector_bits),
        found.symbols,
        found.bursts,
    )
    np.less(found.llrs, 0, out=found.bits.view(bool))
    found.channel = csi.at(block_middle(config)) * csi.valid[:, None, None]
    found.quality[:, VALID], found.quality[:, NOISE_VARIANCE] = csi.valid, csi.noise_variance
    found.quality[:, EVM] = np.nan  # decisions on single symbols would flatter it
    return found


def block_middle(config: LinkConfig) -> float:
    """As a time of `Csi`."""
    return (config.block_symbols // 2 - config.frame.pilot_symbols / 2 + 0.5) / config.block_symbols
