"""The detectors' single-precision arithmetic, where it could go wrong."""

import numpy as np
import pytest

from irs_link.compiling.lanes import LANES, load, store
from irs_link.jit import kernel
from irs_link.phy.constellation import axis_levels
from receiver.detection.decisions import decide
from receiver.detection.exhaustive import exhaustive
from receiver.detection.single import logarithm, power_of_half
from receiver.detection.soft_detect import LLR_LIMIT
from tests.scenes import gaussian, real_form


@pytest.mark.parametrize(("modulation", "axes"), [("bpsk", 1), ("16qam", 2), ("64qam", 2)])
def test_decisions_follow_their_equations(rng, modulation, axes):
    levels, streams, length = axis_levels(modulation).copy(), 3, 37
    size, depth = streams * axes, int(np.log2(len(levels)))
    odds = np.exp(-40 * rng.random((2, size * depth, length)))
    odds[0, 0, 0] = odds[1, 0, 1] = 0
    channel, matched = rng.standard_normal((7, size)), rng.standard_normal((size, length))
    gram = channel.T @ channel
    llrs = np.empty((1, length, size * depth), np.float32)
    symbols, step = np.empty((1, streams, length), np.complex64), np.abs(levels).min()
    evm = decide(odds, gram, matched, step, axes, np.empty_like(matched), llrs, symbols, 0)

    with np.errstate(divide="ignore"):
        wanted = np.clip(np.log(odds[0]) - np.log(odds[1]), -LLR_LIMIT, LLR_LIMIT)
    np.testing.assert_allclose(llrs[0], wanted.T, atol=1e-5)
    decided = levels[2 ** np.arange(depth)[::-1] @ (wanted < 0).reshape(size, depth, length)]
    miss = (matched - gram @ decided) / (np.diag(gram)[:, None] + 1e-3)
    equalised = np.array([1, 1j])[:axes] @ (decided + miss).reshape(streams, axes, length)
    np.testing.assert_allclose(symbols[0], equalised, atol=1e-5)
    assert evm == pytest.approx(np.sqrt(np.sum(miss**2) / symbols.size))


def test_a_weak_mode_is_detected_beside_one_90_db_stronger(rng):
    levels, length = axis_levels("16qam").copy(), 50
    left, _, right = np.linalg.svd(gaussian(rng, 2, 2))
    channel, sent = real_form(left * [1e6, 30] @ right, "16qam"), rng.choice(levels, (4, length))
    seen = channel @ sent + 0.5**0.5 * rng.standard_normal((4, length))
    means, moments = np.empty((4, length)), np.empty((4, 4))
    odds = np.empty((2, 8, length), np.float32)
    exhaustive(channel.T @ channel, channel.T @ seen, levels, 2, means, moments, odds, True, True)
    np.testing.assert_allclose(means, sent, atol=1e-12)
    np.testing.assert_allclose(moments, sent @ sent.T, atol=1e-11)


@kernel
def halvings_and_logs(values, halved, logs):
    for t in range(0, len(values), LANES):
        store(halved, (t,), power_of_half(load(values, (t,))))
        store(logs, (t,), logarithm(load(values, (t,))))


def test_the_exponential_and_the_logarithm():
    values = np.geomspace(1e-12, 1e12, 10_001).astype(np.float32)
    halved, logs = np.empty((2, len(values)))
    halvings_and_logs(values, halved, logs)
    np.testing.assert_allclose(halved, 0.5 ** values.clip(0, 60), rtol=1.1e-4)
    np.testing.assert_allclose(logs, np.log(values.astype(float)), atol=4e-6)
