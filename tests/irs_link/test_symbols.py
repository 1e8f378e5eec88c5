import numpy as np
import pytest

from irs_link.phy.constellation import constellation, modulate, pam_levels
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import PERIOD, frame_bits, prbs
from tests.scenes import configure


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam", "256qam"])
def test_constellations_are_gray_and_of_unit_power(modulation):
    points = constellation(modulation)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(np.isclose(distance, distance.min()))
    assert (np.bitwise_count(first ^ second) == 1).all()


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 5])
def test_levels_follow_ts_38_211(bits):
    signs = 1 - 2 * (np.arange(1 << bits) >> np.arange(bits)[::-1, None] & 1)
    nested = 1
    for position in range(bits - 1, 0, -1):
        nested = 2 ** (bits - position) - signs[position] * nested
    np.testing.assert_allclose(pam_levels(bits), signs[0] * nested / ((4**bits - 1) / 3) ** 0.5)


def test_bits_fill_one_instant_at_a_time():
    symbols = modulate(np.array([0, 0, 0, 1, 1, 0, 1, 1], np.uint8), "qpsk", 2)
    np.testing.assert_allclose(symbols * 2**0.5, [[1 + 1j, -1 + 1j], [1 - 1j, -1 - 1j]])


@pytest.mark.parametrize(("streams", "length"), [(1, 1), (2, 16), (3, 4), (3, 7), (4, 6)])
def test_pilots_are_orthogonal(streams, length):
    pilots = pilot_matrix(streams, length)
    np.testing.assert_allclose(pilots @ pilots.conj().T, length * np.eye(streams), atol=1e-12)


def test_prbs_follows_its_polynomial_across_the_wrap():
    bits = prbs(0, PERIOD + 100)
    assert (bits[23:] == bits[:-23] ^ bits[5:-18]).all()
    assert bits[:PERIOD].sum() == 1 << 22


def test_frames_continue_the_sequence():
    joined = np.concatenate([frame_bits(configure(), frame).ravel() for frame in (7, 8)])
    assert (joined == prbs(7 * 480, 960)).all()
