"""Searches for a slow surface's state, and the fits behind the built-in one."""

import numpy as np
import pytest

from irs_lab.simulation import Link
from irs_link import ConfigError, InputError, LinkConfig, PluginError
from irs_link.phy.bands import Bands
from irs_link.surface.phase_set import PhaseSet
from irs_link.surface.quantiser import Quantiser
from irs_link.surface.steering import grid_steering
from receiver import Measurement, Receiver
from receiver.chain import open_search
from receiver.steering.probing.precoder import PrecoderRemoval
from receiver.steering.searches.angular_fit import AngularFit
from receiver.steering.searches.best_state import best_state
from scripts.benchmarks.any_room import ONE, TWELVE
from scripts.benchmarks.slow_surface import Case, run_room
from tests.scenes import gaussian, holds_for_most

ONE_BIT = {"rows": 4, "cols": 6, "phase_bits": 1}


def surface(**irs):
    return LinkConfig.load(None, {"irs": ONE_BIT | irs})


def loss_db(config, name, cascaded, direct, count, with_channel=False):
    search, quantiser = open_search(config, name), Quantiser(config.irs)
    for number in range(count):
        phases = search.next_pattern()
        np.testing.assert_allclose(quantiser.nearest(phases), phases, atol=1e-9)
        channel = cascaded @ phases + direct
        power_db = 10 * np.log10(np.vdot(channel, channel).real)
        search.observe(
            Measurement(phases, 0.025 * number, power_db, channel if with_channel else None)
        )
    best = best_state(quantiser.groups.sum_over_groups(cascaded), direct, quantiser.phase_set)[1]
    return 20 * np.log10(np.linalg.norm(best) / np.linalg.norm(cascaded @ search.best() + direct))


@pytest.mark.parametrize("count", [7, 40])
def test_the_fit_is_the_gaussian_posterior(rng, count):
    fit = AngularFit((3, 5), rng, 2.0, np.array([1.0, -2.0]))
    fit.fit(gaussian(rng, 9, 16), 3 * gaussian(rng, 9, 2), 1)  # it bends the wavefront
    cells = 2 * np.pi * np.indices((6, 10)).reshape(2, -1) / [[6], [10]]
    waves = grid_steering(3, 5, *cells) * fit.wavefront[:, None]
    prior = np.eye(16, dtype=complex)
    prior[:15, :15] = (waves * fit.variances.ravel()) @ waves.conj().T
    rows, values = gaussian(rng, count, 16), gaussian(rng, count, 2)
    covariance = np.linalg.inv(np.linalg.inv(prior) + rows.conj().T @ rows)
    found = fit.fit(rows, values, 4000)
    mean = np.column_stack([found.cascaded, found.direct]).T
    np.testing.assert_allclose(mean, covariance @ rows.conj().T @ values, atol=1e-6)
    np.testing.assert_allclose(
        found.leverages, np.diag(rows @ covariance @ rows.conj().T).real, atol=1e-6
    )
    drawn = found.errors.T @ found.errors.conj() / 4000
    assert np.linalg.norm(drawn - covariance) < 0.1 * np.linalg.norm(covariance)


def test_two_paths_take_fewer_patterns_than_elements_and_rayleigh_is_fitted_as_by_least_squares(
    rng,
):
    def error(truth, count):
        rows = np.column_stack([rng.choice([-1, 1], (count, 96)), np.zeros(count)]) + 0j
        values = rows[:, :-1] @ truth[:, None] + gaussian(rng, count, 1)
        fit = AngularFit((8, 12), rng, 1.0)
        for _ in range(12):
            found = fit.fit(rows, values, 1)
        return np.sum(np.abs(found.cascaded[0] - truth) ** 2) / np.sum(np.abs(truth) ** 2)

    assert error(grid_steering(8, 12, [0.3, -1.1], [2.0, 0.9]) @ [1, 0.5j], 32) < 0.05
    # Least squares leaves 1 / (144 − 96).
    assert np.mean([error(gaussian(rng, 96), 144) for _ in range(4)]) < 1.5 / 48


def test_the_best_state_is_that_of_a_full_search(rng):
    states = 1 - 2.0 * (np.arange(1024)[:, None] >> np.arange(10) & 1)
    shares = []
    for _ in range(20):
        cascaded, direct = gaussian(rng, 3, 10), gaussian(rng, 3)
        found = best_state(cascaded, direct, PhaseSet(1))[1]
        shares.append(
            np.linalg.norm(found) / np.linalg.norm(states @ cascaded.T + direct, axis=1).max()
        )
    assert np.mean(shares) > 0.995


