"""Channel files: draws or a time series, their own gains, and arrays that are not used."""

import json
import math

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from irs_lab.channel import Emulator
from irs_lab.channel.files.reading import load_links
from irs_lab.channel.files.succession import judge_succession
from irs_lab.channel.models import open_channel
from irs_lab.studies import Study, run_study
from irs_lab.studies.draw import Draw
from irs_link import InputError, LinkConfig
from tests.scenes import gaussian, nmse

STEPS = 100


def linked(folder, arrays, keys=None):
    np.savez(folder / "link.npz", **arrays)
    return LinkConfig.load(None, {"channel.file": folder / "link.npz"} | (keys or {}))


def rayleigh(rng, steps=STEPS):
    return {"G": gaussian(rng, steps, 2, 32), "H": gaussian(rng, steps, 32, 2)}


def aging(rng, correlation):
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rayleigh(rng)["H"], axis=0)


def turns(cycles):
    return np.exp(2j * np.pi * cycles)[:, None, None]


def user_links(rng):
    """H of each kind: those that are independent draws, and those that are a time series."""
    sight, scatter, time = gaussian(rng, 32, 2), rayleigh(rng)["H"], np.arange(STEPS)
    any_phase, shadowing = turns(rng.random(STEPS)), rng.lognormal(0, 2, (STEPS, 1, 1))
    sometimes = rng.random((STEPS, 1, 1)) < 0.5
    draws = {
        "Rayleigh": scatter,
        "Rician": 30 * sight + scatter,
        "a line of sight in any phase": sight * any_phase,
        "shadowed and at times blocked": shadowing * (9 * sometimes * sight * any_phase + scatter),
        "at times nothing": sometimes * scatter,
    }
    series = {
        "aging": aging(rng, 0.75),
        "aging fast": aging(rng, 0.3),
        "aging in any phase": aging(rng, 0.75) * any_phase,
        "aging under a line of sight": 30 * sight + aging(rng, 0.75),
        "a turning line of sight": sight * turns(0.4 * time),
        "turning in noise": 3 * sight * turns(0.05 * time) + scatter,
        "two paths with fast Doppler": sight + sight[::-1] * turns(0.25 * time),
        "still": sight * turns(0 * time),
        "too short to tell": scatter[:15],
    }
    return draws, series


def test_draws_are_told_from_a_time_series(rng):
    bs_link = gaussian(rng, 1, 2, 32)
    for links, independent in zip(user_links(rng), (True, False), strict=True):
        found = {
            kind: judge_succession({"G": bs_link, "H": link}).independent
            for kind, link in links.items()
        }
        assert found == dict.fromkeys(links, independent)


def test_a_cascade_is_judged_and_the_direct_path_only_if_that_stands_still(rng):
    direct = gaussian(rng, STEPS, 2, 2)
    assert judge_succession({"R": gaussian(rng, STEPS, 2, 2, 100)}).independent
    assert judge_succession({"R": gaussian(rng, 1, 2, 2, 32), "D": direct}).independent
    assert not judge_succession({"R": aging(rng, 0.9).reshape(-1, 2, 2, 16), "D": direct})[0]


