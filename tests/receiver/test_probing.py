"""A slow surface, steered from the blocks."""

from collections import Counter

import numpy as np
import pytest

from irs_lab.channel.air import Air
from irs_lab.channel.room.channel import RoomChannel
from irs_lab.closed_loop import ClosedLoop
from irs_lab.simulation import simulate
from irs_lab.studies import Study
from irs_link import ConfigError, InputError, LinkConfig
from irs_link.phy.cadence import Cadence
from irs_link.phy.digest import layout_digest, layout_keys
from irs_link.phy.layout import FrameLayout
from irs_link.phy.prbs import frame_bits
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver import Receiver
from receiver.steering.probing.beam_tracker import BeamTracker
from receiver.steering.probing.jumps import _FADING, _FREE, _WANDER, _fit_steps, find_jump
from receiver.steering.probing.path_fit import PathFit, Switch
from receiver.steering.probing.search import BeamSearch
from receiver.steering.probing.steerer import Steerer
from receiver.stream import Answer, StreamReceiver
from scripts.benchmarks.slow_surface import CASES, Case, run_room
from tests.scenes import gaussian, holds_for_most
from transmitter import Transmitter
from transmitter.modulator import Modulator


def lab(**keys):
    return LinkConfig.load(None, {"frame.modulation": "qpsk"} | keys, preset="lab")


def wave(rows, cols, down, across):
    row, col = np.divmod(np.arange(rows * cols), cols)
    return np.exp(-1j * (down * row + across * col))


@pytest.mark.parametrize("values", [1, 6])
@pytest.mark.parametrize("blocks", [24, 100])
def test_a_step_is_measured_through_fading_and_a_wandering_phase(rng, values, blocks):
    times = np.arange(blocks) * 0.025 / blocks
    main, echo, step = np.sign(gaussian(rng, 3, values)) * [[1], [0.15], [0.1]]
    at = 0.6 * times[-1]
    steady = main + np.outer(np.exp(100j * times), echo)
    turns = np.exp(1j * (300 * times + np.cumsum(0.02 / blocks**0.5 * rng.standard_normal(blocks))))
    channels = (steady + np.outer(times > at, step)) * turns[:, None]
    jump = find_jump(times, channels + 1e-3 * gaussian(rng, blocks, values), 0.0)
    before = main + np.exp(100j * at) * echo
    assert jump.time == pytest.approx(at, abs=0.0012)
    assert jump.ratio == pytest.approx(np.vdot(before, step) / np.vdot(before, before), abs=0.02)
    assert jump.energy == pytest.approx(np.vdot(step, step).real, rel=0.25)


def test_a_step_is_fitted_by_generalised_least_squares(rng):
    x, values, places = np.arange(11) / 10, rng.standard_normal((11, 6)), np.array([3, 7])
    values[:, 0] += 30 * np.sin(x) + 4 * (x > 0.35)
    _, steps, variances = _fit_steps(x, values, places)
    smooth, fits = np.exp(-2 * (x[:, None] - x) ** 2), []
    for wander, fading in zip(_WANDER, _FADING, strict=True):
        kept = np.ix_(*[np.arange(11) != 3] * 2)
        spread = (np.eye(11) + wander * np.minimum.outer(x, x) + fading * smooth + _FREE)[kept]
        after, seen = np.delete(x > 0.35, 3), np.delete(values[:, 0] - values[:, 0].mean(), 3)
        weight = after @ np.linalg.solve(spread, after)
        step = after @ np.linalg.solve(spread, seen) / weight
        left = (seen - step * after) @ np.linalg.solve(spread, seen - step * after)
        cost = 8 * np.log(left) + np.linalg.slogdet(spread)[1] + np.log(weight)
        fits.append((cost, step, left / weight / 8))
    assert (steps[0, 0], variances[0, 0]) == pytest.approx(min(fits)[1:], rel=1e-3)


def test_the_stated_variance_of_a_step_is_about_its_error(rng):
    times, clean = np.arange(24.0), np.where(np.arange(24) > 9, 1.2, 1.0)[:, None] * [1, 1j]
    jumps = [find_jump(times, clean + 0.03 * gaussian(rng, 24, 2), 0.0) for _ in range(200)]
    errors = np.mean([(jump.ratio.real - 0.2) ** 2 for jump in jumps])
    assert 0.5 < errors / np.mean([jump.variances[0] for jump in jumps]) < 2


