import numpy as np
import pytest
from scipy.linalg import khatri_rao

from irs_controller import Controller, quantise, training_phases
from irs_link import InputError
from irs_link.phy.training import training_design
from tests.scenes import configure, gaussian
from transmitter import Transmitter


@pytest.mark.parametrize("bits", [None, 1, 2, 3])
@pytest.mark.parametrize(("rows", "cols"), [(2, 1), (3, 1), (2, 3), (5, 7), (8, 4), (10, 10)])
@pytest.mark.parametrize(("q", "extra"), [(1, 0), (3, 0), (2, 5)])
def test_training_is_playable_and_well_conditioned(rng, bits, rows, cols, q, extra):
    config = configure(
        4,
        q,
        1,
        1,
        rows,
        cols,
        irs__phase_bits=bits,
        frame__training_symbols=q * rows * cols + extra,
    )
    phases = training_phases(config)
    np.testing.assert_allclose(np.abs(phases), 1)
    if bits:
        np.testing.assert_allclose(phases ** (1 << bits), 1, atol=1e-9)
    assert np.linalg.cond(khatri_rao(phases, Transmitter(config).training())) < 6
    design, cascaded = training_design(config), gaussian(rng, 3, rows * cols)
    np.testing.assert_allclose(design.play(cascaded), cascaded @ design.patterns, atol=1e-9)


def test_fast_hadamard_training(rng):
    design, cascaded = (
        training_design(configure(rows=16, cols=8, irs__phase_bits=1)),
        gaussian(rng, 2, 128),
    )
    np.testing.assert_allclose(design.play(cascaded), cascaded @ design.patterns, atol=1e-9)


def test_quantisation_takes_the_nearest_phase():
    config = configure(rows=2, cols=2, irs__phase_bits=2)
    states = quantise(config, 3 * np.exp(1j * np.radians([44, 46, -179, -100])))
    np.testing.assert_allclose(states, [1, 1j, -1, -1j], atol=1e-12)
    with pytest.raises(InputError, match="finite"):
        quantise(config, np.full(4, np.nan))


def test_late_feedback_serves_the_next_frame():
    controller = Controller(configure())
    assert controller.request(0, np.full(32, 1j))
    np.testing.assert_allclose(controller.commit(0), 1j)
    np.testing.assert_allclose(controller.commit(1), 1j)
    assert not controller.request(1, np.full(32, -1))
    np.testing.assert_allclose(controller.commit(2), -1)
    assert controller.request(3, np.full(32, -1j))
    np.testing.assert_allclose(controller.commit(3, up_to=1), -1)
    np.testing.assert_allclose(controller.commit(4), -1j)
