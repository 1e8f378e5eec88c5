"""Comparisons that change one thing, and results that belong to the code that made them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from irs_lab.studies import METHODS, Method, Study, grid, run_study
from irs_lab.studies.plots import sweep_panels
from irs_link import Feedback, LinkConfig
from receiver import Estimate
from receiver.estimation.least_squares import LeastSquares
from tests.scenes import IMPAIRED, gaussian

CONFIG = LinkConfig.load(None, {"channel.snr_db": 10})
OWN_STAGES = Path(__file__).parents[3] / "examples" / "own_stages.py"
FIGURES = ("nmse_cascaded_db", "nmse_channel_db", "ber", "irs_gain_db")
SHRUNK = """
from receiver.estimation.least_squares import LeastSquares
from {helper} import SCALE

class Mine(LeastSquares):
    def estimate(self, samples):
        return {factor} * SCALE * super().estimate(samples)
"""


class Copy:
    def __init__(self, config):
        self.least_squares = LeastSquares(config)

    def estimate(self, samples):
        return self.least_squares.estimate(samples)


class AllOff(LeastSquares):
    def estimate(self, samples):
        return Estimate(super().estimate(samples), Feedback(np.ones(32, complex)))


def rows_of(receivers, config=CONFIG, points=({},), runs=20, out=None, frames=2):
    return run_study(Study(config, points, receivers, runs, frames), out, workers=1)


def figures(row):
    return [row[name] for name in FIGURES]


def stages(row):
    return row["estimator"], row["beamformer"], row["tracker"]


def test_a_copy_of_least_squares_scores_as_least_squares():
    ls, swapped = rows_of({"ls": METHODS["ls"], "mine": METHODS["ls"].swap(estimator=Copy)})
    _, varied = rows_of(["ls"], points=grid({"receiver.estimator": ["ls", f"{__name__}:Copy"]}))
    assert figures(ls) == figures(swapped) == figures(varied)
    assert (stages(ls), stages(varied)) == (("ls", "s-opt", "held"), ("Copy", "s-opt", "held"))


def test_each_way_to_change_a_stage_leaves_the_other_two():
    names = ["enhanced", "random-phases", f"{OWN_STAGES}:TwoModes", f"{OWN_STAGES}:StrongestPair"]
    assert list(map(stages, rows_of(names, runs=1))) == [
        ("paths", "aged", "soft"),
        ("paths", "random", "soft"),
        ("TwoModes", "aged", "soft"),
        ("paths", "StrongestPair", "soft"),
    ]
    (varied,) = rows_of(["enhanced"], points=[{"receiver.tracker": "pilot-only"}])
    (swapped,) = rows_of({"swapped": METHODS["enhanced"].swap(tracker="pilot-only")})
    assert stages(varied) == stages(swapped) == ("paths", "aged", "pilot-only")
    assert figures(varied) == figures(swapped)


def test_a_configured_stage_replaces_the_algorithms_but_not_a_baselines():
    config = CONFIG.replace({"receiver.estimator": "krf"})
    rows = rows_of(["enhanced", "paper", "ls", "bound"], config, runs=1)
    assert [row["estimator"] for row in rows] == ["krf", "krf", "ls", None]


def test_own_phases_stand_and_the_results_say_so():
    (row,) = rows_of(
        {"off": METHODS["enhanced"].swap(estimator=AllOff)}, points=[{"frame.blocks": 5}]
    )
    assert stages(row) == ("AllOff", "AllOff", "soft")
    assert row["irs_gain_db"] < 5
    assert all(panel.names_stages for panel in sweep_panels([row], ["frame.blocks"]))


@pytest.mark.parametrize("name", ["ls", "krf", "krf-retrained"])
def test_baselines_use_the_direct_path(name):
    still = {"snr_db": 30, "ue_correlation": 1, "direct_path_db": 20}
    (row,) = rows_of([name], CONFIG.replace({"channel": still, "frame.direct_path": True}))
    assert row["ber"] < 1e-3
    assert row["nmse_channel_db"] < -30


def test_a_waveforms_nmse_leaves_out_the_oscillators_phase():
    config = CONFIG.replace({"channel.snr_db": 30})
    plain, shaped = (
        rows_of(["enhanced"], c, runs=10)[0]
        for c in (config, config.replace(IMPAIRED | {"channel.clip_db": None}))
    )
    assert max(plain["nmse_channel_db"], shaped["nmse_channel_db"]) < -30
    assert max(plain["nmse_cascaded_db"], shaped["nmse_cascaded_db"]) < -25


@pytest.mark.parametrize("edited", ["class", "helper", "channel file", "stages"])
def test_an_edit_starts_its_curve_again_and_keeps_the_old_one(tmp_path, rng, caplog, edited):
    helper, out = f"helper_{tmp_path.name[-12:]}", tmp_path / "out"

    def write(factor):
        (tmp_path / "mine.py").write_text(SHRUNK.format(helper=helper, factor=factor))

    def run(tracker="held"):
        methods = {"mine": Method(f"{tmp_path}/mine.py:Mine", tracker), "ls": METHODS["ls"]}
        return rows_of(methods, CONFIG.replace({"channel.file": tmp_path / "a.npz"}), out=out)

    np.savez(tmp_path / "a.npz", G=gaussian(rng, 2, 32), H=gaussian(rng, 9, 32, 2))
    (tmp_path / f"{helper}.py").write_text("SCALE = 1")
    write(1)
    before = run()
    assert (run(), caplog.text) == (before, "")
    if edited == "class":
        write(0.1)
    elif edited == "helper":
        (tmp_path / f"{helper}.py").write_text("SCALE = 0.1")
    elif edited == "channel file":
        np.savez(tmp_path / "a.npz", G=gaussian(rng, 2, 32), H=gaussian(rng, 9, 32, 2))
    after = run("pilot-only" if edited == "stages" else "held")
    assert "mine starts again" in caplog.text
    assert (
        ("ls starts again" in caplog.text) == (after[1] != before[1]) == (edited == "channel file")
    )
    # This process has the helper's old code, as Python does not import a module twice.
    assert (figures(after[0]) != figures(before[0])) == (edited != "helper")
    kept = next(csv.DictReader((out / "sweep.superseded-1.csv").read_text().splitlines()))
    assert float(kept["ber"]) == before[0]["ber"]


def test_a_changed_parameter_shows_in_the_first_draw(tmp_path, caplog):
    scale = [1.0]

    class Scaled(LeastSquares):
        def estimate(self, samples):
            return scale[0] * super().estimate(samples)

    (before,) = rows_of({"mine": Method(Scaled)}, out=tmp_path)
    scale[0] = 0.1
    (after,) = rows_of({"mine": Method(Scaled)}, out=tmp_path)
    assert after["nmse_cascaded_db"] != before["nmse_cascaded_db"]
    assert "first draw" in caplog.text


def test_a_class_with_random_numbers_of_its_own_resumes(tmp_path):
    receivers = [f"{OWN_STAGES}:RandomPhases"]
    assert rows_of(receivers, runs=3, out=tmp_path) == rows_of(receivers, runs=3, out=tmp_path)


def test_a_results_folder_loads_no_code(tmp_path):
    rows_of(["ls"], runs=1, out=tmp_path)
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    path = tmp_path / "sweep.progress.json"
    saved = json.loads(path.read_text())
    saved["cells"][0]["config"]["receiver.estimator"] = f"{tmp_path}/planted.py:Mine"
    path.write_text(json.dumps(saved))
    with pytest.raises(ValueError, match="different study"):
        rows_of(["ls"], runs=1, out=tmp_path)
    assert not (tmp_path / "ran").exists()


def test_the_varied_stage_that_starts_again_is_named(tmp_path, caplog):
    mine = f"{tmp_path / 'mine.py'}:StrongestPair"
    points = grid({"receiver.beamformer": ["random", mine]})
    for ending in ("", "# edited"):
        (tmp_path / "mine.py").write_text(OWN_STAGES.read_text() + ending)
        rows_of(["ls"], points=points, runs=2, out=tmp_path / "out")
    assert f"ls with {mine} starts again" in caplog.text
    assert "random" not in caplog.text
