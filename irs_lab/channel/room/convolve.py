"""A filter whose taps move in straight lines from knot to knot."""

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.compiling.lanes import LANES, load, singles, store
from irs_link.jit import inlined, long_kernel

# Few enough that they stay in the fastest cache while all taps pass over them.
_STRETCH = 512


@inlined
def _filter(planes: Real, taps: Complex, m: int, count: int, row: Complex) -> None:
    """Antenna `m`'s first `count` outputs. `taps` (2, L, M, Q) are those at the two knots."""
    lags = taps.shape[1]
    for t in range(0, count, LANES):
        real = imag = other_real = other_imag = singles(0)
        for lag in range(lags):
            for q in range(taps.shape[3]):
                at, tap = t + lags - 1 - lag, taps[0, lag, m, q]
                x, y = load(planes, (q, 0, at)), load(planes, (q, 1, at))
                real, imag = (
                    real + (tap.real * x - tap.imag * y),
                    imag + (tap.real * y + tap.imag * x),
                )
                change = taps[1, lag, m, q] - tap
                x, y = load(planes, (q, 2, at)), load(planes, (q, 3, at))
                other_real += change.real * x - change.imag * y
                other_imag += change.real * y + change.imag * x
        store(row, (t,), (real + other_real, imag + other_imag))


@long_kernel
def convolve(
    sent: Complex, taps: Complex, edges: Integers, into_knot: int, knot: int, out: Complex
) -> None:
    """out[t + l] += taps[span, ·, l]·sent[t] for edges[span] ≤ t < edges[span + 1].

    `taps` is (spans, knots, L, M, Q), and is interpolated between knots `knot` samples apart.
    Sample 0 lies `into_knot` samples after the first.
    """
    _, _, lags, antennas, streams = taps.shape
    # I and Q of a stretch, then both times the way to the next knot, with zeros on either side.
    planes = np.zeros((streams, 4, _STRETCH + 2 * lags + LANES), np.float32)
    row = np.empty(_STRETCH + lags + LANES, np.complex64)
    for span in range(len(taps)):
        first = edges[span]
        while first < edges[span + 1]:
            index, rest = divmod(first + into_knot, knot)
            count = min(edges[span + 1] - first, knot - rest, _STRETCH)
            for q in range(streams):
                for t in range(count + lags - 1):
                    value = sent[first + t, q] if t < count else np.complex64(0)
                    later, at = np.float32((rest + t) / knot), lags - 1 + t
                    planes[q, 0, at], planes[q, 1, at] = value.real, value.imag
                    planes[q, 2, at], planes[q, 3, at] = value.real * later, value.imag * later
            for m in range(antennas):
                _filter(planes, taps[span, index : index + 2], m, count + lags - 1, row)
                for t in range(count + lags - 1):
                    out[first + t, m] += row[t]
            first += count
