import re
import signal
from xml.etree import ElementTree

import pytest

from irs_lab.cli import app
from irs_lab.studies import METHODS, Study, grid, run_study
from irs_lab.studies.labels import axis_label, legend_label
from irs_lab.studies.panels import sweep_panels
from irs_lab.studies.paper import paper_panels
from irs_lab.studies.replot import read_results
from irs_link import InputError, LinkConfig
from tests.stored.release import unpack


@pytest.fixture(autouse=True)
def own_signal_handler():
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


def command(line, *more):
    app([*line.split(), *map(str, more)], standalone_mode=False)


def texts(svg):
    nodes = ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")
    return {"".join(node.itertext()) for node in nodes}


def test_rate_against_elements_is_in_words_with_its_fonts(tmp_path):
    command(
        "sweep --preset room-rate --vary irs.phase_bits=1,2,none --vary irs.elements=4,8,16 "
        "--x irs.elements --metric rate --format svg,pdf --runs 2 --workers 1 --out",
        tmp_path,
    )
    assert texts(tmp_path / "sweep.svg") >= {
        *("1 bit", "2 bits", "continuous phases", "4", "8", "16"),
        *("Surface elements, N", "Achievable rate (bit/s/Hz)"),
        "Enhanced receiver; estimator: paths; beamformer: max-rate; tracker: soft",
    }
    assert "@font-face" in (tmp_path / "sweep.svg").read_text()
    pdf = (tmp_path / "sweep.pdf").read_bytes()
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    rows = read_results(tmp_path / "sweep.csv")
    keys = ["irs.phase_bits", "irs.elements"]
    assert sweep_panels(rows, keys, x="irs.elements")[0].log_x


def test_a_folder_reads_back_as_it_was_and_loads_no_code(tmp_path):
    names = {"=1+1, $\\bad{$": METHODS["ls"], "007": METHODS["krf"]}
    study = Study(LinkConfig.load(), grid({"channel.snr_db": [-5, 5]}), names, runs=2)
    rows, table = run_study(study, tmp_path, workers=1), tmp_path / "sweep.csv"
    assert read_results(table) == rows
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    planted = f'estimator"": ""{tmp_path}/planted.py:Mine""'
    table.write_text(table.read_text().replace('estimator"": null', planted))
    command("plot --metric ber --x ebn0 --format svg", tmp_path)
    shown = {*names, "(ls)", "(krf)", "Eb/N0 (dB)", "Beamformer: s-opt; tracker: held"}
    assert texts(tmp_path / "sweep.svg") >= shown
    assert not (tmp_path / "ran").exists()


def test_released_folders_are_drawn_again(tmp_path):
    folder = unpack("own_estimator", tmp_path)
    command("plot --metric nmse-r --x ebn0 --format svg", folder)
    assert texts(folder / "sweep.svg") >= {"two modes", "Cramér–Rao bound", "Eb/N0 (dB)"}
    with pytest.raises(InputError, match="no achievable_rate"):
        command("plot --metric rate", folder)
    rows = read_results(unpack("paper", tmp_path) / "nmse_w_vs_snr.csv")
    names = {row["receiver"] for row in paper_panels("nmse_w_vs_snr", rows)[1].rows}
    assert "True W, with the paper's\nphases and no precoder" in names


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep --metric speed --out", "unknown metric speed"),
        ("sweep --x irs.elements --out", "not varied"),
        ("sweep --outage-threshold nan --out", "positive number"),
        ("paper --format gif --out", "unknown format gif"),
        ("plot", "not a folder with results"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        command(line, tmp_path)
    assert not list(tmp_path.iterdir())


def test_every_key_has_words():
    assert [key for key in LinkConfig.load().dotted() if re.search("[._]", axis_label(key))] == []
    assert axis_label("room.ue_position_m.y") == "User position along y (m)"
    assert legend_label("room.transmit_power_dbm", -10.0) == "Transmit power −10 dBm"
    assert legend_label("irs.elements", 64) == "N = 64"
