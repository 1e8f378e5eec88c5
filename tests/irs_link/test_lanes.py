"""Lanes against NumPy, and at the ends of rows, where a slip would touch other memory."""

import numpy as np
import pytest

from irs_link.compiling import lanes as lanes
from irs_link.jit import kernel
from tests.scenes import gaussian

LENGTHS = [1, lanes.LANES - 1, lanes.LANES, 2 * lanes.LANES + 3]


@kernel
def copy_middle_row(source, target):
    for t in range(0, source.shape[1], lanes.LANES):
        lanes.store(target, (1, t), lanes.load(source, (1, t)))


@kernel
def compute(rows, columns):
    summed, kept = lanes.doubles(0), lanes.scratch(2, lanes.doubles(0))
    for t in range(0, rows.shape[1], lanes.LANES):
        kept[0], kept[1] = lanes.load(rows, (0, t)), lanes.load(rows, (1, t))
        a, b = kept[0], kept[1]
        summed += a
        mixed = lanes.if_negative(a, lanes.lesser(a, b), 2 / lanes.greater(abs(b), 0.5))
        lanes.store_down(columns, (t, 1), mixed * 3 - lanes.nearest(5 * b))
    return lanes.total(summed)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("kinds", [(float, np.float32), (np.complex64, complex)])
def test_a_copy_ends_with_its_row(rng, length, kinds):
    values = gaussian(rng, 3, length)
    source = (values.real if kinds[0] is float else values).astype(kinds[0])
    target = np.full(source.shape, 7, kinds[1])
    copy_middle_row(source, target)
    assert np.array_equal(target[1], source[1].astype(kinds[1]))
    assert (target[::2] == 7).all()


@pytest.mark.parametrize("length", LENGTHS)
def test_arithmetic_and_columns(rng, length):
    (a, b), room = (rows := rng.standard_normal((2, length))), np.zeros((length + 1, 3))
    assert compute(rows, room[:-1]) == pytest.approx(a.sum())
    mixed = np.where(a < 0, np.minimum(a, b), 2 / np.maximum(abs(b), 0.5))
    np.testing.assert_allclose(room[:-1, 1], mixed * 3 - np.rint(5 * b))
    assert np.count_nonzero(room) == length
