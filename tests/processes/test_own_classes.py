"""Users' classes in the four processes and in sweeps, by the same keys."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from irs_lab.simulation import simulate
from irs_link.phy.prbs import frame_bits
from tests.processes.harness import TIMEOUT, summary_of

EXAMPLES = Path(__file__).parents[2] / "examples"
DELAYED = EXAMPLES.parent / "tests" / "irs_lab" / "test_own_channel.py"
OWN = {
    "receiver.estimator": "own_stages.py:TwoModes",
    "receiver.beamformer": "own_stages.py:StrongestPair",
    "channel.model": "own_channel.py:Doppler",
}
FAULTY = """
class Mine:
    def __init__(self, config, seed=None): pass
    def carry(self, sent, phases): return {}["no such key"]
    def choose(self, estimate): return {}["no such key"]
"""


def as_flags(keys):
    return [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]


def sweep(lab, *arguments):
    out = lab.folder / "results"
    process = lab.start(
        "sweep", "--vary", "channel.snr_db=20", "--out", out, *arguments, cwd=EXAMPLES
    )
    log = process.communicate(timeout=2 * TIMEOUT)[1]
    assert process.returncode == 0, log
    return list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))


def test_the_examples_run_in_loopback_as_in_the_library(lab):
    link = lab.start(
        "loopback",
        "--frames",
        40,
        "--json",
        "--set",
        "channel.snr_db=-5",
        *as_flags(OWN),
        cwd=EXAMPLES,
    )
    summary = summary_of(link)
    config = lab.config.replace({key: EXAMPLES / name for key, name in OWN.items()})
    assert (
        summary["bit_errors"]
        == simulate(config.replace({"channel.snr_db": -5}), 40)["bit_errors"]
        > 0
    )
    assert summary["irs_gain_db"] > 1
    assert summary["nmse_channel_db"] < 0


def test_the_examples_run_in_a_sweep(lab):
    (row,) = sweep(lab, "--runs", 60, "--workers", 2, *as_flags(OWN))
    assert (row["estimator"], row["beamformer"]) == ("TwoModes", "StrongestPair")
    assert float(row["irs_gain_db"]) > 5
    assert float(row["ber"]) < 0.01


def test_random_phases_gain_nothing(lab):
    reference = f"{EXAMPLES}/own_stages.py:RandomPhases"
    summary = lab.run("loopback", "--frames", 1500, "--set", f"receiver.beamformer={reference}")
    (row,) = sweep(
        lab,
        "--receiver",
        reference,
        "--runs",
        600,
        "--workers",
        1,
        "--set",
        "channel.ue_correlation=1",
    )
    assert abs(summary["irs_gain_db"]) < 0.7
    assert abs(float(row["irs_gain_db"])) < 1.2


def test_a_channel_without_its_truth_gives_no_nmse_and_no_gain(lab):
    (lab.folder / "wire.py").write_text(
        "class Wire:\n def __init__(self, config, seed): pass\n def carry(self, x, s): return x"
    )
    lab.configure({"channel.model": f"{lab.folder}/wire.py:Wire", "receiver.precoding": False})
    summary = lab.run("loopback", "--frames", 10)
    assert (summary["blocks"], summary["bit_errors"]) == (50, 0)
    assert [summary[key] for key in ("nmse_cascaded_db", "nmse_channel_db", "irs_gain_db")] == [
        None
    ] * 3


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("loopback", "receiver.beamformer"),
        ("loopback", "channel.model"),
        ("sweep", "receiver.beamformer"),
    ],
)
def test_a_class_that_raises_is_named_with_its_own_traceback(lab, command, key):
    (lab.folder / "mine.py").write_text(FAULTY)
    process = lab.start(command, "--set", f"{key}=mine.py:Mine", cwd=lab.folder)
    log = process.communicate(timeout=TIMEOUT)[1]
    assert process.returncode == 2
    assert "Mine raised KeyError ('no such key')" in log.splitlines()[-1]
    assert 'mine.py", line' in log
    assert log.count('File "') == 1


def test_a_recording_loads_no_code(lab):
    path, planted = lab.folder / "a.sigmf-meta", f"{lab.folder}/planted.py:Mine"
    (lab.folder / "planted.py").write_text(f"open({str(lab.folder / 'ran')!r}, 'w')")
    lab.run("transmit", "--frames", 3, "--output", path)
    metadata = json.loads(path.read_text())
    metadata["global"]["irs_link:config"] |= {
        "receiver.estimator": planted,
        "receiver": {"tracker": planted},
        "irs.driver": planted,
        "channel.model": planted,
    }
    path.write_text(json.dumps(metadata))
    replay = lab.spawn([*lab.program, "receive", "--input", path, "--json"])
    output, log = replay.communicate(timeout=TIMEOUT)
    assert json.loads(output)["frames"] == 3
    assert "never loads code" in log
    assert not (lab.folder / "ran").exists()


def test_the_example_subscribes_to_the_llrs(lab):
    lab.configure({"channel.snr_db": 200})
    lab.start("loopback")
    example = [sys.executable, "-u", EXAMPLES / "subscribe_llrs.py", lab.config.network.bits]
    frame, certainty, bits = lab.spawn(example).stdout.readline().split()
    assert bits == np.packbits(frame_bits(lab.config, int(frame))).tobytes().hex()
    assert float(certainty) == 30


def test_a_long_delay_loses_no_block_and_is_named(lab):
    lab.configure({"waveform.samples_per_symbol": 2, "channel.model": f"{DELAYED}:Delayed"})
    summary = summary_of(lab.start("loopback", "--frames", 30, "--json", cwd=EXAMPLES.parent))
    assert (summary["frames"], summary["first_frame"]) == (30, 0)
    assert summary["blocks"] + summary["blocks_lost"] == 150
    assert [finding["cause"] for finding in summary["findings"]] == ["long_delay"]
