"""Goodput, capacity and the code's error rates in a study."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from irs_lab.studies import METHODS, Study, grid, run_study, trial
from irs_lab.studies.plots import save_figure, sweep_panels
from irs_lab.studies.replot import read_results
from irs_link import LinkConfig
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import Header
from irs_link.phy.coded.mcs import Mcs
from irs_link.phy.layout import FrameLayout
from tests.irs_lab.studies.test_rate import SMALL, STILL, Fixed, rows_of

OWN_STAGES = Path(__file__).parents[3] / "examples/own_stages.py"
LDPC = {"frame": {"modulation": "qpsk", "code": "ldpc", "code_rate": 0.5}}


class Clean(Fixed):
    """W = 30·I."""

    def carry(self, sent, phases):
        return super().carry(10 * sent, phases)

    def truth(self):
        return np.full((2, 2, 8), 1e-9), 30 * np.eye(2)


class Dead(Fixed):
    def carry(self, sent, phases):
        return super().carry(0 * sent, phases)


def on(model):
    return SMALL | LDPC | {"channel.model": f"{__name__}:{model}"}


def test_a_clean_link_delivers_all_that_its_frames_hold_with_or_without_a_code(tmp_path):
    points = grid({"frame.code": ["none", "ldpc"]})
    plain, coded = rows_of(["s-opt"], on("Clean"), 2, points, out=tmp_path, frames=4)
    config = LinkConfig.load(None, on("Clean"))
    payload = FrameMap(config).parts(Header(Mcs.uniform(config), 0)).code.payload_bits
    assert coded["goodput"] == pytest.approx(payload / FrameLayout(config).mean_length)
    assert plain["goodput"] == pytest.approx(plain["net_bits_per_symbol"])
    assert coded["capacity"] == plain["capacity"] == pytest.approx(2 * np.log2(901))
    # Two draws, of which two frames each are measured.
    assert (coded["bits"], plain["bits"]) == (4 * payload, 4 * 5 * config.bits_per_block)
    assert coded["ber"] == coded["ber_before_decoding"] == coded["codeword_error_rate"] == 0
    assert (coded["scheme"], plain["scheme"]) == ("2 × QPSK, rate 0.50", None)
    assert read_results(tmp_path / "sweep.csv") == [plain, coded]
    save_figure(tmp_path / "f.svg", sweep_panels([plain, coded], ["frame.code"], ["goodput"]))
    assert ">Capacity<" in (tmp_path / "f.svg").read_text()


def test_frames_that_are_never_read_give_no_goodput_and_are_half_wrong():
    (row,) = rows_of(["s-opt"], on("Dead"), 1, frames=4)
    assert (row["goodput"], row["ber"]) == (0, 0.5)
    assert row["codeword_error_rate"] == 1
    assert row["ebn0_db"] is row["scheme"] is None


def test_the_code_repairs_what_ruins_most_uncoded_blocks():
    keys = on("Fixed") | {"receiver.tracker": "soft"}
    plain, coded = rows_of(["s-opt"], keys, 4, grid({"frame.code": ["none", "ldpc"]}), frames=8)
    assert coded["ber_before_decoding_low"] < plain["ber"] < coded["ber_before_decoding_high"]
    assert coded["ber"] == 0 < plain["goodput"] < 0.9 * plain["net_bits_per_symbol"]


def test_every_receiver_and_a_users_classes_run_an_adaptive_link():
    still = {"ue_correlation": 1, "bs_correlation": 1, "direct_path_db": 0}
    keys = {"channel": still, "irs.elements": 8, "frame.direct_path": True}
    own = [f"{OWN_STAGES}:{name}" for name in ("TwoModes", "RandomPhases", "NearestVector")]
    names = [name for name in METHODS if name != "bound"] + own
    rows = rows_of(names, keys | {"frame.modulation": "adaptive"}, 1, frames=4)
    assert all(0 < row["goodput"] < row["capacity"] for row in rows)
    by_name = {row["receiver"]: row for row in rows}
    live = LinkConfig.load(None, {"frame.modulation": "adaptive"})
    assert by_name["enhanced"]["beamformer"] == live.stage("beamformer")
    assert "QAM" in by_name["enhanced"]["scheme"]
    assert by_name[own[2]]["scheme"].startswith("2 × QPSK")
    assert by_name["paper-repeated"]["scheme"] is None
    assert by_name["no-surface"]["capacity"] < by_name["enhanced"]["capacity"]
    assert by_name["no-surface"]["nmse_cascaded_db"] < -15
    (bound,) = rows_of(["bound"], {"frame.modulation": "adaptive"}, 1)
    assert (bound["frames"], bound["goodput"]) == (2, None)


def test_a_coded_study_has_more_frames_and_resumes_to_the_same_rows(tmp_path):
    study = Study(LinkConfig.load(None, {"frame.modulation": "adaptive"}), [{}], ["enhanced"], 1)
    assert (study.frames, study.cells[0].measured_frames) == (32, 24)
    study = replace(study, frames=6)
    run_study(study, tmp_path, workers=1)
    longer = replace(study, runs=3)
    assert run_study(longer, tmp_path, workers=1) == run_study(longer, workers=1)


def test_a_version_3_file_gains_goodput_and_then_capacity_from_its_new_draws(tmp_path, monkeypatch):
    study = Study(LinkConfig.load(None, STILL), [{}], ["ls"], runs=4)
    with monkeypatch.context() as patch:
        patch.delattr(trial, "frame_capacity")  # it costs nothing unless it is asked for
        (first,) = run_study(study, tmp_path, workers=1)
    path = tmp_path / "sweep.progress.json"
    saved = json.loads(path.read_text()) | {"format_version": 3}
    (tally,) = saved["tallies"]
    del tally["schemes"], tally["sums"][8:], tally["squares"][8:]
    path.write_text(json.dumps(saved))
    (opened,) = run_study(study, tmp_path, workers=1)
    assert (opened["goodput"], opened["achievable_rate"]) == (None, first["achievable_rate"])
    run_study(replace(study, runs=7), tmp_path, workers=1)
    longer = replace(study, runs=10, capacity=True)
    (row,), (whole,) = run_study(longer, tmp_path, workers=1), run_study(longer, workers=1)
    assert (row["rate_runs"], row["goodput_runs"], row["capacity_runs"]) == (10, 6, 3)
    assert row["goodput"] == pytest.approx((10 * whole["goodput"] - 4 * first["goodput"]) / 6)
