"""What the monitor and the studies say of an OFDM link."""

import numpy as np
import pytest

from irs_lab.accuracy import Accuracy
from irs_lab.channel import Emulator
from irs_lab.simulation import run_frames
from irs_lab.studies import Study, grid
from irs_lab.studies.measures import MEASURES
from irs_lab.studies.trial import run_draws
from irs_link import InputError, LinkConfig
from irs_link.phy.ofdm.grid import Grid
from irs_link.transport.records import recorded_subcarriers
from tests.scenes import gaussian

SMALL = LinkConfig.load(
    None,
    {
        "irs": {"rows": 2, "cols": 2},
        "waveform": {"subcarriers": 64, "cyclic_prefix": 16},
        "frame": {"blocks": 2, "pilot_symbols": 4, "data_symbols": 8, "training_interval": 1},
        "frame.modulation": "16qam",
        "channel.snr_db": 35,
    },
    preset="wideband",
)


def test_nmse_forgives_one_phase_and_one_delay_and_nothing_else():
    rng, grid, accuracy = np.random.default_rng(0), Grid(SMALL), Accuracy(SMALL)
    turns = np.exp(1j * (1 + 2 * np.pi * 7.3 * grid.frequencies))
    truth = gaussian(rng, 2, len(turns), 2, 2)
    heard = (truth * np.array([turns, turns.conj()])[..., None, None]).reshape(-1, 2, 2)
    truth = truth.reshape(-1, 2, 2)
    assert accuracy.of_channels(heard, truth).max() < 1e-12
    assert accuracy.of_channels(1.1 * heard, truth).mean() == pytest.approx(0.01)
    assert accuracy.of_channels(truth * rng.choice([-1, 1], (len(truth), 1, 1)), truth).mean() > 1
    turns = turns[recorded_subcarriers(SMALL), None, None, None]
    cascaded = gaussian(rng, len(turns), 2, 2, 4)
    assert accuracy.of_cascaded(0.9 * cascaded * turns, cascaded) == pytest.approx(0.01)


def means(axes, receivers, runs=2):
    study = Study(SMALL, grid(axes), receivers, runs)
    outcomes = run_draws(study.cells, 0, runs, study.frames)
    return [dict(zip(MEASURES, each.measures.mean(axis=0), strict=True)) for each in outcomes]


def test_a_sweep_shows_what_the_prefix_is_for():
    short, long = means({"waveform.cyclic_prefix": [0, 16]}, ["ls"])
    assert long["nmse_cascaded"] < 1e-3 < short["nmse_cascaded"]
    # The rate is before overheads, so the prefix reaches it only through the estimate.
    short, long = means({"waveform.cyclic_prefix": [0, 16]}, ["true-max-rate"])
    assert long["achievable_rate"] == pytest.approx(short["achievable_rate"], rel=0.01)


def test_the_true_channel_needs_only_its_phase_and_delay_from_the_pilots():
    (row,) = means({"room.delay_spread_ns": [80]}, ["true-channel"])
    assert row["nmse_channel"] < 1e-9
    assert row["ber"] < 0.01


@pytest.mark.parametrize("name", ["bound", "krf-retrained"])
def test_a_single_carrier_baseline_is_refused_before_any_work(name):
    with pytest.raises(InputError, match=f"{name} holds only for a single carrier"):
        Study(SMALL, [{}], [name])


@pytest.mark.parametrize("start", [Emulator, lambda config: next(run_frames(config))])
def test_symbol_level_helpers_refuse(start):
    with pytest.raises(InputError, match="single carrier"):
        start(SMALL)
