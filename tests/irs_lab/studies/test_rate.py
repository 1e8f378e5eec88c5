"""Rate, outage and Eb/N0, and the beamformers that only a study has."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

from irs_lab.studies import METHODS, Study, grid, run_study
from irs_link import InputError, LinkConfig

DOPPLER = f"{Path(__file__).parents[3]}/examples/own_channel.py:Doppler"
SMALL = {"irs.elements": 8, "receiver.estimator": "ls", "receiver.tracker": "pilot-only"}
STILL = SMALL | {"channel": {"model": "rayleigh", "ue_correlation": 1, "snr_db": 10}}
ONE_ANTENNA = {"arrays": {"bs_antennas": 1, "ue_antennas": 1}}


class Fixed:
    """W = 3·I under any phases, in noise of variance 1."""

    noise_variance = 1.0

    def __init__(self, config, seed):
        self.rng = np.random.default_rng(seed)

    def carry(self, sent, phases):
        return 3 * sent + self.rng.normal(0, 0.5**0.5, (*sent.shape, 2)) @ [1, 1j]

    def truth(self):
        return np.full((2, 2, 8), 1e-9), 3 * np.eye(2)


class Silent(Fixed):
    noise_variance = None


class Blind(Fixed):
    truth = None


def rows_of(receivers, keys, runs=3, points=({},), preset=None, out=None, **more):
    config = LinkConfig.load(None, keys, preset=preset)
    return run_study(Study(config, points, receivers, runs, **more), out, workers=1)


def test_a_known_channel_has_its_rate_and_its_outage():
    keys = SMALL | {"channel.model": f"{__name__}:Fixed"}
    (usual,), (strict,) = (rows_of(["s-opt"], keys, outage_threshold=t) for t in (None, 7))
    assert usual["achievable_rate"] == pytest.approx(2 * np.log2(10))
    assert (usual["outage_threshold"], usual["outage_probability"]) == (2, 0)
    assert strict["outage_probability"] == 1


@pytest.mark.parametrize("model", ["Silent", "Blind"])
def test_without_truth_or_noise_there_is_no_rate(model):
    keys = SMALL | {"channel.model": f"{__name__}:{model}"}
    (row,) = rows_of(["s-opt"], keys)
    assert row["achievable_rate"] is row["outage_probability"] is row["ebn0_db"] is None
    with pytest.raises(InputError, match=r"needs a channel\.model"):
        rows_of(["true-max-rate"], keys)


def test_a_users_channel_gives_its_snr():
    (row,) = rows_of(["true-max-rate"], SMALL | {"channel.model": DOPPLER}, runs=10)
    assert row["link_snr_db"] == pytest.approx(30, abs=1.5)


def test_no_surface_is_a_rayleigh_link():
    direct = {"channel.direct_path_db": 0, "frame.direct_path": True, "channel.ue_correlation": 0}
    keys = STILL | ONE_ANTENNA | direct | {"receiver.beamformer": "s-opt"}
    (row,) = rows_of(["no-surface"], keys, runs=300, frames=1)
    ergodic, outage = np.exp(0.1) * exp1(0.1) / np.log(2), 1 - np.exp(-0.1)
    assert row["achievable_rate_low"] < ergodic < row["achievable_rate_high"] < ergodic + 0.2
    assert row["outage_probability_low"] < outage < row["outage_probability_high"] < outage + 0.04
    # 48 bits in each of 5 blocks of 64 symbols, after 9 of training.
    assert row["ebn0_db"] == pytest.approx(10 + 10 * np.log10(329 / 240))


def test_no_surface_says_what_it_lacks(caplog):
    (row,) = rows_of(["no-surface"], {"room.direct_loss_db": np.inf}, preset="room-rate")
    assert (row["achievable_rate"], row["outage_probability"]) == (0, 1)
    assert "has no direct path" in caplog.text
    with pytest.raises(InputError, match=r"frame\.direct_path = true"):
        rows_of(["no-surface"], {"frame.direct_path": False}, preset="room-rate")


def test_in_a_room_no_surface_owes_nothing_to_the_surface_and_the_snr_follows_the_budget():
    points = grid({"room.reflection_loss_db": [0, 10]})
    keys = SMALL | {"receiver.precoding": False}
    near, lossy = rows_of(["no-surface"], keys, points=points, preset="room-rate")
    assert near["achievable_rate"] == pytest.approx(lossy["achievable_rate"])
    assert near["link_snr_db"] - lossy["link_snr_db"] == pytest.approx(10)


def test_beamformers_rank_as_they_must_and_the_truth_ignores_the_training():
    names = ["random-phases", "s-opt", "max-power", "max-rate"]
    true_names = [f"true-{name}" for name in names[1:]]
    points = grid({"channel.training_snr_db": [60, -10]})
    rows = rows_of(names + true_names, STILL, 15, points)
    clean, noisy = ({r["receiver"]: r["achievable_rate"] for r in h} for h in (rows[:7], rows[7:]))
    assert {(row["estimator"], row["tracker"]) for row in rows} == {("ls", "pilot-only")}
    assert clean["random-phases"] < clean["s-opt"] < clean["max-rate"] > clean["max-power"]
    assert rows[2]["irs_gain_db"] > rows[1]["irs_gain_db"]
    for name in names[1:]:
        assert noisy[name] + 1 < noisy[f"true-{name}"] == clean[f"true-{name}"]
        assert clean[name] == pytest.approx(clean[f"true-{name}"], rel=0.01)


@pytest.mark.parametrize(
    "keys", [{"waveform.samples_per_symbol": 2}, {"frame.training_interval": 2}]
)
def test_every_receiver_takes_shaped_pulses_and_a_training_interval(keys):
    still = {"ue_correlation": 1, "bs_correlation": 1, "direct_path_db": 10, "snr_db": 40}
    keys = keys | {"channel": still, "frame.direct_path": True, "irs.elements": 8}
    names = [name for name in METHODS if name != "bound"]
    rows = rows_of(names, keys, runs=1)
    assert {row["receiver"]: row["ber"] for row in rows} == dict.fromkeys(names, 0)
    assert all(row["achievable_rate"] > 10 for row in rows)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_file_gains_the_rate_from_its_new_draws_alone(tmp_path, version):
    study = Study(LinkConfig.load(None, STILL), [{}], ["ls"], runs=4)
    (first,) = run_study(study, tmp_path, workers=1)
    path = tmp_path / "sweep.progress.json"
    saved = json.loads(path.read_text()) | {"format_version": version}
    (tally,) = saved["tallies"]
    del (
        saved["outage_threshold"],
        tally["runs_without_rate"],
        tally["sums"][5:],
        tally["squares"][5:],
    )
    path.write_text(json.dumps(saved))
    (opened,) = run_study(study, tmp_path, workers=1)
    assert (opened["achievable_rate"], opened["rate_runs"]) == (None, 0)
    longer = replace(study, runs=10)
    (extended,), (whole,) = run_study(longer, tmp_path, workers=1), run_study(longer, workers=1)
    assert (extended["runs"], extended["rate_runs"], extended["ber"]) == (10, 6, whole["ber"])
    later = (10 * whole["achievable_rate"] - 4 * first["achievable_rate"]) / 6
    assert extended["achievable_rate"] == pytest.approx(later)
    with pytest.raises(InputError, match="counts outages under"):
        run_study(replace(longer, outage_threshold=3), tmp_path, workers=1)
