"""The enhanced receiver's behaviour, and its accuracy over many geometries."""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest

from irs_controller import quantise
from irs_lab.channel import Emulator
from irs_lab.simulation import run_frames
from irs_lab.studies import METHODS, Study, grid, run_study
from irs_link import Feedback, LinkConfig
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from tests.scenes import configure, miscalibrated, nmse, scattered_links, separated_fading
from transmitter import Transmitter

SNR = "channel.snr_db"
FIRST_STAGE = {name: replace(METHODS[name], tracker=None) for name in ("ls", "enhanced")}


def enhanced(*sizes, **keys):
    return configure(*sizes, algorithm="enhanced", **keys)


def column(name, config, axes, receivers, runs=400, frames=2):
    """(points, receivers)."""
    rows = run_study(Study(config, grid(axes), receivers, runs, frames), workers=1)
    return np.reshape([row[name] for row in rows], (-1, len(receivers)))


def test_it_is_the_default():
    assert LinkConfig.load().receiver.algorithm == "enhanced"


def test_second_frame_is_ten_decibels_better_than_least_squares():
    plain, ours = column("nmse_cascaded_db", enhanced(), {SNR: [10, 30]}, FIRST_STAGE).T
    assert (plain - ours >= 10).all()


def test_short_training_matches_full_least_squares():
    config, key = enhanced(channel__snr_db=20), "frame.training_symbols"
    ours, plain = ({name: FIRST_STAGE[name]} for name in ("enhanced", "ls"))
    short = column("nmse_cascaded_db", config, {key: [16]}, ours, 60, 12)
    assert short <= column("nmse_cascaded_db", config, {key: [64]}, plain, 60, 12)


def test_error_rates():
    config = enhanced(channel__training_snr_db=30)
    ((precoded,),) = column("ber", config, {SNR: [10]}, ["enhanced"])
    assert precoded <= 0.003
    config = config.replace({"receiver.precoding": False})
    ours = column("ber", config, {SNR: [0, 10, 20]}, ["enhanced"], 1000)
    assert ours[1] <= 0.023
    assert (
        ours <= column("ber", config, {SNR: [-1, 9, 19]}, ["enhanced-true-channel"], 1000)
    ).all()


@pytest.mark.parametrize("degrees", [0, 20])
@pytest.mark.parametrize("scene", [{}, {"m": 4, "q": 3, "spacing": 0.35}])
def test_other_scenes_are_never_worse_than_least_squares(tmp_path, rng, scene, degrees):
    g, h = scattered_links(rng, **scene)
    np.savez(tmp_path / "scene.npz", G=miscalibrated(rng, g, degrees), H=h)
    config = enhanced(g.shape[1], h.shape[2], channel__file=tmp_path / "scene.npz")
    for frames, runs in ((1, 20), (8, 4)):
        axes = {SNR: [10, 0, 20, 30, 40]}
        plain, ours = column("nmse_cascaded_db", config, axes, FIRST_STAGE, runs, frames).T
        assert (ours <= plain).all()
    assert plain[0] - ours[0] >= 3


@pytest.mark.parametrize(
    ("sizes", "keys", "runs"),
    [
        ((2, 2), {}, 150),
        ((2, 2), {"receiver__precoding": False}, 150),
        ((2, 2), {"frame__modulation": "16qam", "frame__repeat_data": True}, 150),
        ((4, 4), {"frame__modulation": "16qam"}, 15),
    ],
)
def test_llrs_are_calibrated(sizes, keys, runs):
    config = enhanced(*sizes, channel__snr_db=0, **keys)
    frames = [frame for seed in range(runs) for frame in islice(run_frames(config, seed), 3)]
    llrs = np.array([frame.found.llrs for frame in frames], float)
    wrong = np.array([frame.found.bits != frame.sent_bits for frame in frames])
    assert ((llrs < 0) == [frame.found.bits for frame in frames]).all()
    assert wrong.sum() / np.sum(1 / (1 + np.exp(np.abs(llrs)))) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("sizes", "modulation"),
    [
        ((4, 4, 4, 4), "qpsk"),
        ((4, 4, 4, 4), "16qam"),
        ((1, 2), "qpsk"),
        ((2, 1), "16qam"),
        ((1, 1), "qpsk"),
    ],
)
def test_other_arrays_and_constellations(sizes, modulation):
    config = enhanced(*sizes, frame__modulation=modulation)
    assert column("ber", config, {SNR: [40]}, ["enhanced"], 10) < 1e-3


