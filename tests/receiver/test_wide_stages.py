"""Stage 1, the feedback and the trackers of an OFDM link."""

import numpy as np
import pytest

from irs_lab.simulation import simulate
from irs_link import Feedback, LinkConfig
from irs_link.errors import PluginError
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.training import training_design
from irs_link.surface.quantiser import Quantiser
from irs_link.surface.steering import grid_steering
from receiver import Receiver
from receiver.chain import KINDS, make_stage
from receiver.estimation.band.delays import _phasors
from receiver.estimation.krf import Krf
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.paths.estimator import PathEstimator
from receiver.results import WideEstimate
from receiver.steering.beamforming.greatest import MaxRateBeamformer
from receiver.steering.beamforming.rate import rate_and_outage
from scripts.benchmarks.wide_estimate import BRIEF, SINGLE, configured, measure
from tests.scenes import gaussian

SMALL = BRIEF | {"waveform.subcarriers": 64, "waveform.cyclic_prefix": 12}
HALF = {"frame.training_symbols": 34}


def test_the_responses_of_delays_across_the_gaps_of_a_band(rng):
    delays, frequencies = rng.uniform(-30, 30, 5), Grid(small()).frequencies
    expected = np.exp(2j * np.pi * np.outer(delays, frequencies))
    np.testing.assert_allclose(_phasors(delays, frequencies), expected, atol=1e-12)


def small(keys=None) -> LinkConfig:
    return configured(SMALL | (keys or {}))


def scene(config, rng, delays=(-1.3, 0.4, 2.2), dense=False):
    irs, pairs = config.irs, (config.arrays.bs_antennas, config.arrays.ue_antennas)
    on_band = np.exp(-2j * np.pi * np.outer(Grid(config).frequencies, delays))
    fronts = grid_steering(irs.rows, irs.cols, *rng.uniform(-3, 3, (2, len(delays))))
    paths = gaussian(rng, len(delays), *pairs, config.elements if dense else 1)
    cascaded = np.tensordot(on_band, paths * fronts.T[:, None, None], 1)
    groups = training_design(config).groups
    direct = np.tensordot(on_band, 8 * gaussian(rng, len(delays), *pairs), 1)
    return WideEstimate(groups.share_among_elements(groups.sum_over_groups(cascaded)), direct)


def training(config, truth, rng, deviation=1.0, spin=0.0):
    design = training_design(config)
    played = design.play(truth.cascaded) + truth.direct[..., None]
    clean = np.einsum("fmqt,qt->fmt", played.repeat(design.streams, axis=-1), design.pilots)
    turns = np.exp(1j * spin * np.linspace(-0.5, 0.5, design.symbols))
    return clean * turns + deviation * gaussian(rng, *clean.shape)


def errors(config, truth, samples):
    """Of least squares and of the paths."""
    found = (make_stage("estimator", config, name).estimate(samples) for name in ("ls", "paths"))
    energy = np.sum(np.abs(truth.cascaded) ** 2)
    return [np.sum(np.abs(each.wide.cascaded - truth.cascaded) ** 2) / energy for each in found]


@pytest.mark.parametrize("spread", [50, 100])
def test_rooms_meet_the_target_in_the_whole_chain(spread):
    keys = {"room.delay_spread_ns": spread}
    least_squares, paths = measure(keys, [200 + spread], ("ls", "paths"), states=True)
    assert (least_squares[:, 0] - paths[:, 0]).min() > 15
    assert paths[:, 1].max() < 0.5


@pytest.mark.parametrize("deviation", [0, 3])
@pytest.mark.parametrize(
    "kind", [{}, {"dense": True}, {"dense": True, "delays": (0,)}, {"delays": (0, 14.5, 29)}]
)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        SINGLE,
        HALF,
        {"irs.phase_bits": 1},
        {"irs.group_rows": 2, "irs.group_cols": 2},
        {"irs.elements": 1},
    ],
)
def test_paths_are_no_worse_than_least_squares(keys, kind, deviation):
    config, rng = small(keys), np.random.default_rng(1)
    truth = scene(config, rng, **kind)
    least_squares, paths = errors(config, truth, training(config, truth, rng, deviation))
    assert paths < 1.01 * least_squares + 1e-12


@pytest.mark.parametrize("change", ["none", "timing", "scene"])
def test_the_last_trainings_paths_do_not_mislead_the_next(change):
    config, rng = small(), np.random.default_rng(3)
    truth, estimator = scene(config, rng), make_stage("estimator", config)
    estimator.estimate(training(config, truth, rng))
    if change == "timing":
        turns = np.exp(2j * np.pi * 0.7 * Grid(config).frequencies)[:, None, None]
        truth = WideEstimate(truth.cascaded * turns[..., None], truth.direct * turns)
    elif change == "scene":
        truth = scene(config, rng)
    samples = training(config, truth, rng)
    error = np.sum(np.abs(estimator.estimate(samples).wide.cascaded - truth.cascaded) ** 2)
    assert error / np.sum(np.abs(truth.cascaded) ** 2) < 1.2 * errors(config, truth, samples)[1]


def test_half_the_patterns_and_a_spinning_carrier_still_give_the_paths():
    config, rng = small(HALF), np.random.default_rng(2)
    truth = scene(config, rng)
    assert errors(config, truth, training(config, truth, rng, spin=0.4))[1] < 1e-3


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_noise_and_direct_path_are_found_at_any_scale(scale):
    config, rng = small(), np.random.default_rng(3)
    truth = scene(config, rng)
    estimate = Receiver(config).train(scale * training(config, truth, rng))
    assert estimate.noise_variance / scale**2 == pytest.approx(1, rel=0.1)
    assert np.abs(estimate.wide.direct / scale - truth.direct).max() < 0.5
    assert np.isfinite(estimate.feedback.precoder).all()


