"""What every algorithm promises through the public interface."""

import numpy as np
import pytest

from irs_controller import training_phases
from irs_lab.channel import Emulator
from irs_lab.simulation import run_frames, run_stream
from irs_link import InputError
from receiver import Receiver
from receiver.stream import Answer, DecodedFrame, StreamReceiver
from receiver.surface_reports import TurnReports
from tests.scenes import configure, gaussian, nmse, separated_fading
from transmitter import Transmitter

pytestmark = pytest.mark.parametrize("algorithm", ["paper", "enhanced"])


def noiseless_frames(config, rng, count):
    """Yield the estimate, the detection and their truths, computed here in double precision."""
    fading, transmitter, receiver = (
        separated_fading(config, rng),
        Transmitter(config),
        Receiver(config),
    )
    for _ in range(count):
        truth = fading.next_frame()
        y = np.einsum(
            "mqn,nt,qt->mt", truth.cascaded, training_phases(config), transmitter.training()
        )
        estimate = receiver.train(y)
        bits = rng.integers(0, 2, (config.payload_blocks, config.bits_per_block))
        channels = truth.effective(estimate.feedback.phases)[1:]
        found = receiver.track(channels @ transmitter.frame_blocks(bits, estimate.feedback))
        yield estimate, found, truth.cascaded, channels, bits


def recorded_frames(config, count):
    emulator, transmitter, rng = Emulator(config, 1), Transmitter(config), np.random.default_rng(1)
    frames = []
    for _ in range(count):
        truth = emulator.next_frame()
        blocks = transmitter.frame_blocks(
            rng.integers(0, 2, (config.payload_blocks, config.bits_per_block))
        )
        frames.append(
            (emulator.training(transmitter.training()), emulator.blocks(blocks, np.ones(32)), truth)
        )
    return frames


@pytest.mark.parametrize(
    ("sizes", "keys"),
    [
        ((2, 2, 2, 2, 8, 4), {}),
        ((5, 2, 3, 2, 3, 7), {"frame__modulation": "16qam"}),
        ((4, 3, 4, 3, 6, 5), {"frame__modulation": "qpsk", "receiver__window": 3}),
        ((3, 2, 2, 2, 5, 3), {"irs__phase_bits": 1, "frame__training_symbols": 37}),
        ((3, 1, 2, 1, 4, 4), {"frame__pilot_symbols": 3, "receiver__window": 1}),
        ((1, 1, 1, 1, 4, 1), {}),
        ((2, 3, 2, 3, 8, 4), {"frame__repeat_data": True}),
    ],
)
def test_without_noise_everything_comes_back(algorithm, rng, sizes, keys):
    config = configure(*sizes, algorithm, receiver__precoding=False, **keys)
    for estimate, found, cascaded, channels, bits in noiseless_frames(config, rng, 4):
        assert nmse(estimate.cascaded, cascaded) < 1e-11
        assert nmse(found.channel, channels) < 1e-10
        assert (found.bits == bits).all()
        assert found.valid.all()


@pytest.mark.parametrize(
    ("scale", "dtype"),
    [(1e-25, np.complex64), (1e25, np.complex64), (1e-120, np.complex128), (1e120, np.complex128)],
)
def test_scale_does_not_matter(algorithm, scale, dtype):
    config = configure(algorithm=algorithm, channel__snr_db=20)
    plain, scaled = Receiver(config), Receiver(config)
    for training, blocks, _ in recorded_frames(config, 3):
        expected = plain.train(training).cascaded
        got = scaled.train((training.astype(complex) * scale).astype(dtype)).cascaded
        assert nmse(got / scale, expected) < 1e-8
        found = scaled.track((blocks.astype(complex) * scale).astype(dtype))
        assert (found.bits == plain.track(blocks).bits).all()


def test_batches_equal_single_blocks(algorithm):
    config = configure(algorithm=algorithm, channel__snr_db=5)
    batched, single = Receiver(config), Receiver(config)
    for training, blocks, _ in recorded_frames(config, 3):
        batched.train(training)
        single.train(training)
        together = batched.track(blocks)
        for k, block in enumerate(blocks):
            alone = single.track(block)
            assert alone.bits.shape == (96,)
            assert (alone.bits == together.bits[k]).all()
            assert (alone.channel == together.channel[k]).all()


