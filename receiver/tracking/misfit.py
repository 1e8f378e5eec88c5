"""Tells the blocks that one W and one noise level do not explain, at little cost to the others."""

import math

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel
from receiver.detection.soft_detect import smallest
from receiver.linalg import power
from receiver.tracking.learning import LEAST_DISTORTION, NOISE, NOISE_SAMPLES

_DEVIATIONS = 5.0
# A level that rests on few samples may itself be far off, so its jump must be greater.
_NOISE_JUMP, _FEW_SAMPLES = 2.0, 100.0


@inlined
def noise_jumped(learnt: Real, noise_before: float, samples_before: float, signal: float) -> bool:
    """Whether a block of this `signal` power has overturned a noise level that was known."""
    if not samples_before:
        return False
    usual = noise_before + LEAST_DISTORTION * signal
    return bool(learnt[NOISE] > (_NOISE_JUMP + _FEW_SAMPLES / samples_before) * usual)


@inlined
def misfits(learnt: Real, left: float, freedom: int, signal: float) -> bool:
    """Whether the energy `left` in `freedom` complex samples is not that of the noise.

    Distortion follows the signal, so it may be in this block, in the earlier ones, or in both.
    """
    margin = 1.0 + _DEVIATIONS * math.sqrt(1.0 / freedom + 1.0 / (learnt[NOISE_SAMPLES] + 1.0))
    level, distortion = left / freedom, LEAST_DISTORTION * signal
    return bool(max(level, learnt[NOISE]) > margin * (min(level, learnt[NOISE]) + distortion))


@kernel
def endangers(block: Complex, channel: Complex, symbols: Complex, levels: Real, axes: int) -> bool:
    """Whether any residual comes near to half the distance between two received vectors.

    At a high SNR a slight drift stands out of the noise long before it can cost a bit.
    """
    antennas, streams = channel.shape
    nearest, step = math.inf, smallest(levels)
    top = (len(levels) - 1) * step
    for q in range(streams):
        for other in range(q + 1):
            own, theirs, overlap = 0.0, 0.0, 0j
            for m in range(antennas):
                own += power(channel[m, q])
                theirs += power(channel[m, other])
                overlap += channel[m, q] * channel[m, other].conjugate()
            cancelled = max(abs(overlap.real), abs(overlap.imag) * (axes - 1))
            nearest = min(nearest, own if other == q else own + theirs - 2.0 * cancelled)
    first = block.shape[1] - symbols.shape[1]
    # The next block's pulses reach into the last few, and no fit mends those.
    for t in range(symbols.shape[1] - min(symbols.shape[1] // 16, 3)):
        left = 0.0
        for m in range(antennas):
            miss = block[m, first + t]
            for q in range(streams):
                real = _decided(symbols[q, t].real, step, top)
                imag = _decided(symbols[q, t].imag, step, top) * (axes - 1)
                miss -= channel[m, q] * complex(real, imag)
            left += power(miss)
        if left > 0.5 * nearest * step * step:
            return True
    return False


@inlined
def _decided(value: float, step: float, top: float) -> float:
    """The nearest odd multiple of `step`, up to `top`."""
    return math.copysign(min((2.0 * math.floor(abs(value) * 0.5 / step) + 1.0) * step, top), value)
