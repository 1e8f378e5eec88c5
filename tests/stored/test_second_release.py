"""Programs and files of commit 80b3b42, which brought the code, OFDM and slow surfaces."""

import json
from functools import partial
from importlib import import_module

import numpy as np
import pytest

from irs_lab.channel import FadingChannel
from irs_link import LinkConfig
from tests.stored import release
from tests.stored.release import SECOND_RELEASE as FOLDER
from tests.stored.release import differences, irs_link, python, read_csv, unpack

stored = partial(release.stored, release=FOLDER)


def test_every_released_name_is_there():
    wanted = [
        (m, name) for m, names in stored("programs/names.json").items() for name in names.split()
    ]
    assert [each for each in wanted if not hasattr(import_module(each[0]), each[1])] == []


def test_a_program_on_its_links():
    now = json.loads(python(FOLDER / "programs" / "links.py"))
    assert differences(now, stored("programs/links.json")) == []


def test_the_stream_example():
    now = python(FOLDER / "programs" / "stream_receiver.py").splitlines()
    then = (FOLDER / "programs" / "stream_receiver.txt").read_text().splitlines()
    assert [line.split(" at ")[0] for line in now] == [line.split(" at ")[0] for line in then]


@pytest.mark.parametrize("name", stored("configs/values.json"))
def test_printed_presets_give_the_same_values(name):
    now = json.loads(json.dumps(LinkConfig.load(FOLDER / "configs" / name).dotted()))
    assert differences(now, stored("configs/values.json")[name], exact=True) == []


@pytest.mark.parametrize("name", ["fixed", "adaptive", "ofdm", "ofdm_adaptive", "slow", "file"])
def test_recordings_decode_as_they_did(name, tmp_path):
    then, copy = stored(f"recordings/{name}.summary.json"), tmp_path / "copy"
    source, more = (
        FOLDER / "recordings" / f"{name}.sigmf-meta",
        ["--payload-out", copy] * (name == "file"),
    )
    now = json.loads(irs_link("receive", "--input", source, "--json", *more))
    assert then.keys() <= now.keys()
    same = "frames blocks blocks_lost bits good_bits repeats scheme steering lock failure".split()  # noqa: SIM905
    assert [now.get(key) for key in same] == [then.get(key) for key in same]
    assert now["bit_errors"] <= 1.1 * then["bit_errors"] + 3 * (then["bit_errors"] > 0)
    assert not more or copy.read_bytes() == (FOLDER / "recordings" / "file.bin").read_bytes()


@pytest.mark.parametrize("name", stored("sweeps/arguments.json"))
def test_sweeps_open_whole_and_take_more_runs(name, tmp_path):
    table = (folder := unpack(name, tmp_path, FOLDER)) / "sweep.csv"
    then, sweep = (
        read_csv(table),
        ["sweep", *stored("sweeps/arguments.json")[name], "--out", folder],
    )
    table.unlink()
    irs_link(*sweep, "--workers", 1, "--runs", 1)
    assert differences(read_csv(table), then, exact=True) == []
    irs_link(*sweep, "--workers", 1, "--runs", 3)
    assert [row["runs"] for row in read_csv(table)] == [3] * len(then)


@pytest.mark.parametrize("name", stored("channels/values.json"))
def test_saved_channels_replay(name):
    then = stored("channels/values.json")[name]
    config = LinkConfig.load(None, then["keys"] | {"channel.file": FOLDER / "channels" / name})
    cascaded = FadingChannel(config, 0).present_frame().cascaded
    np.testing.assert_allclose(cascaded[0, 0, :4], np.array(then["truth"]).view(complex), rtol=1e-5)


def test_a_scans_best_pattern_is_held_as_it_was():
    best, then = FOLDER / "experiments" / "best.csv", stored("experiments/hold.json")
    then["settings"][1]["setting"] = str(best)
    assert differences(json.loads(irs_link("hold", "--emulate", "off", best, "--json")), then) == []


def test_a_scan_gives_the_same_table(tmp_path):
    irs_link(
        "scan", "--emulate", "--elevation", 0, "--azimuth", "-60:60:20", "--out", tmp_path / "scan"
    )
    then = read_csv(FOLDER / "experiments" / "scan.csv")
    assert differences(read_csv(tmp_path / "scan" / "scan.csv"), then) == []
