import numpy as np
import pytest

from irs_link import Feedback, InputError
from tests.scenes import configure, gaussian
from transmitter import Transmitter


def test_block_is_pilots_then_data(rng):
    bits = rng.integers(0, 2, 96)
    block = Transmitter(configure()).block(bits)
    assert (block[:, :16] == np.tile([[1, 1], [1, -1]], 8)).all()
    assert (block[:, 16:] == 1 - 2 * bits.reshape(48, 2).T).all()


def test_precoder_applies_to_pilots_too(rng):
    transmitter, bits, precoder = (
        Transmitter(configure()),
        rng.integers(0, 2, 96),
        gaussian(rng, 2, 2),
    )
    precoded = transmitter.block(bits, Feedback(np.ones(32), precoder))
    np.testing.assert_allclose(precoded, precoder @ transmitter.block(bits))


def test_repeated_data_fills_the_frame(rng):
    blocks = Transmitter(configure(frame__repeat_data=True)).frame_blocks(
        rng.integers(0, 2, (1, 96))
    )
    assert blocks.shape == (5, 2, 64)
    assert (blocks == blocks[0]).all()


@pytest.mark.parametrize("bits", [np.zeros(95), np.full(96, 2), np.full(96, -1), np.full(96, 0.5)])
def test_bad_bits_are_refused(bits):
    with pytest.raises(InputError, match="bits must"):
        Transmitter(configure()).block(bits)
