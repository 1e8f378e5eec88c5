"""Files that cannot be written. A limit on their size stands in for a full disk."""

import json
import os
import resource
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from irs_lab.studies.plots import Panel, save_figure
from irs_link import InputError, LinkConfig
from irs_link.files import replace_text
from irs_link.sample_io.sigmf_reader import SigmfReader
from irs_link.sample_io.sigmf_writer import SigmfWriter
from tests.processes.harness import TIMEOUT


def room_for(size):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


@contextmanager
def room_here_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def complaint(process, sent=None):
    """The one error line, which must come last."""
    log = process.communicate(sent, timeout=TIMEOUT)[1]
    assert (process.returncode, log.count("error: "), "Traceback" in log) == (2, 1, False), log
    assert log.splitlines()[-1].startswith("error: "), log
    return log.splitlines()[-1]


def test_a_log_keeps_its_whole_lines(lab):
    path = lab.folder / "log.csv"
    process = lab.start("loopback", "--log", path, **room_for(20_000))
    assert f"--log {path}: File too large" in complaint(process)
    assert 19_000 < path.stat().st_size <= 20_000
    assert path.read_bytes().endswith(b"\n")


def test_a_payload_leaves_the_old_file(lab, rng):
    sent, arrived, air = (lab.folder / name for name in ("sent", "arrived", "air.sigmf-meta"))
    sent.write_bytes(rng.bytes(3000))
    arrived.write_text("old")
    lab.run("transmit", "--payload", sent, "--output", air)
    process = lab.start("receive", "--input", air, "--payload-out", arrived, **room_for(1000))
    assert f"--payload-out {arrived}: File too large" in complaint(process)
    assert arrived.read_text() == "old"


def test_temporary_files(lab):
    assert "link.toml: File too large" in complaint(lab.start("loopback", **room_for(100)))
    assert "a temporary folder" in complaint(lab.start("loopback", **room_for(0)))
    process = lab.start("transmit", "--payload", "-", stdin=subprocess.PIPE, **room_for(100))
    assert "/payload: File too large" in complaint(process, "x" * 200)


def test_keys(lab):
    process = lab.spawn([*lab.program, "keys", lab.folder / "keys"], **room_for(100))
    assert f"{lab.folder / 'keys'}: File too large" in complaint(process)


@pytest.mark.parametrize("arguments", [["config"], ["--help"]])
def test_standard_output(lab, arguments):
    with (lab.folder / "out").open("w") as full:
        process = lab.spawn([*lab.program, *arguments], stdout=full, **room_for(10))
    assert "standard output: File too large" in complaint(process)
    reading, writing = os.pipe()
    os.close(reading)
    process = lab.spawn([*lab.program, *arguments], stdout=writing)
    os.close(writing)
    assert "standard output: Broken pipe" in complaint(process)


def test_a_full_standard_error_keeps_the_exit_code(lab):
    with (lab.folder / "log").open("w") as full:
        process = lab.start("config", "--set", "nonsense", stderr=full, **room_for(1))
    assert process.wait(TIMEOUT) == 2


def test_results_that_fail_on_closing(tmp_path):
    with pytest.raises(InputError, match=r"a\.csv: File too large"), room_here_for(10):
        replace_text(tmp_path / "a.csv", "short enough to wait in a buffer")
    rows = [{"receiver": "a", "x": 0, "ber": 0.1, "ber_low": 0.05, "ber_high": 0.2}]
    with pytest.raises(InputError, match=r"a\.png: File too large"), room_here_for(10):
        save_figure(tmp_path / "a.png", [Panel(rows, "x", "ber")])
    assert not list(tmp_path.iterdir())


def test_a_recording_that_fails_on_closing_stays_readable(tmp_path):
    path = tmp_path / "air.sigmf-meta"
    writer = SigmfWriter(path, LinkConfig.load(), 2)
    writer.write(np.ones((10, 2), complex))
    writer.annotate(3, {"core:label": "kept"})
    with pytest.raises(InputError, match=r"air\.sigmf-meta: File too large"), room_here_for(100):
        writer.close()
    reader = SigmfReader(path)
    assert (len(reader.read().samples), reader.annotations[0]["core:label"]) == (10, "kept")


def test_each_command_refuses_to_write_over_its_own_files(lab):
    log, data = lab.folder / "x.csv", lab.folder / "samples.bin"
    both = ("--log", log, "--payload", __file__, "--payload-out", log)
    assert "the same file as --log" in lab.refusal("loopback", *both)
    assert not log.exists()
    log.touch()
    assert "the same file as --config" in lab.refusal("monitor", "--config", log, "--log", log)
    assert "part of the recording" in lab.refusal("transmit", "--payload", log, "--output", log)
    data.write_bytes(bytes(800))
    fields = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:dataset": data.name}
    (meta := lab.folder / "air.sigmf-meta").write_text(json.dumps({"global": fields}))
    assert "part of the recording" in lab.refusal("receive", "--input", meta, "--payload-out", data)
