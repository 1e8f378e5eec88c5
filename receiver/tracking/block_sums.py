"""The sums over a block's symbols that tracking needs.

They work on *planes*: real rows over time. A complex row takes two planes, in-phase first. A row of
BPSK symbols takes one, so `axes` says how many each row has.
"""

from irs_link.arrays import Complex, Real
from irs_link.compiling.lanes import LANES, Floats, doubles, load, store, total
from irs_link.jit import inlined


@inlined
def split(blocks: Complex, k: int, first: int, planes: Real, row: int, antennas: int) -> float:
    """Copy block `k`, from symbol `first` on, into `planes` from `row` on. Returns that energy."""
    energy = doubles(0)
    for m in range(antennas):
        for t in range(0, planes.shape[1], LANES):
            real, imag = load(blocks, (k, m, first + t))
            store(planes, (row + 2 * m, t), real)
            store(planes, (row + 2 * m + 1, t), imag)
            # Read back, since the block's row may go on beyond the plane's end.
            real, imag = _read(planes, row + 2 * m, 2, t)
            energy += real * real + imag * imag
    return float(total(energy))


@inlined
def _read(planes: Real, row: int, axes: int, t: int) -> tuple[Floats, Floats]:
    return load(planes, (row, t)), load(planes, (row + 1, t)) if axes == 2 else doubles(0)


@inlined
def correlate(
    left: Real, left_row: int, left_axes: int, right: Real, right_row: int, right_axes: int
) -> complex:
    """Σ a·b* of the rows a and b that begin at those planes."""
    real = imag = doubles(0)
    for t in range(0, left.shape[1], LANES):
        a, b = _read(left, left_row, left_axes, t), _read(right, right_row, right_axes, t)
        real, imag = real + a[0] * b[0], imag + a[1] * b[0]
        if right_axes == 2:
            real, imag = real + a[1] * b[1], imag - a[0] * b[1]
    return complex(total(real), total(imag))


@inlined
def detector_inputs(
    data: Real, channel: Complex, precisions: Real, rows: int, axes: int, gram: Real, matched: Real
) -> None:
    """Wᴴ·W/σ² and Wᴴ·Y/σ² in real form, over the first `rows` antennas, each with its own 1/σ²."""
    streams = channel.shape[1]
    for q in range(streams):
        for other in range(streams):
            product = 0j
            for m in range(rows):
                product += channel[m, q].conjugate() * precisions[m] * channel[m, other]
            gram[q * axes, other * axes] = product.real
            if axes == 2:
                gram[2 * q + 1, 2 * other + 1] = product.real
                gram[2 * q, 2 * other + 1], gram[2 * q + 1, 2 * other] = -product.imag, product.imag
        for t in range(0, data.shape[1], LANES):
            real = imag = doubles(0)
            for m in range(rows):
                seen = _read(data, 2 * m, 2, t)
                cosine, sine = (
                    channel[m, q].real * precisions[m],
                    channel[m, q].imag * precisions[m],
                )
                real += cosine * seen[0] + sine * seen[1]
                imag += cosine * seen[1] - sine * seen[0]
            store(matched, (q * axes, t), real)
            if axes == 2:
                store(matched, (2 * q + 1, t), imag)
