"""Studies against closed forms, and the bound against numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import khatri_rao

from irs_controller import training_phases
from irs_lab.channel import Geometry
from irs_lab.intervals import proportion_interval
from irs_lab.studies import Method, Study, grid, run_study
from irs_lab.studies.baselines import Krf, TrueChannel
from irs_lab.studies.bound import error_bound
from irs_lab.studies.draw import Draw
from irs_link.surface.steering import grid_steering, line_steering
from receiver.estimation.least_squares import LeastSquares
from tests.scenes import configure, gaussian
from transmitter import Transmitter


def test_least_squares_matches_its_closed_form():
    config, runs = (
        configure(3, 2, 3, 4, 4, 3, "paper", receiver__bs_paths=1, channel__snr_db=10),
        1000,
    )
    study = Study(config, grid({"frame.training_symbols": [24, 48]}), ["ls"], runs, frames=1)
    drawn = [Draw(0, run, 1).channel("", config, None).frames[0].cascaded for run in range(runs)]
    inverse_energy = np.mean([1 / np.vdot(cascaded, cascaded).real for cascaded in drawn])
    noise_variance = 3 * 4 * 12 * 2 / 10
    for row in run_study(study, workers=1):
        theory = 10 * np.log10(
            3 * 2 * 12 * noise_variance / row["frame.training_symbols"] * inverse_energy
        )
        assert row["nmse_cascaded_db_low"] < theory < row["nmse_cascaded_db_high"]
        assert row["nmse_cascaded_db"] == pytest.approx(theory, abs=0.1)


def test_true_channel_bpsk_matches_theory():
    # One path on each side, phased perfectly: the SNR is M·N·|α|²·|β|² times the configured one.
    config = configure(2, 1, 1, 1, 4, 2, channel__training_snr_db=np.inf)
    receivers = {"oracle": Method(LeastSquares, TrueChannel)}
    study = Study(config, grid({"channel.snr_db": [-15, -5, 5]}), receivers, 3000, frames=1)
    for row in run_study(study, workers=1):
        snr = 2 * 8 * 10 ** (row["channel.snr_db"] / 10)

        def rayleigh_given_alpha(power, snr=snr):
            return np.exp(-power) * (1 - np.sqrt(snr * power / (1 + snr * power))) / 2

        assert row["ber_low"] < integrate.quad(rayleigh_given_alpha, 0, np.inf)[0] < row["ber_high"]


def test_krf_removes_one_unknown_in_four():
    receivers = {"ls": Method(LeastSquares, None), "krf": Method(Krf, None)}
    ls, krf = run_study(Study(configure(channel__snr_db=60), [{}], receivers, 500, 1), workers=1)
    assert ls["nmse_cascaded_db"] - krf["nmse_cascaded_db"] == pytest.approx(1.25, abs=0.1)


def test_baselines_rank_as_they_must():
    config = configure(channel__snr_db=10, channel__training_snr_db=30)
    names = [
        "true-channel",
        "pilot-only",
        "paper",
        "krf-retrained",
        "krf",
        "bound",
        "random-phases",
    ]
    rows = run_study(Study(config, [{}], [*names, "random-phases"], 300), workers=1)
    by = {row["receiver"]: row for row in rows}
    assert by["true-channel"]["ber"] < by["pilot-only"]["ber"] < by["paper"]["ber"]
    assert by["krf-retrained"]["nmse_channel_db"] < by["krf"]["nmse_channel_db"] - 10
    assert by["bound"]["nmse_cascaded_db"] < by["paper"]["nmse_cascaded_db"] - 5
    assert abs(by["random-phases"]["irs_gain_db"]) < 2 < 10 < by["paper"]["irs_gain_db"]


def test_intervals_cover_clustered_errors(rng):
    rates = stats.beta(0.3, 10).rvs((400, 200), random_state=rng)
    measured = rng.binomial(480, rates) / 480
    intervals = [
        proportion_interval(m.mean(), m.var(ddof=1) / 200, 200, 200 * 480) for m in measured
    ]
    assert 0.92 < np.mean([low < 0.3 / 10.3 < high for low, high in intervals]) < 0.98
    assert proportion_interval(0, 0, 100, 48_000) == pytest.approx((0, 1 - 0.025**0.01))


def cascaded_from(config, parameters, frames):
    l1, l2 = config.channel.bs_paths, config.channel.ue_paths
    bs, departure, ue, arrival, gains = np.split(parameters, np.cumsum([l1, 2 * l1, l2, 2 * l2]))
    size = config.irs.rows, config.irs.cols
    for alpha_beta in gains.copy().view(complex).reshape(frames, -1):
        g = line_steering(config.arrays.bs_antennas, bs) * alpha_beta[:l1]
        g = g @ grid_steering(*size, *departure.reshape(2, -1)).conj().T
        h = grid_steering(*size, *arrival.reshape(2, -1)) * alpha_beta[l1:]
        h = h @ line_steering(config.arrays.ue_antennas, ue).conj().T
        yield g[:, None] * h.T


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize("bits", [None, 1])
def test_bound_against_numerical_derivatives(rng, frames, bits):
    config = configure(4, 3, 3, 2, 3, 5, irs__phase_bits=bits)
    geometry, gains = Geometry.draw(config, rng), gaussian(rng, frames, 5)
    parameters = np.concatenate(
        [
            np.pi * np.cos(geometry.bs_angles),
            geometry.departure.ravel(),
            np.pi * np.cos(geometry.ue_angles),
            geometry.arrival.ravel(),
            gains.view(float).ravel(),
        ]
    )
    slopes = (
        np.array(
            [
                np.subtract(
                    *(list(cascaded_from(config, parameters + s, frames)) for s in (step, -step))
                )
                for step in 1e-5 * np.eye(len(parameters))
            ]
        )
        / 2e-5
    )
    design = khatri_rao(training_phases(config), Transmitter(config).training())
    seen = (slopes.swapaxes(3, 4).reshape(*slopes.shape[:3], -1) @ design).reshape(len(slopes), -1)
    newest = slopes[:, -1].reshape(len(slopes), -1)
    fisher = 2 * (seen.conj() @ seen.T).real
    expected = np.trace(np.linalg.pinv(fisher, 1e-12) @ (newest.conj() @ newest.T).real)
    bound = error_bound(config, geometry, [(row[:3], row[3:]) for row in gains])
    assert bound == pytest.approx(expected, rel=1e-4)


def test_bound_counts_unknowns_and_survives_equal_paths(rng):
    config = configure()
    geometry, gains = Geometry.draw(config, rng), [tuple(gaussian(rng, 2, 2))]
    assert error_bound(config, geometry, gains) == pytest.approx((10 + 6) / 2 / 64)
    twins = replace(geometry, bs_angles=np.zeros(2), departure=np.ones((2, 2)))
    assert 0 < error_bound(config, twins, gains) < (10 + 6) / 2 / 64
