"""The search before the lock, and the keeping of its beam."""

from collections import Counter

import numpy as np
import pytest

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_lab.simulation import run_stream
from irs_link import Feedback, LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import frame_bits
from irs_link.surface.quantiser import Quantiser
from irs_link.surface.steering import grid_steering
from receiver import Receiver
from receiver.steering.acquisition.energy import EnergyMeter
from receiver.steering.acquisition.held_beam import HeldBeam
from receiver.steering.acquisition.powers import signal_and_noise
from receiver.steering.acquisition.search import EnergySearch
from receiver.stream import StreamReceiver
from receiver.surface_reports import SurfaceState
from tests.scenes import gaussian

SINGLE = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
BLOCKED = {"room.direct_loss_db": np.inf, "frame.blocks": 4, "frame.modulation": "qpsk"}
# The surface's first state, all ones, sends nothing this way.
ASIDE = {"room.ue_position_m": [1.5, -2.5, 0.6]}


def shaped(keys=None, preset=None):
    usual = {"waveform.samples_per_symbol": 2, "channel.snr_db": -8}
    return LinkConfig.load(None, usual | (keys or {}), preset=preset)


def frame_of_noise(rng, config):
    return gaussian(rng, 2 * FrameLayout(config).longest, config.arrays.bs_antennas)


def test_the_meter_reads_power_without_dc_and_skips_bad_chunks():
    meter = EnergyMeter()
    meter.add(np.zeros((10, 2), complex))
    meter.add(np.full((10, 2), np.nan, complex))
    assert meter.reading() is None
    meter.add(3 * gaussian(np.random.default_rng(0), 5001, 2) + [5, -7j])
    assert meter.reading() == (pytest.approx(9, rel=0.03), 0.01)
    assert meter.samples == 5021


def test_pilots_give_signal_and_noise():
    pilots, channel = pilot_matrix(2, 16), np.array([[1, 1j], [0, 2]])
    received = channel @ pilots + 2 * gaussian(np.random.default_rng(0), 2000, 2, 16)
    assert signal_and_noise(received, pilots) == pytest.approx((3, 4), rel=0.03)


@pytest.mark.parametrize("keys", [{}, {"irs.phase_bits": 2}, {"irs.group_rows": 2}])
def test_energy_alone_finds_a_path_to_half_a_beam_and_stays_there(keys):
    config, rng = shaped(keys), np.random.default_rng(0)
    quantiser, gains = Quantiser(config.irs), np.zeros((6, 40))
    groups = quantiser.groups
    shape = 2 * np.array([groups.rows, groups.cols])
    for own in gains:
        search, cell = EnergySearch(config, 2), rng.integers(shape)
        path = grid_steering(groups.rows, groups.cols, *(2 * np.pi * cell / shape))[:, 0]
        for frame in range(len(own)):
            state = search.next_state(frame)
            np.testing.assert_allclose(quantiser.nearest(state), state)
            own[frame] = abs(state @ groups.copy_to_elements(path) / 32) ** 2
            search.hear(frame_of_noise(rng, config) * np.sqrt(1 + own[frame]))
        belief = search.status().belief
        assert belief.shape == tuple(shape)
        assert np.roll(belief, 1 - cell, (0, 1))[:3, :3].sum() == pytest.approx(1, abs=0.01)
    # Random phases give 1/32, and a beam that is half its width off gives 0.4.
    assert np.median(gains[:, 30:], axis=1).min() > 0.3
    assert np.median(gains[:, 30:]) > 0.8


def test_in_noise_the_search_lights_every_direction():
    config, rng = shaped(), np.random.default_rng(0)
    search, best = EnergySearch(config, 2), np.zeros((16, 8))
    for frame in range(100):
        state = search.next_state(frame).reshape(8, 4)
        best = np.maximum(best, np.abs(np.fft.fft2(state, (16, 8)) / 32) ** 2)
        search.hear(frame_of_noise(rng, config))
    assert best.min() > 0.15  # half a beam off both ways


