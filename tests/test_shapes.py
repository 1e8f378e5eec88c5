"""Kernels check no bounds, so every public call must refuse a shape that they cannot take."""

from dataclasses import replace

import numpy as np
import pytest

from irs_lab.channel import Emulator, FadingChannel, GeometricFading
from irs_lab.channel.models import open_channel
from irs_lab.simulation import Link
from irs_link import Feedback, InputError, LinkConfig
from receiver import Estimate, Receiver
from receiver.chain import KINDS, make_stage
from receiver.estimation.least_squares import LeastSquares
from tests.scenes import gaussian
from transmitter import Transmitter

PLAIN = LinkConfig.load(None, {"arrays.bs_antennas": 3, "frame.direct_path": True})
OFDM = PLAIN.replace({"waveform.subcarriers": 64})


def misshapen(shape, free=()):
    """Each axis empty, shorter and longer; an axis less; and one more."""
    for axis in set(range(len(shape))) - set(free):
        for size in {0, shape[axis] - 1, shape[axis] + 1}:
            yield np.ones((*shape[:axis], size, *shape[axis + 1 :]), complex)
    yield from (np.ones(shape[:-1], complex), np.ones((*shape, 2), complex))


def assert_refuses(call, shape, free=()):
    for array in misshapen(shape, free):
        with pytest.raises(InputError):
            call(array)


def estimates(rng, config):
    good = Estimate(gaussian(rng, *config.channel_shape), Feedback(np.ones(32, complex)))
    good.direct, good.noise_variance = gaussian(rng, 3, 2), 1.0
    yield from (replace(good, direct=each) for each in misshapen((3, 2)))
    yield from (replace(good, cascaded=each) for each in misshapen(config.channel_shape))


@pytest.mark.parametrize("config", [PLAIN, OFDM], ids=["one carrier", "OFDM"])
@pytest.mark.parametrize("name", KINDS["estimator"].built_in)
def test_estimators(config, name):
    shape = *config.band_shape, 3, config.training_symbols
    assert_refuses(make_stage("estimator", config, name).estimate, shape)
    assert_refuses(Receiver(config, name).train, shape)


def test_least_squares(rng):
    stage, samples = LeastSquares(PLAIN), gaussian(rng, 3, PLAIN.training_symbols)
    assert_refuses(stage.sound, samples.shape, free=[0])
    assert_refuses(stage.solve, (3, 2, 33), free=[0, 1])
    for windows in (np.zeros((33, 2), int), np.tile([0, 10**6], (33, 1)), np.tile([0, 2], (32, 1))):
        with pytest.raises(InputError):
            stage.sound(samples, windows)


@pytest.mark.parametrize("config", [PLAIN, OFDM], ids=["one carrier", "OFDM"])
@pytest.mark.parametrize("name", ["aged", "s-opt", "max-power", "max-rate"])
def test_beamformers(rng, config, name):
    for estimate in estimates(rng, config):
        with pytest.raises(InputError):
            make_stage("beamformer", config, name).choose(estimate)


@pytest.mark.parametrize("name", KINDS["tracker"].built_in)
def test_trackers(rng, name):
    tracker, blocks = make_stage("tracker", PLAIN, name), gaussian(rng, 5, 3, 64)
    assert_refuses(tracker.track, blocks.shape, free=[0])
    assert len(tracker.track(blocks[:0]).bits) == 0
    receiver = Receiver(PLAIN, tracker=name)
    receiver.train(gaussian(rng, 3, PLAIN.training_symbols))
    assert_refuses(lambda phases: receiver.track(blocks, phases), (32,))
    assert_refuses(lambda precoder: receiver.track(blocks, np.ones(32), precoder), (2, 2))


def test_the_soft_trackers_prior(rng):
    for estimate in estimates(rng, PLAIN):
        with pytest.raises(InputError):
            make_stage("tracker", PLAIN).start_frame(estimate)


@pytest.mark.parametrize("model", ["geometric", "room"])
def test_channels(model):
    config = PLAIN.replace({"channel.model": model})
    channel, air, phases = open_channel(config, 0), Emulator(config), np.ones(32, complex)
    assert_refuses(lambda sent: channel.carry(sent, phases), (9, 2), free=[0])
    assert_refuses(lambda state: channel.carry(np.ones((9, 2)), state), (32,))
    assert_refuses(lambda sent: channel.carry_training(sent, np.arange(0, 67, 2)), (66, 2))
    assert_refuses(air.training, (2, 66))
    assert_refuses(lambda blocks: air.blocks(blocks, phases), (5, 2, 64))


@pytest.mark.parametrize(
    "key", ["arrays.bs_antennas", "arrays.ue_antennas", "irs.rows", "frame.blocks"]
)
def test_a_fading_of_another_size(rng, key):
    fading = GeometricFading(PLAIN.replace({key: 1}), rng)
    with pytest.raises(InputError, match="must have shape"):
        FadingChannel(PLAIN, fading=fading).carry(np.ones((384, 2)), np.ones(32))


def test_the_papers_loop_says_what_serves_a_slow_surface():
    config = LinkConfig.load(preset="lab")
    air, pilots = Emulator(config), Transmitter(config).training()
    air.next_frame()
    for call in (air.training, Receiver(config).train, LeastSquares(config).estimate):
        with pytest.raises(InputError, match=r"irs_lab\.simulation\.Link"):
            call(pilots)


def test_a_link_is_stepped_in_order():
    link = Link(PLAIN)
    with pytest.raises(InputError, match="transmit is due"):
        link.receive(np.ones((66, 3)))
    sent = link.transmit(last=False)
    assert_refuses(link.propagate, sent.shape)
    link.receive(link.propagate(sent))
    assert [each.decoded.frame for each in link.step(last=True)] == [0]
    with pytest.raises(InputError, match="has ended"):
        link.step()