@pytest.mark.parametrize(
    ("more", "key", "held", "said"),
    [
        ({}, None, True, "as independent draws"),
        ({}, "Series", False, "as a time series, as channel.file_steps says"),
        ({"holds_through_frame": 0}, None, False, "as a time series, as its holds_through_frame"),
        ({"holds_through_frame": 0}, "draws", True, "as independent draws"),
    ],
)
def test_a_draw_holds_through_a_frame_unless_overruled(tmp_path, rng, more, key, held, said):
    arrays = rayleigh(rng)
    emulator = Emulator(linked(tmp_path, arrays | more, {"channel.file_steps": key}))
    played = np.array([emulator.next_frame().effective(np.ones(32)) for _ in range(3)])
    steps = np.arange(played[..., 0, 0].size).reshape(3, -1)
    expected = (arrays["G"] @ arrays["H"])[steps // steps.shape[1] if held else steps]
    assert nmse(played / played.flat[0], expected / expected.flat[0]) < 1e-24
    assert said in emulator.channel.describe()


@pytest.mark.parametrize(("frames", "interval"), [(1, 1), (3, 1), (4, 2)])
def test_a_study_measures_each_draw_once_before_any_twice(tmp_path, rng, frames, interval):
    config = linked(tmp_path, rayleigh(rng, 16), {"frame.training_interval": interval})
    links = load_links(config)
    firsts = links.arrays["G"][:, 0, 0].tolist()

    def played(number, frames):
        drawn = Draw(0, number, frames).channel("key", config, links)
        return [firsts.index(frame.bs_link[0, 0, 0]) for frame in drawn.frames]

    draws = [played(number, frames) for number in range(32)]
    measured = [steps[-1] for steps in draws]
    assert sorted(measured[:16]) == sorted(measured[16:]) == list(range(16))
    assert measured == [played(number, 1)[0] for number in range(32)]
    assert {len(set(steps)) for steps in draws} == {frames // interval}


def test_rayleigh_draws_give_the_gain_of_theory(tmp_path, rng):
    arrays = {"G": gaussian(rng, STEPS, 1, 32), "H": gaussian(rng, STEPS, 32, 1)}
    keys = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1, "receiver.bs_paths": 1}
    study = Study(linked(tmp_path, arrays, keys), [{}], ["ls"], STEPS, 1)
    (row,) = run_study(study, workers=1)
    assert row["irs_gain_db"] == pytest.approx(10 * math.log10(1 + 31 * math.pi**2 / 16), abs=0.2)


def test_earlier_draws_neither_help_nor_mislead_an_estimator(tmp_path, rng):
    """The paper's fits two frames together, which costs 2 dB if they are unrelated."""
    config = linked(tmp_path, rayleigh(rng, 30), {"channel.snr_db": 5})
    alone, third = (
        run_study(Study(config, [{}], ["paper"], 30, frames), workers=1)[0]["nmse_cascaded_db"]
        for frames in (1, 3)
    )
    assert third == pytest.approx(alone, abs=0.6)


@pytest.mark.parametrize("version", [1, 2])
def test_sums_from_draws_played_as_a_series_start_again(tmp_path, rng, caplog, version):
    study = Study(linked(tmp_path, rayleigh(rng, 16)), [{}], ["ls"], 2)
    rows, path = run_study(study, tmp_path, workers=1), tmp_path / "sweep.progress.json"
    assert (run_study(study, tmp_path, workers=1), caplog.text) == (rows, "")
    saved = json.loads(path.read_text()) | {"format_version": version}
    del saved["provenance"][0]["file_of_draws"], saved["cells"][0]["config"]["channel.file_steps"]
    saved["tallies"][0]["sums"][0] *= 2
    path.write_text(json.dumps(saved))
    assert run_study(study, tmp_path, workers=1) == rows
    assert "ls starts again, as its channel file holds independent draws" in caplog.text


def physical(gain_db):
    return {"G": np.full((2, 32), 1e-3), "H": np.full((32, 2), 10 ** (gain_db / 20 + 3))}


def test_a_files_own_gains_meet_the_power_and_the_noise(tmp_path):
    keys = {"room.transmit_power_dbm": 20, "room.noise_figure_db": 4, "waveform.symbol_rate": 1e6}
    arrays = physical(-140) | {"D": np.full((2, 2), 1e-6)}
    channel = open_channel(linked(tmp_path, arrays, keys))
    assert channel.snr_db == pytest.approx(20 - 140 + 15.05 - (-173.98 + 60 + 4), abs=0.01)
    assert "the SNR is 5.0 dB before steering. The direct path is +4.9 dB" in channel.describe()
    assert "frame.direct_path" in channel.describe()
    assert open_channel(linked(tmp_path, arrays)).snr_db == 30


def test_a_study_compares_files_and_powers(tmp_path):
    config = linked(tmp_path, physical(-140), {"room.transmit_power_dbm": 20})
    np.savez(tmp_path / "far.npz", **physical(-146))
    points = [{}, {"channel.file": tmp_path / "far.npz"}, {"room.transmit_power_dbm": 30}]
    rows = run_study(Study(config, points, ["ls"], 2), workers=1)
    errors = np.array([row["nmse_cascaded_db"] for row in rows])
    assert errors[1:] - errors[0] == pytest.approx([6, -10], abs=0.01)


def test_gains_that_cannot_be_physical(tmp_path, caplog):
    load_links(linked(tmp_path, physical(0), {"room.transmit_power_dbm": 0}))
    assert "its gains are not physical" in caplog.text
    with pytest.raises(InputError, match="give an SNR of -472 dB"):
        open_channel(linked(tmp_path, physical(-600), {"room.transmit_power_dbm": 0}))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update({name: np.transpose(array) for name, array in arrays.items()})
        file.create_group("#refs#")


@pytest.mark.parametrize("write", [savemat, save_hdf5])
def test_unused_arrays_are_named_once(tmp_path, caplog, write):
    write(tmp_path / "a.mat", physical(0) | {"h_SISO": [1], "R": [1], "speed": [1]})
    config = LinkConfig.load(None, {"channel.file": tmp_path / "a.mat"})
    load_links(config), load_links(config)
    (warning,) = caplog.messages
    assert warning.endswith("not used: R, h_SISO [did you mean D (the direct path)?], speed")


def test_unused_objects_are_not_loaded_and_saved_extras_not_named(tmp_path):
    saved = {"R": np.ones((2, 2, 32)), "trained_frame": 0, "W": 0, "config": ""}
    links = load_links(linked(tmp_path, saved | {"notes": np.array([{}])}))
    assert links.warnings == ("has arrays that are not used: notes",)


@pytest.mark.parametrize(
    ("arrays", "hint"),
    [
        ({"g": 1, "h": 1}, r"no array named G.*g \[did you mean G.*h \[did you mean H"),
        ({"H": np.ones((2, 32, 9)), "G": np.ones((32, 2, 9))}, "G and H seem to be swapped"),
    ],
)
def test_a_refusal_hints_at_the_right_names(tmp_path, arrays, hint):
    with pytest.raises(InputError, match=hint):
        load_links(linked(tmp_path, arrays))