@pytest.mark.parametrize("keys", [{}, {"irs.phase_bits": 1, "irs.group_rows": 2}])
def test_each_search_wins_by_its_own_measure(keys):
    config = small(keys)
    truth, channels = scene(config, np.random.default_rng(4)).at_centre(), {}
    truth.noise_variance = 10.0
    for name in ("s-opt", "max-power", "max-rate"):
        phases = make_stage("beamformer", config, name).choose(truth).phases
        state = Quantiser(config.irs).nearest(phases)
        assert name == "s-opt" or np.allclose(state, phases)
        channels[name] = truth.under(state)
    powers = {name: np.linalg.norm(each) for name, each in channels.items()}
    rates = {name: rate_and_outage(each, 10.0, 0.0)[0] for name, each in channels.items()}
    assert powers["max-power"] == max(powers.values())
    assert rates["max-rate"] == max(rates.values())


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in KINDS for name in KINDS[kind].built_in]
)
def test_every_built_in_name_carries_bits(kind, name):
    summary = simulate(small({f"receiver.{kind}": name, "channel.snr_db": 30}), 2, 5)
    assert summary["frames"] == 2
    assert summary["ber"] < 0.01


@pytest.mark.parametrize("name", KINDS["beamformer"].built_in)
def test_beamformers_take_a_slow_surfaces_sub_bands(name):
    config = small({"irs.switch_seconds": 0.002})
    whole, bands = scene(config, np.random.default_rng(6)), config.precoder_shape[0]
    estimate = WideEstimate(whole.cascaded[:bands], whole.direct[:bands]).at_centre()
    precoder = make_stage("beamformer", config, name).choose(estimate).precoder
    if name in ("aged", "max-rate"):
        assert np.allclose(np.sum(np.abs(precoder) ** 2, axis=(1, 2)), np.full(bands, 2))


@pytest.mark.parametrize(
    ("kind", "name", "built_in"),
    [
        ("estimator", "paths", PathEstimator),
        ("estimator", "krf", Krf),
        ("beamformer", "max-rate", MaxRateBeamformer),
    ],
)
def test_a_name_a_class_and_an_object_give_the_same_stage(kind, name, built_in):
    config = small()
    made = make_stage(kind, config, name)
    for choice in (built_in, built_in(config), made):
        assert type(make_stage(kind, config, choice)) is type(made)


class Averaging:
    def __init__(self, config):
        self._inner, self._seen = LeastSquares(config), []

    def estimate(self, samples):
        self._seen.append(self._inner.estimate(samples))
        return np.mean(self._seen, axis=0)


def test_a_users_estimator_remembers_its_own_subcarrier():
    config, rng = small(), np.random.default_rng(7)
    trainings = gaussian(rng, 2, config.data_subcarriers, 2, config.training_symbols)
    receiver = Receiver(config, Averaging)
    receiver.warm_up()
    found = [receiver.train(each) for each in trainings][-1]
    expected = Receiver(config, "ls").train(trainings.mean(axis=0))
    assert np.allclose(found.wide.cascaded, expected.wide.cascaded)
    assert found.wide.direct.shape == expected.wide.direct.shape


class Meddler:
    def __init__(self, precoder):
        self._precoder = precoder

    def choose(self, estimate):
        estimate.wide.cascaded[:] = 0
        return Feedback(estimate.feedback.phases, self._precoder)


def test_a_users_precoder_is_for_all_bands_or_for_each():
    config, rng = small(), np.random.default_rng(8)
    samples = training(config, scene(config, rng), rng)
    each = np.tile(np.eye(2), (config.precoder_shape[0], 1, 1))
    for precoder in (np.eye(2), each):
        estimate = Receiver(config, "ls", Meddler(precoder)).train(samples)
        assert np.array_equal(estimate.feedback.precoder, each)
        assert estimate.wide.cascaded.all()
    for precoder, fault in (
        (each[1:], "bands, Q, Q"),
        (np.vstack([each[1:], 2 * each[:1]]), "power"),
    ):
        with pytest.raises(PluginError, match=fault):
            Receiver(config, "ls", Meddler(precoder)).train(samples)


class Steering:
    def __init__(self, config):
        self._bits = config.bits_per_block

    def start_frame(self, estimate):
        return Feedback(-estimate.feedback.phases, estimate.feedback.precoder)

    def track(self, blocks):
        return np.zeros((len(blocks), self._bits), int)


def test_a_users_tracker_may_hand_the_precoders_back():
    config, rng = small(), np.random.default_rng(9)
    receiver = Receiver(config, "ls", tracker=Steering)
    estimate = receiver.train(training(config, scene(config, rng), rng))
    assert receiver.steered_by == "tracker"
    assert estimate.feedback.precoder.shape == config.precoder_shape


def test_held_has_each_subcarriers_channel_however_the_blocks_are_cut():
    config, rng = small(), np.random.default_rng(10)
    truth, grid, receiver = scene(config, rng), Grid(config), Receiver(config, "ls", tracker="held")
    feedback = receiver.train(training(config, truth, rng, 0)).feedback
    band = truth.at_centre().under(feedback.phases) @ grid.precoders(feedback.precoder)[grid.data]
    channels = np.concatenate([band, 1j * band])
    blocks = channels @ np.tile(pilot_matrix(2, 4), 4)
    found = [receiver.track(part).channel for part in np.split(blocks, [5, 70])]
    assert np.allclose(np.concatenate(found), channels)
