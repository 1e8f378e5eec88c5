"""What goodput is held against: the water-filled rate of the true channel, in bits a symbol."""

import math
from collections.abc import Iterable

import numpy as np

from irs_lab.channel.interface import FrameTruth
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from receiver import Estimate
from receiver.beamforming.greatest import MaxPowerBeamformer
from receiver.beamforming.rate import water_filling

_BLOCKS_A_FRAME = 4
_FEWEST_FRAMES_APART = 4
# A search for the phases takes about as long as carrying this many symbols for each entry of R.
_SYMBOLS_AN_ENTRY = 8
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def frame_capacity(
    config: LinkConfig,
    truth: FrameTruth | None,
    noise_variance: float | None,
    blocks: Iterable[int] | None = None,
    with_surface: bool = True,
) -> float:
    """The mean over some `blocks`, each under the surface's state of greatest power for that block.

    The default is up to four, spread over the frame. NaN without the truth, or without noise.
    """
    if truth is None or truth.in_block is None or not noise_variance:
        return math.nan
    if blocks is None:
        count = min(_BLOCKS_A_FRAME, config.frame.blocks)
        blocks = ((2 * i + 1) * config.frame.blocks // (2 * count) for i in range(count))
    beamformer, rates = MaxPowerBeamformer(config), []
    for cascaded, direct in map(truth.in_block, blocks):
        channel = np.zeros(cascaded.shape[:2], complex) + (0 if direct is None else direct)
        if with_surface:
            known = Estimate(np.ascontiguousarray(cascaded, complex), direct=direct)
            channel += cascaded @ beamformer.choose(known).phases
        rates.append(_water_filled_rate(channel, noise_variance))
    return float(np.mean(rates))


def block_in_turn(config: LinkConfig, number: int) -> int:
    """Any few successive numbers give blocks from all over the frame."""
    return int(number * _GOLDEN_RATIO % 1 * config.frame.blocks)


def _water_filled_rate(channel: Complex, noise: float) -> float:
    gains = np.sum(np.abs(channel @ water_filling(channel, noise)) ** 2, axis=0)
    return float(np.log2(1 + gains / noise).sum())


class CapacityMeter:
    """Follows a running link at little cost: from one block, every few frames."""

    def __init__(self, config: LinkConfig) -> None:
        self._config, self._frames, self._latest = config, 0, math.nan
        entries = config.arrays.bs_antennas * config.arrays.ue_antennas * config.elements
        affordable = math.ceil(_SYMBOLS_AN_ENTRY * entries / FrameLayout(config).mean_length)
        self._frames_apart = max(_FEWEST_FRAMES_APART, affordable)

    def read(self, truth: FrameTruth | None, noise_variance: float | None) -> float:
        """Call it for each frame. Between two measurements, the earlier one stands."""
        number, since = divmod(self._frames, self._frames_apart)
        self._frames += 1
        if not since:
            block = block_in_turn(self._config, number)
            self._latest = frame_capacity(self._config, truth, noise_variance, [block])
        return self._latest
