"""`hold` and `scan` against theory, through the command line but in this process."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from irs_lab.cli import app
from irs_lab.experiments import scan
from irs_link import InputError

EXAMPLES = Path(__file__).parents[3] / "examples"
ROWS, COLS, PITCH, CARRIER = 6, 10, (0.02, 0.025), 5.53e9
SURFACE = f"irs.rows={ROWS} irs.cols={COLS} irs.pitch_m=[0.02,0.025] radio.frequency_hz={CARRIER}"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, keys="", as_json=True):
    words = [*line.split(), *(f"--set={key}" for key in keys.split()), *["--json"] * as_json]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if as_json else result.stdout


def line_of_sight(incoming, outgoing, direct=0):
    """From the lengths of the paths to two far antennas, and not from the codebook."""
    row, col = np.divmod(np.arange(ROWS * COLS), COLS)
    right_up_forward = np.stack([col * PITCH[1], -row * PITCH[0], 0 * row], 1)
    length = 0
    for azimuth, elevation in np.radians([incoming, outgoing]):
        level = np.cos(elevation)
        antenna = 1e4 * np.array(
            [level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)]
        )
        length += np.linalg.norm(antenna - right_up_forward, axis=1)
    cascaded = np.exp(-2j * np.pi * length * CARRIER / 299_792_458) * np.ones((2, 2, 1))
    np.savez("room.npz", R=cascaded, D=np.full((2, 2), direct))
    return SURFACE + " channel.file=room.npz"


def test_the_peak_lies_at_the_true_angle_and_gains_n():
    report = run("scan --incoming -15,10 --phases 1", line_of_sight((-15, 10), (37, -21)))
    best = report["best"]
    assert (best["azimuth_deg"], best["elevation_deg"]) == pytest.approx((37, -21), abs=4)
    assert report["over_random_db"] == pytest.approx(10 * np.log10(ROWS * COLS), abs=2)
    assert (report["twins"], report["warnings"]) == ([], [])
    with Path(report["files"]["table"]).open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["format_version"]) == (report["beams"], "1")
    assert max(float(row["power_db"]) for row in rows) == best["power_db"]
    assert Path(report["files"]["picture"]).read_bytes().startswith(b"\x89PNG")
    held = run("hold scan/best.csv", SURFACE + " channel.file=room.npz")["settings"][0]
    assert held["power_db"] == pytest.approx(best["power_db"], abs=0.05)
    with pytest.raises(InputError, match="exists already"):
        run("scan --out scan")


def test_a_receiver_beyond_the_groups_reach_is_among_the_twins():
    report = run("scan --elevation 0", line_of_sight((0, 0), (40, 0)) + " irs.group_cols=2")
    assert report["best"]["azimuth_deg"] < 0
    assert [twin["azimuth_deg"] for twin in report["twins"]] == pytest.approx([40], abs=3)


def test_one_bit_names_the_mirror_beam():
    report = run("scan --elevation 0", line_of_sight((0, 0), (30, 0)) + " irs.phase_bits=1")
    found = sorted(beam["azimuth_deg"] for beam in (report["best"], *report["twins"]))
    assert found == pytest.approx([-30, 30], abs=4)


@pytest.mark.parametrize("direct", [0, 60, -60, 60j])
def test_an_angle_adds_to_any_direct_path(direct):
    keys, n = line_of_sight((0, 0), (-30, 0), direct), ROWS * COLS
    _, beam = run("hold off angle -30", keys)["settings"]
    expected = 10 * np.log10((n + abs(direct)) ** 2 / n)
    assert expected - 0.7 < beam["antenna_power_db"][0] < expected + 0.05
    assert beam["power_db"] == pytest.approx(beam["antenna_power_db"][0] + 3.01, abs=0.05)


@pytest.mark.parametrize("model", ["geometric", f"{EXAMPLES}/own_channel.py:Doppler"])
def test_fading_does_not_come_between_settings(model):
    first, _, again = run("hold off random off", f"channel.model={model}")["settings"]
    assert again["antenna_power_db"] == pytest.approx(first["antenna_power_db"], abs=0.1)


def test_a_lab_configuration_is_emulated_without_its_hardware():
    keys = "irs.device=absent radio.receive_device=driver=absent"
    text = run(f"hold off angle=10 --emulate --config {EXAMPLES}/radio_2x2.toml", keys, False)
    assert [line.split()[0] for line in text.splitlines()[2:]] == ["off", "angle=10"]
    assert "emulator" in text


def test_an_angle_beyond_the_groups_reach_is_named(caplog):
    run("hold angle=5 angle=50", "irs.group_cols=2")
    assert [message.split()[:2] for message in caplog.messages] == [["angle=50", "loses"]]


def test_an_interrupted_scan_keeps_its_beams(monkeypatch):
    def measure_ten(*arguments, real=scan.measure):
        if next(calls) == 10:
            raise KeyboardInterrupt
        return real(*arguments)

    calls = iter(range(11))
    monkeypatch.setattr(scan, "measure", measure_ten)
    report = run("scan --phases 1")
    assert "stopped after 10 of" in report["warnings"][-1]
    assert len(Path("scan/scan.csv").read_text().splitlines()) == 11


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hold of", "not off, random"),
        ("hold angle=120", "-90 to 90"),
        ("hold angle", "AZIMUTH"),
        ("hold random=0", "1 to 1000"),
        ("hold off --dwell nan", "--dwell"),
        ("scan --azimuth 30:-30", "must rise"),
        ("scan --azimuth -90:90:0.01", "narrow --azimuth"),
    ],
)
def test_mistakes_are_named(line, cause):
    with pytest.raises(InputError, match=cause):
        run(line)