@pytest.mark.parametrize(
    ("name", "count", "most_db"),
    [
        ("auto", 50, 0.5),
        ("greedy", 100, 1.5),
        ("codebook", 120, 1),
        ("csm", 600, 1),
        ("random", 200, 5),
    ],
)
@pytest.mark.parametrize("irs", [{}, {"phase_bits": None}, {"rows": 8, "group_rows": 2}])
def test_each_search_nears_the_best_state_of_one_path(name, count, most_db, irs):
    config = surface(**irs)

    def holds(seed):
        cascaded = grid_steering(config.irs.rows, 6, 0.3, 1.2 + seed / 3).T
        margin = 1 + (config.irs.phase_bits is None)  # the baselines try only four phases
        return loss_db(config, name, cascaded, np.array([6j]), count) < margin * most_db

    assert holds_for_most(holds)


@pytest.mark.parametrize(("antennas", "count", "with_channel"), [(1, 130, False), (3, 60, True)])
def test_rayleigh_is_learnt_element_by_element(antennas, count, with_channel):
    def holds(seed):
        cascaded = gaussian(np.random.default_rng(seed), antennas, 24)
        return loss_db(surface(), "auto", cascaded, np.zeros(antennas), count, with_channel) < 0.3

    assert holds_for_most(holds)


@pytest.mark.parametrize("name", ["auto", "greedy", "codebook", "csm", "random"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 2)])
@pytest.mark.parametrize("channel", [None, np.zeros((1, 1))])
def test_readings_that_never_change_do_no_harm(name, shape, channel):
    search = open_search(surface(rows=shape[0], cols=shape[1]), name)
    for number in range(56):
        search.observe(Measurement(search.next_pattern(), number, -90.0, channel))
    assert np.abs(search.best()) == pytest.approx(np.ones(shape[0] * shape[1]))


def test_the_link_steers_a_room_of_many_echoes_from_a_high_board():
    case = Case(3.25, 2.75, is_high=True)
    assert holds_for_most(lambda seed: run_room(case, seed, ONE | TWELVE)["loss"] < 2)


class Alternating:
    def __init__(self, config):
        self.seen, self._count = [], 0

    def next_pattern(self):
        self._count += 1
        return (np.arange(256) % 16 < min(self._count, 8)) * 1

    def observe(self, measurement):
        self.seen.append(measurement)


@pytest.mark.parametrize("waveform", [{}, {"subcarriers": 64, "symbol_rate": 1e6}])
def test_a_users_class_sees_the_channel_of_each_period_of_the_link(waveform):
    keys = {"frame.modulation": "qpsk", "room.speed_m_s": 0, "waveform": waveform}
    config, search = LinkConfig.load(None, keys, preset="lab"), Alternating(None)
    link = Link(config, receiver=Receiver(config, steering=search))
    for _ in range(24):
        link.step()
    assert len(search.seen) >= 18
    cascaded, direct = link.air.channel.truth()
    truths = np.array([cascaded @ each.phases + direct for each in search.seen[2:]])
    channels = np.array([each.channel for each in search.seen[2:]])
    # One gain and one phase serve them all.
    assert abs(np.vdot(truths, channels)) > 0.98 * np.linalg.norm(truths) * np.linalg.norm(channels)
    offsets = [each.power_db for each in search.seen[2:]] - 10 * np.log10(
        np.sum(np.abs(truths) ** 2, (1, 2))
    )
    assert offsets.std() < 0.5
    assert (search.seen[-1].phases.real < 0).sum() == 128


@pytest.mark.parametrize(
    ("pattern", "fault"),
    [
        (np.ones(5), "shape"),
        (None, "numbers"),
        (np.full(24, np.nan), "NaN"),
        (np.arange(24), "from 0 to 1"),
    ],
)
def test_a_wrong_pattern_is_blamed_on_its_class(pattern, fault):
    search = Alternating(None)
    search.next_pattern = lambda: pattern
    with pytest.raises(PluginError, match=f"the steering Alternating .*{fault}"):
        open_search(surface(), search).next_pattern()


def test_what_cannot_steer_is_refused():
    with pytest.raises(InputError, match="there are auto, greedy"):
        open_search(surface(), "best")
    with pytest.raises(ConfigError, match=r"only receiver\.steering = auto"):
        LinkConfig.load(None, {"receiver": {"steering": "csm", "beamformer": "aged"}}, preset="lab")


def test_a_precoder_is_taken_off_from_the_frame_in_which_it_arrives(rng):
    removal, channel = PrecoderRemoval(Bands(LinkConfig())), gaussian(rng, 1, 1, 2, 2)
    precoder = np.linalg.qr(gaussian(rng, 2, 2))[0]
    for frame in range(14):
        removal.asked_for(precoder if frame > 1 else None)
        seen = channel @ precoder if frame > 4 else channel
        np.testing.assert_allclose(removal.remove(1j**frame * seen), 1j**frame * channel)
