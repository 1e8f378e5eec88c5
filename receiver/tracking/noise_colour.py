"""Tells white noise from distortion that has passed through the channel with the signal.

The pulses' own interference, a transmitter's compression and phase noise give y = W·(x + e) + n.
Their covariance is σ²·I + ε·W·Wᴴ, so they spare a weak layer, which white noise would drown.
"""

import numpy as np

from irs_link.arrays import Complex

# Of ε·P/σ², for the signal's power P on an antenna, in steps of 2 dB.
_RATIOS = np.append(0, 10 ** np.arange(-1, 7, 0.2))
# In nats. White noise gains this much less than once in a thousand frames.
_SIGNIFICANT = 6.0
MOST_BLOCKS = 24


def coloured_share(channels: Complex, residuals: Complex, freedom: int) -> float:
    """The share of ε·W·Wᴴ in the power of (B, M, T) residuals, by maximum likelihood.

    `channels` is (B, M, Q), and each row of the residuals has `freedom` independent values.
    """
    antennas, unit = channels.shape[1], float(np.abs(residuals).max(initial=0))
    if not (unit and (size := float(np.abs(channels).max()))):
        return 0.0
    modes, gains, _ = np.linalg.svd(channels / size, full_matrices=False)
    along, residuals = modes.conj().mT @ residuals / unit, residuals / unit
    energies = np.vecdot(along, along).real
    beside = max(np.vdot(residuals, residuals).real - energies.sum(), 0.0)
    widths = 1 + np.outer(_RATIOS, gains**2 * (len(gains) * antennas / np.sum(gains**2)))
    white = (1 / widths) @ energies.ravel() + beside
    costs = freedom * (len(gains) * antennas * np.log(white) + np.log(widths).sum(axis=1))
    ratio = _RATIOS[costs.argmin()] if costs[0] - costs.min() > _SIGNIFICANT else 0.0
    return float(ratio / (1 + ratio))
