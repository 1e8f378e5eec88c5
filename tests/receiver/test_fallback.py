"""Where training cannot tell misfit from noise, the paths must not lose to least squares."""

import numpy as np
import pytest

from irs_lab.channel import Emulator
from receiver import Receiver
from receiver.estimation.least_squares import LeastSquares
from tests.against_least_squares import gains_over_least_squares
from tests.scenes import configure
from transmitter import Transmitter

RICIAN = {"channel__model": "rician"}
SHAPED = {"waveform__samples_per_symbol": 2}


def link(m=1, q=1, snr_db=40, **keys):
    return configure(m, q, algorithm="enhanced", channel__snr_db=snr_db, **keys)


@pytest.mark.parametrize(
    ("config", "degrees"),
    [
        (link(), 20),
        (link(4, 1), 20),
        (link(channel__model="rayleigh"), 0),
        (link(1, 2, **RICIAN, channel__bs_correlation=0, channel__ue_correlation=0), 0),
        (link(**RICIAN, channel__element_correlation=0.8, channel__bs_correlation=0), 0),
        (link(2, 2, **RICIAN, irs__group_rows=2, irs__group_cols=2), 0),
        (link(**RICIAN, **SHAPED, channel__rician_k_db=25), 0),
    ],
)
def test_no_frame_is_worse_than_least_squares(config, degrees):
    assert gains_over_least_squares([config] * 8, 6, degrees).min() > -0.5


def test_a_sparse_scene_gains_once_blocks_or_a_few_frames_show_the_noise():
    closed, alone = gains_over_least_squares([link(snr_db=30)] * 12, 6)
    assert [closed[0], *alone[:2]] == pytest.approx([0] * 3, abs=1e-9)
    assert closed[1:].min() > 5
    assert alone[4:].min() > 5


@pytest.mark.parametrize(
    "keys", [SHAPED, {"irs__hold_symbols": 2}, {"frame__training_symbols": 64}]
)
def test_a_preamble_long_slots_or_spare_patterns_serve_the_first_frame(keys):
    assert gains_over_least_squares([link(snr_db=10, **keys)] * 20, 1)[0, 0] > 2


@pytest.mark.parametrize("bits", [None, 1])
def test_spare_patterns_show_the_noise(bits):
    config = link(
        3, 2, 10, frame__training_symbols=256, frame__direct_path=True, irs__phase_bits=bits
    )
    emulator, least_squares = Emulator(config), LeastSquares(config)
    samples = np.ascontiguousarray(emulator.training(Transmitter(config).training()), complex)
    sounding = least_squares.sound(samples)
    noise = least_squares.spare_noise(sounding.channels) * sounding.averaged
    assert noise == pytest.approx(emulator.channel.noise_variance, rel=0.15)


def test_a_level_far_over_what_the_paths_leave_is_not_believed():
    config = link(**RICIAN)
    samples = np.ascontiguousarray(
        Emulator(config).training(Transmitter(config).training()), complex
    )
    receiver = Receiver(config)
    receiver.noise_hint = 1e3
    estimate = receiver.train(samples)
    np.testing.assert_allclose(estimate.cascaded, LeastSquares(config).estimate(samples))
