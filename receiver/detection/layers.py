"""From samples, CSI and an MCS to LLRs, with each layer at its own modulation and power."""

from functools import lru_cache

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Flags, Integers, Real
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.mcs import Mcs
from receiver.csi import Csi
from receiver.detection.bursts import BURST, burst_chances
from receiver.detection.linear import LEVELS, detect_linearly, harmless_noises
from receiver.results import EVM, NOISE_VARIANCE, VALID, Detection

_frame_map = lru_cache(maxsize=4)(FrameMap)
# Noise that needs 16 nats to reach a decision's boundary costs nothing, so less is never assumed.
# Harmless errors of the model would otherwise pass for bursts.
_NEEDED_SINRS = np.array(
    [16 / np.abs(row[row != 0]).min() ** 2 if row.any() else 0 for row in LEVELS]
)
# The surprise, in nats, that calls for a search. Gaussian noise gives it to a block in a thousand.
_SUSPECT = 13.0
# What a stretch of symbols may have met, as factors on the white noise and on each layer's error.
# Each ladder is climbed for as long as the likelihood rises.
_LADDERS = [(1, 4.0**n) for n in range(1, 5)], [(4.0**n, 1) for n in range(1, 10)]
# From this factor on, white noise is a burst. The rest are model errors, such as phase noise.
_BURST = 64


def detect_layers(config: LinkConfig, blocks: Complex, csi: Csi, mcs: Mcs) -> Detection:
    """By linear MMSE, for the (B, M, Tp + Td) complex128 blocks that `csi` describes."""
    found, amplitudes = Detection.blank(config, len(blocks), soft=True, mcs=mcs), mcs.amplitudes
    assert found.llrs is not None
    found.bursts = np.zeros((len(blocks), config.frame.data_symbols), np.float32)
    channels, bits = np.stack([csi.estimate, csi.slope], axis=1), np.array(mcs.bits_per_layer)
    channels *= amplitudes
    noises = harmless_noises(
        channels[:, 0].copy(), csi.disturbance(amplitudes), _NEEDED_SINRS[bits]
    )
    is_data = data_instants(config, mcs)
    llrs, likelihoods = found.llrs.reshape(*found.bursts.shape, -1), np.zeros(found.bursts.shape)

    def detect(some: Integers | slice, white: float, widening: float, *results: Real) -> Real:
        seen = blocks[some], channels[some], csi.rotation, noises[some] * white, float(widening)
        return detect_linearly(*seen, csi.layer_distortion, bits, is_data[some], *results)

    surprises = detect(slice(None), 1, 1, llrs, found.symbols, likelihoods)
    if len(suspect := np.flatnonzero(surprises > _SUSPECT + blocks.shape[1] / 2)):
        disturbed, chances = llrs.copy(), np.zeros(likelihoods.shape, np.float32)
        best = np.zeros(len(blocks))
        for ladder in _LADDERS:
            some, last = suspect, np.full(len(suspect), -np.inf)
            for white, widening in ladder:
                other, likelihood = llrs[some], likelihoods[some]
                detect(some, white, widening, other, found.symbols[some], likelihood)
                hit, gains = _comes_and_goes(likelihood - likelihoods[some])
                wins = gains > best[some] + 1
                best[won := some[wins]] = gains[wins]
                disturbed[won], chances[won] = other[wins], hit[wins]
                found.bursts[won] = hit[wins] * (white >= _BURST)
                if not len(some := some[rises := gains > last]):
                    break
                last = gains[rises]
        llrs[suspect] = _mixed(llrs[suspect], disturbed[suspect], chances[suspect, :, None])
    np.less(found.llrs, 0, out=found.bits.view(bool))
    found.channel = csi.at(block_middle(config)) * csi.valid[:, None, None]
    found.quality[:, VALID], found.quality[:, NOISE_VARIANCE] = csi.valid, csi.noise_variance
    found.quality[:, EVM] = np.nan  # decisions on single symbols would flatter it
    return found


def data_instants(config: LinkConfig, mcs: Mcs) -> Flags:
    """(B, Td): false where the header lies, which has an alphabet and a power of its own."""
    return _frame_map(config).carries_codewords(mcs)


def _comes_and_goes(evidence: Real) -> tuple[Real, Real]:
    """From (B, T) log-likelihood ratios of a disturbance: its chances, and each block's gain."""
    both = np.stack([np.zeros_like(evidence), evidence.clip(-50, 1e6)], axis=1)
    chances, _, gains = zip(*map(burst_chances, both), strict=True)
    return np.array(chances)[:, BURST], np.array(gains)


def _mixed(quiet: Real, disturbed: Real, chances: Real) -> Real:
    """The LLRs of a bit that has either of these, the second with these `chances`."""
    odds = np.exp([quiet, disturbed])
    ones = np.array([1 - chances, chances]).clip(0) / (1 + odds)
    return np.asarray(np.log((ones * odds).sum(axis=0) / ones.sum(axis=0)))


def block_middle(config: LinkConfig) -> float:
    """As a time of `Csi`."""
    return (config.block_symbols // 2 - config.frame.pilot_symbols / 2 + 0.5) / config.block_symbols
