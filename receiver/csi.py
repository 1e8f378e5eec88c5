"""Channel state information (CSI): W over a frame's blocks, and the variance of its error."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Flags, Real
from irs_link.jit import kernel
from receiver.linalg import power


class Csi(NamedTuple):
    """For B blocks. Time t runs in block lengths from the middle of each block's pilots, and

    W(t) = (estimate + t·slope)·exp(j·rotation·t).
    """

    valid: Flags
    """(B,). The rest means nothing for any other block."""
    estimate: Complex
    """(B, M, Q)."""
    slope: Complex
    """(B, M, Q)."""
    rotation: float
    """What is left of the carrier frequency offset (CFO), in radians a block."""
    error_variance: Real
    """(B, Q): of each entry in that column of `estimate`."""
    noise_variance: float
    distortion: float = 0.0
    """Any other white error, over the signal's power: from motion, say, or the converter."""
    layer_distortion: float = 0.0
    """Error that comes through W with each layer, over its power: the square of a transmit EVM."""
    correlation: float | None = None
    """|ρ| from block to block."""
    changes: Complex | None = None
    """(2, B, M, Q): how W has changed by the next block, in a jump and along its trend."""
    block_rotation: float = 0.0
    """From block to block. `slope` and `rotation` are the shares of these that act within one."""

    def at(self, time: Real | float, block: Real | slice = slice(None)) -> Complex:
        """(..., M, Q) at one `time` in each of these blocks."""
        time = np.asarray(time)[..., None, None]
        moved = self.estimate[block] + time * self.slope[block]
        return np.asarray(moved * np.exp(1j * self.rotation * time))

    def signal_power(self, amplitudes: Real) -> Real:
        """(B,) on each antenna, from layers of these (Q,) amplitudes."""
        return _powers(self.estimate, self.error_variance, amplitudes, 0.0, 0.0, 1.0)

    def disturbance(self, amplitudes: Real) -> Real:
        """(B,) the variance of all white errors in a data symbol. Infinite where not `valid`."""
        shares = self.noise_variance, 1.0, float(self.distortion)
        variance = _powers(self.estimate, self.error_variance, amplitudes, *shares)
        return np.where(self.valid, variance, np.inf)


@kernel
def _powers(
    estimate: Complex,
    errors: Real,
    amplitudes: Real,
    noise: float,
    of_error: float,
    of_signal: float,
) -> Real:
    """(B,): `noise`, plus these shares of what W's error and the signal bring to an antenna."""
    count, antennas, streams = estimate.shape
    powers = np.full(count, noise)
    for b in range(count):
        for q in range(streams):
            gain = of_error * errors[b, q]
            for m in range(antennas):
                gain += of_signal * power(estimate[b, m, q]) / antennas
            powers[b] += gain * amplitudes[q] * amplitudes[q]
    return powers


def symbol_times(pilot_symbols: int, block_symbols: int) -> Real:
    """The time t of each symbol of a block."""
    return (np.arange(block_symbols) - pilot_symbols / 2 + 0.5) / block_symbols
