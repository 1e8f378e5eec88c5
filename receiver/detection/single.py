"""The exponential and the logarithm in single precision, as plain arithmetic that vectorises."""

import math

from numpy import float32
from numpy.typing import NDArray

from irs_link.compiling.lanes import Floats, exponent_of, greater, ldexp, lesser, nearest
from irs_link.jit import inlined

Singles = NDArray[float32]

# Beyond any LLR, yet a product of two such chances is still a normal number.
_MOST_HALVINGS = 60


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
def limited(values: Floats, least: float, most: float) -> Floats:
    return lesser(greater(values, least), most)


@inlined
def power_of_half(times: Floats) -> Floats:
    """2^−times to 1e-4, for times ≥ 0. It is exactly 1 at 0, and stops at 2^−60."""
    power = 0 - lesser(times, _MOST_HALVINGS)
    whole = nearest(power)
    rest = power - whole
    return ldexp(1 + rest * (0.69328293 + rest * (0.24221097 + rest * 0.05500893)), whole)


@inlined
def logarithm(values: Floats) -> Floats:
    """ln of positive, normal singles. Each is m·2ᵉ with m near 1, whose ln is a short series."""
    exponent = exponent_of(values * math.sqrt(2))
    mantissa = ldexp(values, 0 - exponent)
    z = (mantissa - 1) / (mantissa + 1)
    square = z * z
    return exponent * math.log(2) + z * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
