"""Runs the very text of the manual's recipes and examples. Sizes and addresses are changed."""

import csv
import os
import re
import shlex
import subprocess
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from imageio_ffmpeg import get_ffmpeg_exe

from irs_link import LinkConfig
from irs_link.surface.codebook import Codebook, Direction
from receiver import Receiver
from tests.processes.harness import TIMEOUT, Lab, wait_until
from tests.scenes import nmse
from tests.stand_ins.tcp_devices import Analyser
from tests.udp_peers import Peers

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, heading=None):
    """The fenced blocks of a page, or of one of its sections."""
    text = (DOCS / page).read_text("utf-8")
    if heading:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^```\w+\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def changed(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


def run_python(text):
    names = {"__name__": "__main__"}
    exec(text, names)
    return names


def command(text):
    program, *words = shlex.split(text.replace("\\\n", ""))
    assert program == "irs-link"
    return [sys.executable, "-m", "irs_lab", *words]


def run_command(text):
    result = subprocess.run(command(text), capture_output=True, text=True, timeout=TIMEOUT)
    assert result.returncode == 0, result.stderr


def sweep(text, folder, column, curve):
    """The values of a `column` along each `curve`."""
    run_command(f"{text} --workers 1")
    assert Path(folder, "sweep.png").read_bytes().startswith(b"\x89PNG")
    curves = {}
    for row in csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines()):
        curves.setdefault(row[curve], []).append(float(row[column]))
    return {name: np.array(values) for name, values in curves.items()}


def test_a_coded_link_from_python(capsys):
    (text,) = blocks("recipes.md", "A coded link from Python")
    summary = run_python(changed(text, {"FRAMES = 20": "FRAMES = 5"}))["summary"]
    counts = np.array(re.findall(r"(\d+) of (\d+) codewords", capsys.readouterr().out), int)
    assert len(counts) == 5
    assert counts.sum(axis=0).tolist() == [summary["codeword_errors"], summary["codewords"]]
    assert summary["throughput_bps"] > 1e6


def test_a_data_set_whose_labels_belong_to_its_inputs():
    (text,) = blocks("recipes.md", "A data set for a neural network")
    config = run_python(changed(text, {"DRAWS = 2000": "DRAWS = 8"}))["config"]
    with np.load("channels.npz") as saved:
        inputs, labels = saved["y"], saved["R"]
    assert (inputs.shape, labels.shape) == ((8, 2, 64), (8, 2, 2, 32))
    estimates = np.array([Receiver(config).train(each).cascaded for each in inputs])
    assert nmse(estimates, labels) < 0.1 < 1 < nmse(estimates[::-1], labels)


def test_an_agent_learns():
    (text,) = blocks("recipes.md", "An agent")
    means = run_python(changed(text, {"BATCHES = 50": "BATCHES = 15"}))["means"]
    assert means[-1] > means[0] + 6


def test_a_coverage_map():
    (text,) = blocks("recipes.md", "A coverage map")
    text = changed(text, {"--runs 10": "--runs 1"})
    rates = sweep(text, "coverage-results", "achievable_rate", "receiver")
    assert len(rates["enhanced"]) == 16
    assert rates["enhanced"].mean() > rates["no-surface"].mean() + 1


def test_a_bler_curve():
    (text,) = blocks("recipes.md", "A BLER curve")
    text = changed(text, {"--runs 100": "--runs 2"})
    bler = sweep(text, "bler-results", "codeword_error_rate", "frame.modulation")
    assert all(curve[0] > curve[-1] + 0.5 for curve in bler.values())
    assert bler["qpsk"].mean() < bler["16qam"].mean()


def test_video_with_ffmpeg(tmp_path):
    link, video = blocks("recipes.md", "Video with ffmpeg")
    with closing(Peers()) as free:
        ports = {"udp://127.0.0.1:5000": free.source, "udp://127.0.0.1:5001": free.target}
    Path("ffmpeg").symlink_to(get_ffmpeg_exe())
    variables = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    with Lab(tmp_path) as lab:
        # As the recipe advises for a busy computer.
        process = lab.spawn(command(changed(link, ports) + " --lockstep --log frames.jsonl"))
        log = Path("frames.jsonl")
        wait_until(lambda: process.poll() is not None or (log.exists() and log.stat().st_size))
        script = changed(video, ports | {"LENGTH=10": "LENGTH=1"})
        # Ctrl-C comes early, so that the link does not idle while the recorder times out.
        script = changed(script, {"\nwait\n": f"\nsleep 1; kill -INT {process.pid}; wait\n"})
        subprocess.run(["bash", "-ec", script], env=variables, check=True, timeout=TIMEOUT)
        process.communicate(timeout=TIMEOUT)
    decode = ["./ffmpeg", "-v", "error", "-i", "arrived.ts", "-f", "rawvideo", "-"]
    pictures = subprocess.run(decode, capture_output=True, check=True)
    assert (len(pictures.stdout) / (320 * 240 * 1.5), pictures.stderr) == (25, b"")


def test_steering_from_a_spectrum_analyser(firmware):
    board, steer = blocks("recipes.md", "Steering from a spectrum analyser")
    Path("board.toml").write_text(changed(board, {"/dev/ttyUSB0": firmware.path}))
    beam = Codebook(LinkConfig.load(preset="lab")).response(Direction(25))

    def share():
        """Of the whole beam's amplitude. One bit can give 2/π, and random states about 1/16."""
        return abs(beam @ (1 - 2.0 * firmware.changes[-1][1])) / np.abs(beam).sum()

    with closing(Analyser(lambda: 20 * np.log10(share() + 1e-3))) as analyser:
        address = {"192.168.1.20::5025": f"127.0.0.1::{analyser.port}"}
        run_command(changed(steer, address | {"--readings 300": "--readings 120"}))
    assert share() > 0.5
    assert Path("steer-results/best.csv").exists()


def test_the_python_page_runs_as_one_program(capsys):
    names = run_python("\n".join(blocks("python.md")))
    printed = capsys.readouterr().out.splitlines()
    assert (printed[0], printed[-1]) == ("(2, 2, 64) 5", "[0, 1, 2]")
    assert all(each.found.coded.scheme for each in names["decoded"])
    assert names["shifted"].decoded.found.coded.good_bits > 0
    assert np.allclose(names["mirrored"].decoded.phases, 1)
    assert names["error"] < 0.3
    random, mine = (row["achievable_rate"] for row in names["rows"][-2:])
    assert mine > random + 2


def test_the_curves_of_the_first_study_differ():
    Path("mine.py").write_text(*blocks("first-study.md", "Write it"))
    (text,) = blocks("first-study.md", "Compare it")
    text = changed(text, {"--runs 200": "--runs 8"})
    rates = sweep(text, "mine-results", "achievable_rate", "receiver.beamformer")
    assert (rates["random"] * 1.1 < rates["mine.py:FirstPair"]).all()
    assert (rates["mine.py:FirstPair"] * 1.1 < rates["max-power"]).all()


@pytest.mark.parametrize(
    "package",
    ["irs_link", "transmitter", "irs_controller", "receiver", "irs_lab.channel", "irs_lab.studies"],
)
def test_the_api_reference_lists_every_public_name(package):
    page, names = (DOCS / "api.md").read_text("utf-8"), import_module(package).__all__
    assert {name for name in names if f"[`{package}.{name}`]" not in page} <= {"__version__"}
