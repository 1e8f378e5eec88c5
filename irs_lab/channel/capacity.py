"""What goodput is held against: the water-filled rate of the true channel, in bits a symbol."""

import math
from collections.abc import Iterable

import numpy as np

from irs_lab.channel.interface import FrameTruth
from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.layout import FrameLayout
from receiver import Estimate
from receiver.steering.beamforming.greatest import MaxPowerBeamformer
from receiver.steering.beamforming.rate import water_filling

_BLOCKS_A_FRAME = 4
_FEWEST_FRAMES_APART = 4
# In a short run, one faded block would stand for all, and the goodput could seem to beat it.
_FIRST_FRAMES = 12
# A search for the phases takes about as long as carrying this many symbols for each entry of R.
_SYMBOLS_AN_ENTRY = 8
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES, _MOST_VALUES = 16, 128, 1 << 18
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
    With OFDM, `blocks` are times, and one state and one water level serve the whole band of the
    symbol rate. Neither guard bands nor prefix are deducted.
    """
    if truth is None or truth.in_block is None or not noise_variance:
        return math.nan
    if blocks is None:
        count = min(_BLOCKS_A_FRAME, config.frame.blocks)
        blocks = ((2 * i + 1) * config.frame.blocks // (2 * count) for i in range(count))
    beamformer, rates = MaxPowerBeamformer(config), []
    for block in blocks:
        if config.ofdm and truth.over_band is not None:
            cascaded, direct = truth.over_band(block, _whole_band(config))
        else:
            cascaded, direct = truth.in_block(block)
        # To the search for power, a frequency is just M more antennas.
        shape = cascaded.shape[-3:-1]
        cascaded = np.ascontiguousarray(cascaded, complex).reshape(-1, *cascaded.shape[-2:])
        direct = None if direct is None else direct.reshape(-1, shape[1])
        channel = np.zeros(cascaded.shape[:2], complex) + (0 if direct is None else direct)
        if with_surface:
            channel += cascaded @ beamformer.choose(Estimate(cascaded, direct=direct)).phases
        rates.append(water_filled_rate(channel.reshape(-1, *shape), noise_variance))
    return float(np.mean(rates))


def block_in_turn(config: LinkConfig, number: int) -> int:
    """Any few successive numbers give blocks from all over the frame."""
    return int(number * _GOLDEN_RATIO % 1 * config.frame.blocks)


def water_filled_rate(channels: Complex, noise: float) -> float:
    """The mean over (F, M, Q) channels, whose modes share a mean power of Q."""
    count, _, streams = channels.shape
    gains = np.sort(np.linalg.svd(channels, compute_uv=False).ravel() ** 2)[::-1]
    if not gains[0] > 0:
        return 0.0
    powers = water_filling(gains, noise, count * streams)
    return float(np.log2(1 + gains * powers / noise).sum() / count)


def _whole_band(config: LinkConfig) -> Real:
    """The middles of equal parts of the band, as shares of the symbol rate."""
    entries = config.arrays.bs_antennas * config.arrays.ue_antennas * config.elements
    count = min(max(_MOST_VALUES // entries, _FEWEST_FREQUENCIES), _MOST_FREQUENCIES)
    return (np.arange(count) + 0.5) / count - 0.5


class CapacityMeter:
    """Follows a running link at little cost: from one block, every few frames.

    Where a search is cheap, each of the first frames is measured in full.
    """

    def __init__(self, config: LinkConfig) -> None:
        self._config, self._frames, self._latest = config, 0, math.nan
        entries = config.arrays.bs_antennas * config.arrays.ue_antennas * config.elements
        entries *= len(_whole_band(config)) if config.ofdm else 1
        affordable = math.ceil(_SYMBOLS_AN_ENTRY * entries / FrameLayout(config).mean_length)
        self._frames_apart = max(_FEWEST_FRAMES_APART, affordable)

    def read(self, truth: FrameTruth | None, noise_variance: float | None) -> float:
        """Call it for each frame. Between two measurements, the earlier one stands."""
        number, since = divmod(self._frames, self._frames_apart)
        self._frames += 1
        if self._frames <= _FIRST_FRAMES and self._frames_apart == _FEWEST_FRAMES_APART:
            self._latest = frame_capacity(self._config, truth, noise_variance)
        elif not since:
            block = block_in_turn(self._config, number)
            self._latest = frame_capacity(self._config, truth, noise_variance, [block])
        return self._latest
