"""The exponential and the logarithm in single precision, as plain arithmetic that vectorises."""

import math

import numpy as np
from numpy import float32, int32
from numpy.typing import NDArray

from irs_link.compiling.float_lanes import Floats, exponent_of, ldexp, lesser, nearest
from irs_link.jit import inlined

Singles = NDArray[float32]

_MANTISSA_BITS = 23
_ROOT_OF_HALF = int(float32(0.5**0.5).view(int32))
_LN_2 = float32(np.log(2))
# Beyond any LLR, yet a product of two such chances is still a normal number.
_MOST_HALVINGS = 50


@inlined
def single_decay(gap: float32, widest: float32) -> float32:
    """exp(−min(gap, widest)): to 1e-4 for a gap up to 10, and to 3% at 30."""
    u = (gap if gap < widest else widest) * float32(-1 / 64)
    value = float32(1 / 6) + u * float32(1 / 24)
    value = float32(1) + u * (float32(1) + u * (float32(0.5) + u * value))
    for _ in range(6):
        value *= value
    return value


@inlined
def single_log(value: float32) -> float32:
    """ln of a positive, normal `value`. It is m·2ᵉ with m near 1, whose ln is a short series."""
    pattern = float32(value).view(int32)
    exponent = int32(pattern - _ROOT_OF_HALF) >> _MANTISSA_BITS
    mantissa = int32(pattern - (exponent << _MANTISSA_BITS)).view(float32)
    return float32(_log_of_parts(mantissa, float32(int32(exponent))))


@inlined
def _log_of_parts(mantissa: Floats, exponent: Floats) -> Floats:
    z = (mantissa - float32(1)) / (mantissa + float32(1))
    square = z * z
    series = float32(2 / 3) + square * (float32(2 / 5) + square * float32(2 / 7))
    return exponent * _LN_2 + z * (float32(2) + square * series)


@inlined
def halve(times: Floats) -> Floats:
    """2^−times to 1e-4, for times ≥ 0. It is exactly 1 at 0, and stops at 2^−50."""
    power = 0 - lesser(times, _MOST_HALVINGS)
    whole = nearest(power)
    rest = power - whole
    return ldexp(1 + rest * (0.69328293 + rest * (0.24221097 + rest * 0.05500893)), whole)


@inlined
def logarithm(values: Floats) -> Floats:
    """`single_log` of lanes."""
    exponent = exponent_of(values * math.sqrt(2))
    return _log_of_parts(ldexp(values, 0 - exponent), exponent)