@pytest.mark.parametrize("channels", [np.zeros((24, 4)), np.ones((3, 4))])
def test_silence_or_too_few_blocks_show_no_step(channels):
    assert find_jump(np.arange(len(channels), dtype=float), channels + 0j, 0.0) is None


@pytest.mark.parametrize(("rows", "cols", "bits"), [(8, 12, 1), (1, 40, 2), (12, 5, None)])
def test_the_search_finds_a_path_from_powers_alone(rng, rows, cols, bits):
    truth = np.array([0.7 * (rows > 1), -1.9])
    search = BeamSearch(Grouping(rows, cols), PhaseSet(bits), rng)
    for _ in range(40):
        state = search.next_state()
        search.add(state, None, 500 + abs(wave(rows, cols, *truth) @ state) ** 2)
    found, chance = search.best()
    assert chance > 0.9
    likeness = [
        abs(wave(rows, cols, *found * s).conj() @ wave(rows, cols, *truth)) for s in (1, -1)
    ]
    # `best` promises one cell, which is half a beam.
    assert max(likeness[: 1 + (bits == 1)]) > 2 / np.pi * rows * cols


def test_the_fit_follows_two_moving_paths_behind_a_direct_one(rng):
    rows, cols, period = 6, 10, 0.025
    centred = np.arange(rows * cols) % cols - 4.5

    def true(seconds):
        still = wave(rows, cols, 0.5, 1.0) + 0.4j * wave(rows, cols, -1.5, 2.5)
        return still * np.exp(-0.3j * seconds * centred)

    state = true(0).conj() / np.abs(true(0))
    fit, direct = PathFit((rows, cols), np.array([0.45, 1.05]), state, period), 30.0
    for step in range(80):
        r = true(step * period)
        after = np.exp(1j * (0.4 * rng.standard_normal(len(r)) - np.angle(r)))
        ratio = r @ (after - state) / (direct + r @ state)
        fit.add(Switch(step * period, state, after, ratio, (1e-7, 1e-7)))
        state = after
    expected = r / (direct + r @ state)
    assert np.linalg.norm(fit.coefficients() - expected) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("case", "most_db"),
    [
        (Case(2.75, 2), 1),
        (Case(2.75, 2, speed=0.5), 2),
        (Case(2.75, 2, direct_db=30), 1),
        (CASES["dark, -10 dB"]._replace(seconds=3), 2),
        (CASES["jump of 30°"]._replace(seconds=4.5), 2),
    ],
    ids=["still", "walking", "direct path", "dark", "jump"],
)
def test_the_lab_preset_nears_the_best_state(case, most_db):
    def holds(seed):
        print(figures := run_room(case, seed, {}))
        return figures["loss"] < most_db and figures["pause"] < 50 and figures["arrived"] > 0.95

    assert holds_for_most(holds)


def gain_db(config, frames, receiver=None, seed=0):
    frames = ClosedLoop(config).run(Air(config, seed), receiver or Receiver(config), frames)
    *_, (decoded, _, truth) = frames
    random = np.sum(np.abs(truth.cascaded) ** 2)
    return 10 * np.log10(np.sum(np.abs(truth.cascaded @ decoded.phases) ** 2) / random)


def test_one_key_is_enough_even_for_plain_symbols_and_short_frames():
    keys = {"channel.model": "room", "room.direct_loss_db": 60, "irs.switch_seconds": 0.004}
    config = LinkConfig.load(None, keys)
    assert FrameLayout(config).longest == 5 * 64
    assert holds_for_most(lambda seed: gain_db(config, 300, seed=seed) > 11)


class Greatest:
    def __init__(self, config):
        self.calls = 0

    def choose(self, estimate):
        self.calls += 1
        return np.exp(1j * np.angle(estimate.direct[0, 0] * estimate.cascaded[0, 0].conj()))


def test_a_named_beamformer_sets_the_beam_and_random_phases_lose_it():
    receiver = Receiver(lab(), beamformer=Greatest)
    assert holds_for_most(lambda seed: receiver.reset() or gain_db(lab(), 70, receiver, seed) > 15)
    assert receiver.beamformer.inner.calls > 10
    assert gain_db(lab(**{"receiver.beamformer": "random"}), 50) < 8


@pytest.mark.parametrize("late_ms", [0, 12, 26, 70])
def test_a_latency_of_the_samples_is_found(late_ms):
    assert holds_for_most(lambda seed: steers_despite_latency(late_ms, 1 + seed))


