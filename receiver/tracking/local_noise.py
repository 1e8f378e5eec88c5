"""Where a block's data is noisier than its pilots were, so that its LLRs would be too sure.

That is left of a burst, a switch of the surface, or motion that no second fit has followed.
"""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real

_DEVIATIONS = 5.0
# Values to average for a level: enough to be sure of it, and few enough for a short burst.
_POOLED = 12
# Wrong decisions leave less than the noise, by up to these factors, which are reached at this
# predicted BER. All were fitted to the envelope's links. A switch misleads more than noise does.
_HIDDEN, _HIDDEN_BY_A_SWITCH, _BLURRED = 2.0, 6.0, 0.02


def suspect_blocks(config: LinkConfig, excesses: Real) -> Real:
    """The numbers of those whose residual over the noise is too high, alone or over their band."""
    subcarriers = config.data_subcarriers if len(excesses) % config.data_subcarriers == 0 else 1
    freedom = config.arrays.bs_antennas * config.frame.data_symbols * subcarriers
    levels = excesses.reshape(-1, subcarriers).mean(axis=1) if subcarriers > 1 else excesses
    return np.flatnonzero((levels > 1.1 + _DEVIATIONS * freedom**-0.5).repeat(subcarriers))


def extra_noise(config: LinkConfig, residuals: Complex, usual: Real) -> Real:
    """(B, Td) beyond the `usual` (B, 1), from (B, M, Td) residuals nearby in time or frequency."""
    powers, width = np.mean(np.abs(residuals) ** 2, axis=1), -(-_POOLED // residuals.shape[1])
    if config.data_subcarriers > 1:
        levels = _moving_mean(powers.T, min(4 * width, len(powers))).T
    else:
        levels = _moving_mean(powers, min(width, powers.shape[1]))
    return np.asarray(np.where(levels > 2 * usual, levels - usual, 0))


def allow_for_wrong_decisions(sizes: Real, may_switch: bool) -> Real:
    """Lower the (B, Td, bits) magnitudes of LLRs that rest on `extra_noise`. The rest are inf."""
    errors, counts = (
        np.sum(1 / (1 + np.exp(sizes.clip(max=50))), axis=(1, 2)),
        np.isfinite(sizes).sum(axis=(1, 2)),
    )
    most = _HIDDEN_BY_A_SWITCH if may_switch else _HIDDEN
    hidden = 1 + (most - 1) * np.minimum(errors / (_BLURRED * counts + 1e-9), 1)
    return np.asarray(sizes / hidden[:, None, None])


def _moving_mean(values: Real, width: int) -> Real:
    sums = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
    means = (sums[:, width:] - sums[:, :-width]) / width
    return np.pad(means, ((0, 0), ((width - 1) // 2, width // 2)), "edge")
