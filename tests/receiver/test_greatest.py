"""The searching beamformers, against exhaustive search and against theory."""

from itertools import product

import numpy as np
import pytest

from irs_controller import quantise
from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver import Estimate, Receiver
from receiver.chain import make_stage
from receiver.steering.beamforming.ascent import ascend
from receiver.steering.beamforming.rate import rate_and_outage, water_filling
from tests.scenes import gaussian

ONE_ANTENNA = {"arrays": {"bs_antennas": 1, "ue_antennas": 1}}
SURFACES = {
    "1 bit": {"rows": 4, "cols": 2, "phase_bits": 1},
    "2 bits in groups": {"rows": 4, "cols": 2, "phase_bits": 2, "group_cols": 2},
    "measured": {"rows": 4, "cols": 2, "state_phases_deg": [0, 140], "state_gains_db": [-1, -4]},
}


def beamformer(name, keys):
    return make_stage("beamformer", LinkConfig.load(None, keys), name)


def rates(channels, noise):
    return np.log2(1 + np.linalg.svd(channels, compute_uv=False) ** 2 / noise).sum(-1)


@pytest.mark.parametrize("name", ["max-power", "max-rate"])
@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("direct_level", [0, 2])
def test_the_search_comes_close_to_an_exhaustive_one(rng, name, surface, direct_level):
    config = LinkConfig.load(None, {"irs": SURFACES[surface], "receiver.precoding": False})
    groups, chooser = Grouping.of(config.irs), make_stage("beamformer", config, name)
    states = np.array(list(product(PhaseSet.of(config.irs).states, repeat=groups.count)))
    shares = []
    for _ in range(30):
        cascaded = gaussian(rng, 2, 1, 8) * gaussian(rng, 1, 2, 8)
        direct = direct_level * gaussian(rng, 2, 2)
        chosen = chooser.choose(Estimate(cascaded, direct=direct, noise_variance=1.0))
        assert chosen.precoder is None
        np.testing.assert_allclose(quantise(config, chosen.phases), chosen.phases, atol=1e-12)
        tried = np.vstack([groups.copy_to_elements(states), chosen.phases])
        channels = np.einsum("mqn,sn->smq", cascaded, tried) + direct
        merits = rates(channels, 1) if name == "max-rate" else (abs(channels) ** 2).sum((1, 2))
        shares.append(merits[-1] / merits[:-1].max())
    assert np.mean(shares) > 0.99
    assert np.median(shares) == pytest.approx(1)


@pytest.mark.parametrize("name", ["max-power", "max-rate"])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_one_antenna_gets_every_path_in_phase(rng, name, scale):
    cascaded, direct = scale * gaussian(rng, 1, 1, 32), scale * gaussian(rng, 1, 1)
    estimate = Estimate(cascaded, direct=direct, noise_variance=scale**2)
    phases = beamformer(name, ONE_ANTENNA).choose(estimate).phases
    assert abs(cascaded @ phases + direct) / (abs(cascaded).sum() + abs(direct)) == pytest.approx(1)


def test_one_bit_searched_beats_one_bit_rounded(rng):
    keys = ONE_ANTENNA | {"irs.phase_bits": 1}
    search, s_opt = beamformer("max-power", keys), beamformer("s-opt", keys)
    gains = []
    for cascaded in gaussian(rng, 100, 1, 1, 32):
        rounded = quantise(LinkConfig.load(None, keys), s_opt.choose(Estimate(cascaded)).phases)
        searched = search.choose(Estimate(cascaded)).phases
        gains.append(20 * np.log10(abs(cascaded @ searched) / abs(cascaded @ rounded)))
    assert np.min(gains) > -1e-9
    assert np.mean(gains) > 0.5


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 2), (5, 4)])
def test_the_rate_is_the_log_determinant(rng, shape):
    channels = gaussian(rng, 10, *shape)
    expected = rates(channels, 0.1)
    found = rate_and_outage(channels, 0.1, float(np.quantile(expected, 0.3)))
    assert found == pytest.approx((expected.mean(), 0.3))


def test_water_filling_by_hand():
    for noise, powers in ((0.2, [1.3, 0.7]), (1, [2, 0]), (1e30, [2, 0])):
        np.testing.assert_allclose(water_filling(np.array([1, 0.25]), noise, 2), powers, atol=1e-12)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
def test_both_streams_arrive_when_the_water_covers_one_mode(modulation):
    keys = {"bs_paths": 1, "ue_paths": 1, "ue_correlation": 1, "bs_correlation": 1, "snr_db": 30}
    config = LinkConfig.load(None, {"channel": keys, "frame.modulation": modulation})
    *_, last = ClosedLoop(config).run(Air(config), Receiver(config, beamformer="max-rate"), 2)
    powers = np.linalg.svd(last.decoded.estimate.feedback.precoder, compute_uv=False) ** 2
    assert powers == pytest.approx([2, 0])
    np.testing.assert_array_equal(last.decoded.found.payload.bits, last.sent)


def test_with_least_squares_the_noise_comes_from_the_first_frames_pilots():
    config = LinkConfig.load(None, {"channel.snr_db": 10})
    receiver, air = Receiver(config, "ls", "max-rate", "held"), Air(config)
    first, second = (f.decoded.estimate for f in ClosedLoop(config).run(air, receiver, 2))
    assert first.feedback.precoder is None
    assert np.linalg.norm(second.feedback.precoder) ** 2 == pytest.approx(2)
    assert receiver.beamformer._noise == pytest.approx(air.channel.noise_variance, rel=0.3)


@pytest.mark.parametrize(("parts", "snr"), [(1, 0.0), (1, 3.0), (5, 0.0), (5, 3.0), (200, 1e6)])
def test_the_ascent_returns_the_merit_of_phases_that_no_single_switch_improves(rng, parts, snr):
    cascaded, direct, states = (
        gaussian(rng, 7, parts, 3, 2),
        gaussian(rng, parts, 3, 2),
        np.array([1, 1j, -1]),
    )

    def merit(phases):
        band = direct + np.tensordot(phases, cascaded, 1)
        return 2 ** rates(band, 1 / snr).mean() if snr else np.sum(np.abs(band) ** 2)

    phases = np.ones(7, complex)
    best = ascend(cascaded, direct, snr, states, phases)
    assert best == pytest.approx(merit(phases))
    for group, state in product(range(7), states):
        assert merit(np.where(np.arange(7) == group, state, phases)) < best * 1.001
