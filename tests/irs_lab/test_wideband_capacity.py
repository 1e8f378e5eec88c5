"""The capacity of an OFDM link."""

import numpy as np
import pytest

from irs_lab.channel.capacity import frame_capacity
from irs_lab.channel.interface import FrameTruth
from irs_link import LinkConfig

ONE_ANTENNA = LinkConfig().replace(
    {"waveform.subcarriers": 64, "arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
)


def truth_of(response):
    """Every element has the same `response(frequencies)`, so that in phase they add up to it."""

    def over_band(_block, frequencies):
        return np.multiply.outer(response(frequencies), np.ones((1, 1, 32)) / 32) + 0j, None

    carrier = over_band(0, np.zeros(1))[0][0]
    return FrameTruth(carrier, carrier, in_block=lambda _: (carrier, None), over_band=over_band)


def test_a_flat_band_loses_nothing_to_guards_or_prefix():
    assert frame_capacity(ONE_ANTENNA, truth_of(np.ones_like), 0.1) == pytest.approx(np.log2(11))


def test_the_power_of_a_dead_half_goes_to_the_other():
    half = truth_of(lambda frequencies: 1.0 * (frequencies > 0))
    assert frame_capacity(ONE_ANTENNA, half, 0.1) == pytest.approx(np.log2(21) / 2)


def test_one_state_serves_the_band():
    def over_band(_block, frequencies):
        cascaded = np.zeros((len(frequencies), 1, 1, 32), complex)
        cascaded[:, 0, 0, 0], cascaded[:, 0, 0, 1] = 1, np.where(frequencies < 0.25, 1, -1)
        return cascaded, None

    truth = truth_of(np.ones_like)
    truth.over_band = over_band
    assert frame_capacity(ONE_ANTENNA, truth, 1.0) == pytest.approx(0.75 * np.log2(1 + 4 / 0.75))