def test_angles_are_reported_and_a_jump_is_noticed(rng):
    config = enhanced(4, 3, 3, 2, channel__snr_db=40, receiver__bs_paths=1)
    receiver, pilots = Receiver(config), Transmitter(config).training()
    for fading in (Emulator(config, 1).fading, separated_fading(config, rng)):
        emulator, acquired = Emulator(config, 0, fading), []
        for _ in range(6):
            truth = emulator.next_frame().cascaded
            estimate = receiver.train(emulator.training(pilots))
            acquired.append(estimate.paths.acquired)
            assert nmse(estimate.cascaded, truth) < 1e-4
        assert acquired == [True] + [False] * 5
    paths, true = estimate.paths, fading.geometry
    found = np.column_stack([paths.bs_angles_deg, paths.ue_angles_deg])
    assert len(found) == 6
    for l1, l2 in product(range(3), range(2)):
        misses = np.abs(found - np.degrees([true.bs_angles[l1], true.ue_angles[l2]])).max(axis=1)
        assert misses.min() < 0.2
        at_surface = (
            paths.frequencies[misses.argmin(), 2:] - true.arrival[:, l2] + true.departure[:, l1]
        )
        assert np.abs(np.exp(1j * at_surface) - 1).max() < 0.01


def test_one_antenna_each_falls_back_on_the_noise_of_the_blocks(tmp_path, rng):
    g, h = scattered_links(rng, 1, 1)
    np.savez(tmp_path / "scene.npz", G=miscalibrated(rng, g), H=h)
    config = enhanced(1, 1, channel__file=tmp_path / "scene.npz", channel__snr_db=40)
    frames = list(islice(run_frames(config), 1, 30))
    error = np.mean(
        [np.abs(frame.estimate.cascaded - frame.truth.cascaded) ** 2 for frame in frames]
    )
    assert error < 1.1e-4


@pytest.mark.parametrize("fault", ["precoder lost", "phases late", "phases late and reported"])
def test_blocks_decode_when_feedback_goes_astray(rng, fault):
    config = enhanced(channel__snr_db=35, frame__modulation="qpsk")
    emulator = Emulator(config, 0, separated_fading(config, rng))
    transmitter, receiver, wrong = Transmitter(config), Receiver(config), []
    for _ in range(20):
        emulator.next_frame()
        feedback = receiver.train(emulator.training(transmitter.training())).feedback
        assert np.linalg.norm(feedback.precoder) ** 2 == pytest.approx(2)
        phases = feedback.phases if fault == "precoder lost" else np.exp(7j * rng.random(32))
        bits = rng.integers(0, 2, (5, config.bits_per_block))
        sent = transmitter.block(bits, Feedback(phases) if fault == "precoder lost" else feedback)
        found = receiver.track(
            emulator.blocks(sent, phases), phases if "reported" in fault else None
        )
        wrong.append(found.bits != bits)
    assert np.mean(wrong) < 5e-3


def test_one_bit_phases_are_the_best_there_are():
    config = enhanced(2, 1, 2, 2, 4, 3, irs__phase_bits=1, channel__ue_correlation=1)
    every_state, shares = np.array(list(product((1, -1), repeat=12))).T, []
    for seed in range(20):
        frame = next(islice(run_frames(config, seed), 30, None))
        np.testing.assert_allclose(
            quantise(config, frame.estimate.feedback.phases), frame.estimate.feedback.phases
        )
        cascaded = frame.truth.cascaded[:, 0]
        best = np.max(np.sum(np.abs(cascaded @ every_state) ** 2, axis=0))
        shares.append(np.sum(np.abs(cascaded @ frame.phases) ** 2) / best)
    assert np.mean(shares) > 0.97


@pytest.mark.parametrize("pilots", [2, 3])
def test_as_few_pilots_as_streams(pilots):
    config = enhanced(channel__snr_db=10, frame__pilot_symbols=pilots)
    frames = [frame for seed in range(20) for frame in islice(run_frames(config, seed), 2, 8)]
    assert np.mean([frame.found.noise_variance for frame in frames]) == pytest.approx(25.6, rel=0.1)
    assert np.mean([frame.found.bits != frame.sent_bits for frame in frames]) < 0.01


def test_late_feedback_is_better_whole_than_half():
    config, errors = enhanced(channel__snr_db=10), np.zeros(2)
    transmitter, still = Transmitter(config), np.ones(32, complex)
    for seed, whole in product(range(30), (0, 1)):
        emulator, receiver, late = Emulator(config, seed), Receiver(config), Feedback(still)
        for frame in range(10):
            emulator.next_frame()
            newest = receiver.train(emulator.training(transmitter.training())).feedback
            bits, phases = frame_bits(config, frame), late.phases if whole else still
            received = emulator.blocks(transmitter.block(bits, late), phases)
            errors[whole] += np.sum(receiver.track(received, phases, late.precoder).bits != bits)
            late = newest
    assert errors[1] < errors[0] / 2