def steers_despite_latency(late_ms, seed):
    config = lab(**{"room.speed_m_s": 0})
    stream, modulator, air = StreamReceiver(config), Modulator(config), Air(config, seed)
    transmitter, feedback = Transmitter(config), stream.idle_feedback()
    pipeline = np.zeros((500 * late_ms, 2), np.complex64)
    for turn in range(90):
        blocks = transmitter.frame_blocks(frame_bits(config, turn - 1)) if turn else None
        samples, _, truth = air.carry(modulator.turn(turn, blocks, feedback), turn, feedback.phases)
        arrived, pipeline = np.split(np.concatenate([pipeline, samples]), [len(samples)])
        for result in stream.push(arrived):
            feedback = result.feedback if isinstance(result, Answer) else feedback
    gain = np.sum(np.abs(truth.cascaded @ feedback.phases) ** 2) / np.sum(
        np.abs(truth.cascaded) ** 2
    )
    return bool(stream.events["latency_changed"]) == bool(late_ms) and 10 * np.log10(gain) > 16


def test_the_emulated_surface_follows_after_6_to_22_ms():
    config = lab(
        **{"waveform.samples_per_symbol": 1, "room.speed_m_s": 0, "channel.snr_db": np.inf}
    )
    air, layout, delays = Air(config), FrameLayout(config), []
    assert isinstance(air.channel, RoomChannel)
    for turn in range(1, 80):
        phases = np.full(256, (-1.0) ** turn, complex)
        samples, _, truth = air.carry(np.ones((layout.body, 2), np.complex64), turn, phases)
        switched = np.abs(samples[:, 0] - samples[0, 0]) > 1e-3
        delays.append(switched.argmax() / 250)
        assert np.allclose(truth.channels.sum(axis=2), samples[128::256], atol=1e-2)
    assert 6 <= min(delays[1:]) < 7
    assert 21 < max(delays) <= 22


def test_a_users_channel_takes_its_own_time():
    assert Air(lab(**{"channel.model": "examples/own_channel.py:Doppler"}))._slow is None


def test_the_payload_has_all_but_the_preamble_and_the_pilots():
    assert Cadence.of(lab()).period == pytest.approx(0.025344)
    assert simulate(lab(), 1)["net_bits_per_symbol"] == pytest.approx(4 * 248 * 24 / 6336)


def test_only_the_surfaces_side_must_agree_on_the_time():
    other = lab(**{"irs.switch_seconds": 0.03})
    assert layout_digest(other, on_air=True) == layout_digest(lab(), on_air=True)
    assert layout_digest(other) != layout_digest(lab())
    assert layout_keys(LinkConfig.describing(layout_keys(other))) == layout_keys(other)


@pytest.mark.parametrize("key", ["algorithm=paper", "estimator=ls", "tracker=held"])
def test_stages_that_need_a_training_are_refused(key):
    name, value = key.split("=")
    with pytest.raises(ConfigError, match=f"receiver.{name} = {value} needs a training"):
        lab(**{f"receiver.{name}": value})


def test_what_cannot_work_without_a_training_says_so(caplog):
    with pytest.raises(InputError, match="no training"):
        Receiver(lab()).train(np.ones((2, 0)))
    with pytest.raises(InputError, match=r"unset irs\.switch_seconds"):
        Study(lab(), [{}], ["ls"])
    StreamReceiver(lab(**{"irs.hold_symbols": 100, "frame.training_interval": 3}))
    assert "remove irs.hold_symbols, frame.training_interval" in caplog.text


@pytest.mark.parametrize(("level", "remembered"), [(0.05, 0), (1.0, 1)])
def test_a_weak_false_find_does_not_displace_the_beam_that_may_return(level, remembered):
    config, beams = lab(), np.array([[0, np.pi / 2], [np.pi / 4, np.pi / 4]])
    surface = Grouping.of(config.irs), PhaseSet.of(config.irs), np.random.default_rng(0)
    steerer = Steerer(config, Counter())
    for frequency, steerer._level in zip(beams, (1.0, level), strict=True):
        steerer.tracker = BeamTracker(*surface, frequency, 0.025)
        steerer.search_again()
    belief = steerer.search.posterior
    likeliest = 2 * np.pi * np.divide(np.unravel_index(belief.argmax(), belief.shape), belief.shape)
    np.testing.assert_allclose(likeliest, beams[remembered])