@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.parametrize("poison", [0, np.nan, np.inf, complex(np.inf, np.inf)])
def test_bad_input_is_marked_and_forgotten(algorithm, poison, repeat):
    config = configure(algorithm=algorithm, frame__repeat_data=repeat)
    clean, abused = Receiver(config), Receiver(config)
    for training, blocks, _ in recorded_frames(config, 3):
        bad_training, bad_blocks = training.copy(), blocks.copy()
        where = np.s_[..., :, :] if poison == 0 else np.s_[..., 1, 40]
        bad_training[where] = bad_blocks[where] = poison
        bad = abused.train(bad_training)
        assert not bad.valid
        np.testing.assert_allclose(np.abs(bad.feedback.phases), 1)
        lost = abused.track(bad_blocks)
        assert not lost.valid.any()
        assert np.isfinite(lost.channel).all()
        assert (abused.train(training).cascaded == clean.train(training).cascaded).all()
        assert (abused.track(blocks).bits == clean.track(blocks).bits).all()
    bad_blocks[1:] = blocks[1:]
    mixed = abused.track(bad_blocks)
    assert mixed.valid.tolist() == [False, True, True, True, True]
    assert np.isfinite(mixed.symbols).all()


@pytest.mark.parametrize("sizes", [(2, 2), (2, 1, 2, 1)])
@pytest.mark.parametrize("spike", [1e10, 1e30, 1e200])
@pytest.mark.parametrize("place", ["training", "pilots", "data"])
def test_one_wild_sample_spoils_no_later_frame(algorithm, rng, sizes, spike, place):
    config = configure(*sizes, algorithm=algorithm, channel__snr_db=50)
    emulator = Emulator(config, 0, separated_fading(config, rng))
    transmitter, receiver = Transmitter(config), Receiver(config)
    for frame in range(5):
        truth = emulator.next_frame().cascaded
        training = emulator.training(transmitter.training()).astype(complex)
        training[0, 3] += spike * (frame == 2 and place == "training")
        estimate, bits = receiver.train(training), rng.integers(0, 2, (5, config.bits_per_block))
        blocks = emulator.blocks(
            transmitter.block(bits, estimate.feedback), estimate.feedback.phases
        )
        blocks = blocks.astype(complex)
        blocks[3, 0, 3 if place == "pilots" else 40] += spike * (frame == 2 and place != "training")
        found = receiver.track(blocks)
        if frame != 2:
            assert nmse(estimate.cascaded, truth) < 1e-2
            assert (found.bits == bits).all()


def test_noise_is_estimated(algorithm):
    config = configure(algorithm=algorithm, channel__snr_db=10)
    receiver, estimates = Receiver(config), []
    for training, blocks, _ in recorded_frames(config, 40):
        receiver.train(training)
        estimates.append(receiver.track(blocks).noise_variance)
    assert np.mean(estimates) == pytest.approx(2 * 2 * 32 * 2 / 10, rel=0.05)


def test_wrong_shapes_are_named(algorithm):
    receiver = Receiver(configure(algorithm=algorithm, frame__repeat_data=True))
    with pytest.raises(InputError, match=r"\(2, 64\), not \(64, 2\)"):
        receiver.train(np.ones((64, 2)))
    with pytest.raises(InputError, match="repeat_data"):
        receiver.track(np.ones((2, 64)))


@pytest.mark.parametrize("sizes", [(2, 2), (1, 1, 1, 1)])
def test_steering_before_the_last_blocks_changes_nothing(algorithm, sizes):
    config = configure(*sizes, algorithm=algorithm, channel__snr_db=5)
    streamed = list(run_stream(config, 12))
    for plain, early in zip(run_frames(config), streamed, strict=False):
        np.testing.assert_array_equal(
            early.estimate.feedback.phases, plain.estimate.feedback.phases
        )
        np.testing.assert_array_equal(early.found.channel, plain.found.channel)
    assert len(streamed) == 12


def test_feedback_leaves_before_the_blocks_that_came_with_the_training(algorithm):
    config, notes = configure(algorithm=algorithm), TurnReports()
    stream, first = StreamReceiver(config, notes), 0
    for turn in range(4):
        notes.turn, notes.phases = turn, np.ones(32, complex)
        samples = gaussian(np.random.default_rng(turn), 384 if turn else 64, 2)
        order = [(type(result), result.frame) for result in stream.push(samples, first)]
        first += len(samples)
    assert order == [(Answer, 3), (DecodedFrame, 2)]
