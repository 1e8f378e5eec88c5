"""The detectors' single-precision arithmetic, where it could go wrong."""

import numpy as np
import pytest

from irs_link.phy.constellation import axis_levels
from receiver.detection.decisions import decide
from receiver.detection.exhaustive import exhaustive
from receiver.detection.soft_detect import LLR_LIMIT


@pytest.mark.parametrize(("modulation", "axes"), [("bpsk", 1), ("16qam", 2), ("64qam", 2)])
def test_decisions_follow_their_equations(rng, modulation, axes):
    levels, streams, length = axis_levels(modulation).copy(), 3, 37
    size, depth = streams * axes, int(np.log2(len(levels)))
    odds = np.exp(-40 * rng.random((2, size * depth, length)))
    odds[0, 0, 0] = odds[1, 0, 1] = 0
    channel, matched = rng.standard_normal((7, size)), rng.standard_normal((size, length))
    gram = channel.T @ channel
    bits, llrs = np.empty(odds[0].size, np.uint8), np.empty(odds[0].size, np.float32)
    symbols = np.empty((streams, length), np.complex64)
    evm = decide(odds, gram, matched, levels, bits, llrs, symbols)

    with np.errstate(divide="ignore"):
        wanted = np.clip(np.log(odds[0]) - np.log(odds[1]), -LLR_LIMIT, LLR_LIMIT)
    np.testing.assert_allclose(llrs, wanted.T.ravel(), atol=1e-5)
    np.testing.assert_array_equal(bits, wanted.T.ravel() < 0)
    decided = levels[2 ** np.arange(depth)[::-1] @ (wanted < 0).reshape(size, depth, length)]
    miss = (matched - gram @ decided) / (np.diag(gram)[:, None] + 1e-3)
    equalised = np.array([1, 1j])[:axes] @ (decided + miss).reshape(streams, axes, length)
    np.testing.assert_allclose(symbols, equalised, atol=1e-5)
    assert evm == pytest.approx(np.sqrt(np.sum(miss**2) / symbols.size))


def test_a_weak_mode_is_detected_beside_one_90_db_stronger(rng):
    levels, length = axis_levels("16qam").copy(), 50
    left, _, right = np.linalg.svd(rng.standard_normal((4, 4)))
    channel, sent = left * [1e6, 30, 30, 30] @ right, rng.choice(levels, (4, length))
    seen = channel @ sent + 0.5**0.5 * rng.standard_normal((4, length))
    means, moments, odds = np.empty((4, length)), np.empty((4, 4)), np.empty((2, 8, length))
    exhaustive(channel.T @ channel, channel.T @ seen, levels, means, moments, odds)
    np.testing.assert_allclose(means, sent, atol=1e-5)
