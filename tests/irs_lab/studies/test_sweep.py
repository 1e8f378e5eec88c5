import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from irs_lab.cli.studies import parse_axis
from irs_lab.studies import METHODS, Method, Study, grid, run_study
from irs_lab.studies.plots import save_figure, sweep_panels
from irs_link import InputError, LinkConfig, __version__
from receiver.estimation.least_squares import LeastSquares
from tests.scenes import configure, gaussian

STUDY = Study(configure(), grid({"channel.snr_db": [0, 20]}), ["paper", "krf", "bound"], runs=130)


def test_any_number_of_workers_gives_the_same_rows():
    study = replace(STUDY, runs=400, stop_errors=15_000)
    rows = run_study(study, workers=1)
    assert rows == run_study(study, workers=2)
    assert [row["runs"] for row in rows[:3]] == [100] * 3
    assert all(row["bit_errors"] >= 15_000 for row in rows if row["receiver"] != "bound")


def test_a_cell_does_not_depend_on_its_company():
    alone = replace(STUDY, points=[{"channel.snr_db": 20}], receivers=["krf"])
    assert run_study(alone, workers=1)[0] == run_study(STUDY, workers=1)[4]


def test_no_receiver_depends_on_who_has_estimated_before_it():
    study = Study(configure(channel__snr_db=5), [{}], list(METHODS), runs=3, frames=3)
    alone = [run_study(replace(study, receivers=[name]), workers=1)[0] for name in METHODS]
    assert run_study(study, workers=1) == alone


def test_interrupted_study_resumes(tmp_path):
    made = []

    def estimator(config):
        made.append(1)
        if len(made) == 75:
            raise KeyboardInterrupt
        return LeastSquares(config)

    study = Study(configure(), [{}], {"ls": Method(estimator)}, runs=120)
    with pytest.raises(KeyboardInterrupt):
        run_study(study, tmp_path, workers=1)
    assert next(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))["runs"] == "50"
    run_study(study, tmp_path, workers=1)
    assert len(made) == 75 + 1 + 70
    longer = replace(study, runs=170)
    assert run_study(longer, tmp_path, workers=1) == run_study(longer, workers=1)


def test_another_studys_folder_is_left_alone(tmp_path):
    run_study(replace(STUDY, runs=2), tmp_path, workers=1)
    before = (tmp_path / "sweep.csv").read_text()
    with pytest.raises(InputError, match="different study"):
        run_study(replace(STUDY, frames=3), tmp_path, workers=1)
    assert (tmp_path / "sweep.csv").read_text() == before


def test_csv_records_the_configuration_and_keeps_text_as_text(tmp_path):
    names = {"=1+1, $\\bad{$": METHODS["ls"], "_mine": METHODS["krf"]}
    study = Study(configure(), grid({"frame.modulation": ["bpsk", "QPSK"]}), names, runs=3)
    rows = run_study(study, tmp_path, workers=1)
    save_figure(tmp_path / "sweep.png", sweep_panels(rows, study.keys))
    saved = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert (saved[0]["receiver"], saved[0]["version"]) == ("'=1+1, $\\bad{$", __version__)
    assert LinkConfig.load(None, json.loads(saved[2]["config"])) == study.cells[2].config
    assert float(saved[2]["nmse_cascaded_db"]) == rows[2]["nmse_cascaded_db"]


def test_channel_file_study(tmp_path, rng):
    np.savez(tmp_path / "a.npz", G=gaussian(rng, 2, 32), H=gaussian(rng, 40, 32, 2))
    config = configure(channel__file=tmp_path / "a.npz")
    (row,) = run_study(Study(config, [{}], ["ls"], 200), workers=1)
    assert row["nmse_cascaded_db"] == pytest.approx(-30, abs=0.4)
    with pytest.raises(InputError, match="synthetic"):
        run_study(Study(config, [{}], ["bound"]), workers=1)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:1:0.25", [0, 0.25, 0.5, 0.75, 1]),
        ("5:-5:-5", [5, 0, -5]),
        ("1:3", [1, 2, 3]),
        ("bpsk, 16qam", ["bpsk", "16qam"]),
        ("none,1", [None, 1]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
    ],
)
def test_axes(text, values):
    assert parse_axis(f"key={text}") == ("key", values)


@pytest.mark.parametrize("text", ["0:9:0", "9:0:1", "0:1e9:1", "0:nan:1", "1:2:3:4"])
def test_bad_axes(text):
    with pytest.raises(InputError, match="--vary"):
        parse_axis(f"key={text}")
