"""Where a block's data is noisier than its pilots were, so that its LLRs would be too sure.

That is left of a burst, a switch of the surface, or motion that no second fit has followed.
"""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.constellation import modulate
from receiver.results import Detection

_DEVIATIONS = 5.0
# Values to average for a level: enough to be sure of it, and few enough for a short burst.
_POOLED = 12


def suspect_blocks(config: LinkConfig, excesses: Real) -> Real:
    """The numbers of those whose residual over the noise is too high, alone or over their band."""
    subcarriers = config.data_subcarriers if len(excesses) % config.data_subcarriers == 0 else 1
    freedom = config.arrays.bs_antennas * config.frame.data_symbols * subcarriers
    levels = excesses.reshape(-1, subcarriers).mean(axis=1) if subcarriers > 1 else excesses
    return np.flatnonzero((levels > 1.1 + _DEVIATIONS * freedom**-0.5).repeat(subcarriers))


def local_noise(config: LinkConfig, blocks: Complex, found: Detection, chosen: Real) -> Real:
    """(chosen, Td): the variance about each decision, from its neighbours in time or frequency."""
    antennas, streams, _ = config.channel_shape
    decided = modulate(found.bits[chosen], config.modulation, streams)
    left = blocks[chosen, :, config.frame.pilot_symbols :] - found.channel[chosen] @ decided
    powers = np.where(found.valid[chosen, None], np.mean(np.abs(left) ** 2, axis=1), 0)
    width, length = -(-_POOLED // antennas), powers.shape[1]
    if config.data_subcarriers > 1:
        return _moving_mean(powers.T, min(4 * width, len(powers))).T
    return _moving_mean(powers, min(width, length))


def _moving_mean(values: Real, width: int) -> Real:
    sums = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
    means = (sums[:, width:] - sums[:, :-width]) / width
    return np.pad(means, ((0, 0), ((width - 1) // 2, width // 2)), "edge")
