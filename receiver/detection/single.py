"""The exponential and the logarithm in single precision, as plain arithmetic that vectorises."""

import numpy as np
from numpy import float32, int32
from numpy.typing import NDArray

from irs_link.jit import inlined

Singles = NDArray[float32]

_MANTISSA_BITS = 23
_ROOT_OF_HALF = int(float32(0.5**0.5).view(int32))
_LN_2 = float32(np.log(2))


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
    z = (mantissa - float32(1)) / (mantissa + float32(1))
    square = z * z
    series = float32(2 / 3) + square * (float32(2 / 5) + square * float32(2 / 7))
    return float32(int32(exponent)) * _LN_2 + z * (float32(2) + square * series)
