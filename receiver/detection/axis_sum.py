"""The sum of a Gaussian likelihood over the levels of one axis, in closed form.

Amplitudes are in units of the levels' spacing. The arithmetic is single precision and free of
library calls, so that a loop over time takes eight samples at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from irs_link.jit import inlined


class AxisShape(NamedTuple):
    gain: float32
    top: float32
    """The outermost level."""
    blurred: bool
    """Whether the levels merge into a plateau. Its cost is then two half parabolas."""
    inner_knee: float32
    outer_knee: float32
    slack: float32
    """The share of the gain that the inner parabola lacks."""


_BLURRED_GAIN = 2.5
# A fit to −ln of the normal distribution function: the knees, in deviations from the plateau's
# edge, and the share of the slack that the outer parabola takes up.
_INNER_KNEE, _OUTER_KNEE, _OUTER_SHARE = -1.7, 0.5, float32(0.76)
# The second nearest level counts until its cost is 4.2 above that of the nearest.
_PER_REACH = float32(1 / 4.2)
_ZERO, _HALF, _ONE, _LOG_FOUR = float32(0), float32(0.5), float32(1), float32(math.log(4))


@inlined
def axis_shape(gain: float, width: int) -> AxisShape:
    """For `width` levels."""
    blurred, edge = gain < _BLURRED_GAIN, 0.5 * width
    # Separate levels have a sharper edge than a uniform spread over them.
    variance = 0.5 / gain - (1 / 24 if blurred else 0.0)
    deviation, mean_square = math.sqrt(variance), edge * edge / 3.0
    return AxisShape(
        float32(0.5 / variance),
        float32(edge - 0.5),
        blurred,
        float32(max(edge + _INNER_KNEE * deviation, 0.0)),
        float32(edge + _OUTER_KNEE * deviation),
        float32(min(mean_square / (mean_square + variance), 0.5)),
    )


@inlined
def sum_over_axis(seen: float32, shape: AxisShape) -> tuple[float32, float32, float32]:
    """−ln Σ exp(−gain·(seen − level)²) up to a constant, and the level's mean and variance."""
    gain, top, blurred, inner_knee, outer_knee, slack = shape
    size = np.abs(seen)
    if blurred:
        inside = size if size < inner_knee else inner_knee
        inner, outer = size - inside, size - outer_knee if size > outer_knee else _ZERO
        cost = (_ONE - slack) * inner * inner + slack * _OUTER_SHARE * outer * outer
        mean = inside + slack * (inner - _OUTER_SHARE * outer)
        slope = slack * (_ONE - _OUTER_SHARE) if size > outer_knee else slack
        slope = _ONE if size < inner_knee else slope
        return gain * cost, np.copysign(mean, seen), slope * (_HALF / gain)
    nearest = np.floor(size) + _HALF
    nearest = nearest if nearest < top else top
    miss = size - nearest
    toward = _ONE if (miss > _ZERO) & (size < top) else -_ONE
    closeness = _ONE - (_ONE - toward * (miss + miss)) * (gain * _PER_REACH)
    closeness = closeness if closeness > _ZERO else _ZERO
    # These powers stand for 1/(1 + exp(gap)) and ln(1 + exp(−gap)).
    chance = _HALF * closeness * closeness
    cost = gain * miss * miss - _LOG_FOUR * chance * closeness
    return cost, np.copysign(nearest + chance * toward, seen), chance * (_ONE - chance)