def test_a_state_is_held_for_a_frame_however_often_one_is_asked_for():
    config = shaped()
    stream, noise = StreamReceiver(config), frame_of_noise(np.random.default_rng(0), config)
    assert stream.steering_status() is None
    counts = []
    for part in np.array_split(np.vstack([noise, noise]), 8):
        phases, status = stream.idle_feedback().phases, stream.steering_status()
        assert status.state == "searching"
        np.testing.assert_array_equal(status.phases, phases)
        counts.append(status.patterns)
        assert not list(stream.push(part))
    assert counts == [1, 1, 1, 1, 2, 2, 2, 2]


def test_the_keeper_holds_its_beam_until_a_training_measures_better():
    config = shaped(SINGLE)
    beam, poor, good = (Feedback(np.exp(1j * turn * np.arange(32))) for turn in (0, 1, 2))
    keeper, rng = HeldBeam(config, beam.phases), np.random.default_rng(0)

    def frames(trained, count):
        for _ in range(count):
            phases = keeper.choose(trained).phases
            name, size = next(
                (name, size)
                for name, size, known in (("b", 1, beam), ("p", 0, poor), ("g", 8, good))
                if phases is known.phases
            )
            keeper.see_blocks(size + gaussian(rng, 5, 1, 64), SurfaceState(phases=phases))
            yield name

    assert "".join(frames(poor, 10)) == "bpbbbpbbbp"
    assert not keeper.trusts_trainings
    assert "".join(frames(good, 6)) == "bbbggg"
    assert keeper.kept.phases is good.phases
    assert keeper.choose(poor, is_clear=True) is poor


@pytest.mark.parametrize("carrier", [0, 0.3])
@pytest.mark.parametrize("antennas", [{}, SINGLE])
def test_a_room_comes_up_at_minus_8_db(antennas, carrier):
    config = shaped(BLOCKED | ASIDE | antennas | {"channel.carrier_offset": carrier}, "room")
    for seed in range(3):
        late = [each for each in run_stream(config, 60, seed) if each.frame >= 40]
        assert len(late) == 20
        assert all(each.found.valid.all() for each in late)
        # Random phases would leave a third of the bits wrong.
        assert np.mean([each.found.bits != frame_bits(config, each.frame) for each in late]) < 0.15


def test_a_lost_link_goes_back_to_its_last_good_state():
    config = shaped(BLOCKED | {"channel.snr_db": 10}, "room")
    air, asked = Air(config, 0), []

    def block(_, phases):
        asked.append(phases)
        air.channel.snr_db = -60 if 4 <= len(asked) < 22 else -8 if len(asked) > 4 else 10

    frames = ClosedLoop(config).run(air, Receiver(config), 30, on_truth=block)
    decoded = [each.decoded.frame for each in frames]
    last_good = max(frame for frame in decoded if frame < 10)
    again = [f for f in range(last_good + 1, 30) if np.allclose(asked[f], asked[last_good])]
    # Ten frames of coasting, two tries that are still blocked, and the next try eight later.
    assert again[:3] == [16, 17, 25]
    assert decoded == [0, 1, 2, 3, 4, 26, 27, 28, 29]


def test_a_link_that_locks_at_once_is_steered_by_its_trainings(monkeypatch):
    calls = Counter()
    monkeypatch.setattr(EnergySearch, "next_state", lambda *_: calls.update(["search"]))
    monkeypatch.setattr(HeldBeam, "choose", lambda *_: calls.update(["choose"]))
    frames = list(run_stream(shaped({"channel.snr_db": 30}), 5, 0))
    assert [each.frame for each in frames] == list(range(5))
    assert not calls


def test_a_named_beamformer_is_not_overruled(monkeypatch):
    monkeypatch.delattr(HeldBeam, "choose")
    config = shaped(BLOCKED | ASIDE | {"receiver.beamformer": "max-power"}, "room")
    frames = list(run_stream(config, 30, 0))
    assert frames[0].frame > 0
