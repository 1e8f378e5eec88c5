"""From samples, CSI and an MCS to LLRs, with each layer at its own modulation and power."""

import cmath
import math
from functools import lru_cache

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Bits, Complex, Flags, Real
from irs_link.jit import kernel, long_kernel
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.mcs import Mcs
from receiver.csi import Csi
from receiver.detection.bursts import BURST, burst_chances
from receiver.detection.linear import LEVELS, Layers, detect_block, harmless_noise
from receiver.results import EVM, NOISE_VARIANCE, VALID, Detection

_frame_map = lru_cache(maxsize=4)(FrameMap)
# Noise that needs 16 nats to reach a decision's boundary costs nothing, so less is never assumed.
# Harmless errors of the model would otherwise pass for bursts.
_NEEDED_SINRS = np.array(
    [16 / np.abs(row[row != 0]).min() ** 2 if row.any() else 0 for row in LEVELS]
)
# The surprise, in nats, that calls for a search. Gaussian noise gives it to a block in a thousand.
_SUSPECT = 13.0
# What a stretch of symbols may have met: each layer's error, or else the white noise, times a power
# of 4 up to these. Each ladder is climbed for as long as the likelihood rises.
_RUNGS = 4, 9
# From this factor on, white noise is a burst. The rest are model errors, such as phase noise.
_BURST = 64


def detect_layers(config: LinkConfig, blocks: Complex, csi: Csi, mcs: Mcs) -> Detection:
    """By linear MMSE, for the (B, M, Tp + Td) complex128 blocks that `csi` describes."""
    amplitudes, is_data = mcs.amplitudes, data_instants(config, mcs)
    layers = Layers(np.array(mcs.bits_per_layer), csi.rotation, float(csi.layer_distortion))
    model = csi.estimate, csi.slope, csi.disturbance(amplitudes), amplitudes, layers
    limits = _SUSPECT + blocks.shape[1] / 2, block_middle(config)
    bits, llrs, channel, symbols, bursts = _detect(blocks, *model, is_data, *limits)
    quality = np.zeros((len(blocks), 4))
    quality[:, VALID], quality[:, NOISE_VARIANCE] = csi.valid, csi.noise_variance
    quality[:, EVM] = np.nan  # decisions on single symbols would flatter it
    return Detection(bits, channel, symbols, quality, llrs, mcs=mcs, bursts=bursts)


def data_instants(config: LinkConfig, mcs: Mcs) -> Flags:
    """(B, Td): false where the header lies, which has an alphabet and a power of its own."""
    return _frame_map(config).carries_codewords(mcs)


def block_middle(config: LinkConfig) -> float:
    """As a time of `Csi`."""
    return (config.block_symbols // 2 - config.frame.pilot_symbols / 2 + 0.5) / config.block_symbols


@long_kernel
def _detect(
    blocks: Complex,
    estimate: Complex,
    slope: Complex,
    noises: Real,
    amplitudes: Real,
    layers: Layers,
    is_data: Flags,
    suspect: float,
    middle: float,
) -> tuple[Bits, Real, Complex, Complex, Real]:
    """Those fields of a `Detection`. They are 0 for a block whose noise is infinite."""
    (count, antennas, streams), length, width = estimate.shape, is_data.shape[1], 0
    for depth in layers.bits:
        width += depth
    llrs, bursts = (
        np.zeros((count, length, width), np.float32),
        np.zeros((count, length), np.float32),
    )
    bits, symbols = (
        np.zeros((count, length * width), np.uint8),
        np.zeros((count, streams, length), np.complex64),
    )
    channels, channel = np.zeros_like(estimate), np.empty((2, antennas, streams), np.complex128)
    likelihoods, flat = np.empty(length), llrs.reshape(bits.shape)
    turn = cmath.rect(1.0, layers.rotation * middle)
    for k in range(count):
        if not noises[k] < np.inf:
            continue
        for m in range(antennas):
            for q in range(streams):
                channel[0, m, q] = estimate[k, m, q] * amplitudes[q]
                channel[1, m, q] = slope[k, m, q] * amplitudes[q]
                channels[k, m, q] = (estimate[k, m, q] + middle * slope[k, m, q]) * turn
        noise = harmless_noise(channel[0], noises[k], layers.bits, _NEEDED_SINRS)
        given = blocks[k], channel, layers, is_data[k]
        if detect_block(*given, noise, 1.0, llrs[k], symbols[k], likelihoods) > suspect:
            _allow_for_a_disturbance(*given, noise, likelihoods, llrs[k], bursts[k])
        for n in range(np.uint64(length * width)):
            bits[k, n] = flat[k, n] < 0
    return bits, flat, channels, symbols, bursts


@kernel
def _allow_for_a_disturbance(
    block: Complex,
    channel: Complex,
    layers: Layers,
    is_data: Flags,
    noise: float,
    if_quiet: Real,
    llrs: Real,
    bursts: Real,
) -> None:
    """Mix into a block's `llrs` those under the disturbance that best explains some stretch."""
    length, best = len(llrs), 0.0
    tried, disturbed = np.empty_like(llrs), np.empty_like(llrs)
    symbols = np.empty((channel.shape[2], length), np.complex64)
    likelihoods, evidence, chances = np.empty(length), np.zeros((2, length)), np.zeros((2, length))
    for ladder in range(2):
        last = -math.inf
        for rung in range(1, _RUNGS[ladder] + 1):
            white, widening = 4.0 ** (rung * ladder), 4.0 ** (rung * (1 - ladder))
            detect_block(
                block,
                channel,
                layers,
                is_data,
                noise * white,
                widening,
                tried,
                symbols,
                likelihoods,
            )
            for t in range(length):
                evidence[BURST, t] = min(max(likelihoods[t] - if_quiet[t], -50.0), 1e6)
            hit, _, gain = burst_chances(evidence)
            if gain > best + 1:
                best, chances, tried, disturbed = gain, hit, disturbed, tried
                for t in range(length):
                    bursts[t] = hit[BURST, t] * (white >= _BURST)
            if not gain > last:
                break
            last = gain
    for t in range(length):
        chance = min(chances[BURST, t], 1.0)
        for bit in range(llrs.shape[1] * (chance > 0)):
            odds, other_odds = math.exp(llrs[t, bit]), math.exp(disturbed[t, bit])
            one, other_one = (1 - chance) / (1 + odds), chance / (1 + other_odds)
            llrs[t, bit] = math.log((one * odds + other_one * other_odds) / (one + other_one))
