"""The paper's receiver: its factors, and its accuracy over many geometries."""

from itertools import islice

import numpy as np
import pytest

from irs_lab.channel import Emulator, inform_receiver
from irs_lab.simulation import run_frames
from irs_link.surface.steering import line_steering
from receiver import Receiver
from receiver.estimation.least_squares import LeastSquares
from tests.scenes import configure, decibels, nmse, separated_fading
from transmitter import Transmitter


def train_on(config, fading, frames, receiver=None):
    emulator, receiver = Emulator(config, 0, fading), receiver or Receiver(config)
    for _ in range(frames):
        truth = emulator.next_frame()
        estimate = receiver.train(emulator.training(Transmitter(config).training()))
    return estimate, truth


@pytest.mark.parametrize("angles_given", [False, True])
def test_factors_are_the_true_ones(rng, angles_given):
    config = configure(5, 3, 3, 2, 4, 6, channel__snr_db=np.inf)
    fading = separated_fading(config, rng)
    if angles_given:
        config = config.replace({"receiver.bs_angles_deg": np.degrees(fading.geometry.bs_angles)})
    estimate, truth = train_on(config, fading, 3)
    factors = estimate.factors
    for found, angles in (
        (factors.bs_steering, fading.geometry.bs_angles),
        (factors.ue_steering, fading.geometry.ue_angles),
    ):
        true = line_steering(len(found), np.pi * np.cos(angles))
        assert np.abs(found[:, :, None] - true[:, None]).max(axis=0).min(axis=0).max() < 1e-4
    np.testing.assert_allclose(np.abs(factors.irs_departure), 1, atol=1e-3)
    np.testing.assert_allclose(np.abs(factors.irs_arrival), 1, atol=1e-3)
    g = factors.bs_steering * factors.bs_gains[-1] @ factors.irs_departure.conj().T
    h = factors.irs_arrival * factors.ue_gains[-1] @ factors.ue_steering.conj().T
    assert nmse(g[:, None] * h.T, truth.cascaded) < 1e-8
    phases = estimate.feedback.phases
    assert nmse(factors.block_gains(truth.effective(phases)[0], phases), factors.gains[-1]) < 1e-8


@pytest.mark.parametrize("sizes", [(2, 2, 3, 2), (3, 2, 2, 3), (2, 2, 1, 3)])
def test_more_paths_than_antennas(rng, sizes):
    config = configure(*sizes, channel__snr_db=np.inf)
    for frames in (1, 2, 5):
        estimate, truth = train_on(config, separated_fading(config, rng), frames)
        assert nmse(estimate.cascaded, truth.cascaded) < 1e-9


def test_a_new_geometry_is_found_within_a_window():
    config = configure(4, 3, channel__snr_db=60)
    receiver = Receiver(config)
    for seed in range(20):
        estimate, truth = train_on(config, Emulator(config, seed).fading, 2, receiver)
        assert nmse(estimate.cascaded, truth.cascaded) < 1e-4


def test_coinciding_paths_stay_finite():
    config = configure(receiver__bs_angles_deg=[0, 180])
    for frame in islice(run_frames(config), 3):
        assert np.isfinite(frame.estimate.cascaded).all()
        assert np.isfinite(frame.found.symbols).all()


@pytest.mark.parametrize(("sizes", "gain_db"), [((2, 2, 2, 2), 1.5), ((6, 4, 3, 2), 5.0)])
def test_parkron_beats_least_squares(sizes, gain_db):
    config = configure(*sizes, channel__snr_db=10)
    pilots, ours, plain = Transmitter(config).training(), [], []
    for seed in range(400):
        emulator, receiver = Emulator(config, seed), Receiver(inform_receiver(config, seed))
        for _ in range(2):
            truth = emulator.next_frame().cascaded
            samples = np.array(emulator.training(pilots), complex, order="C")
            estimate = receiver.train(samples)
        ours.append(nmse(estimate.cascaded, truth))
        plain.append(nmse(LeastSquares(config).estimate(samples), truth))
    assert decibels(plain) - decibels(ours) >= gain_db


def test_repeated_data_error_rate():
    config = configure(channel__snr_db=10, channel__training_snr_db=30, frame__repeat_data=True)
    frames = [next(islice(run_frames(config, seed), 1, None)) for seed in range(1000)]
    assert np.mean([frame.found.bits != frame.sent_bits for frame in frames]) <= 0.07
