"""Programs written for the release run unchanged, and print what they printed then."""

import json
import re
import sys

import numpy as np
import pytest

from tests.processes.harness import summary_of
from tests.stored.release import LOW_SNR, RELEASE, differences, python, stored

PROGRAMS = RELEASE / "programs"


def printed(name, *arguments):
    """The numbers on each line, now and from the release."""
    texts = python(PROGRAMS / f"{name}.py", *arguments), (PROGRAMS / f"{name}.txt").read_text()
    number = r"-?\d+\.?\d*(?:e-\d+)?"
    return [np.array([re.findall(number, x) for x in text.splitlines()], float) for text in texts]


def test_the_manuals_example():
    now, then = printed("manual")
    # Its bits are not seeded, and the SNR is measured after deciding them.
    assert now[:, 0].max() < 0.01
    assert now[:, 1:] == pytest.approx(then[:, 1:], abs=0.5)


def test_the_own_estimator_example(tmp_path):
    now, then = printed("own_estimator", tmp_path)
    assert now == pytest.approx(then, abs=0.15)
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_every_released_name(tmp_path):
    now = json.loads(python(PROGRAMS / "released_names.py", tmp_path))
    assert differences(now, stored("programs/released_names.json")) == []


def test_the_lab_guides_driver(lab):
    lab.configure(LOW_SNR | {"irs.driver": f"{PROGRAMS / 'mine.py'}:MySurface"})
    now = summary_of(lab.start("loopback", "--frames", 8, "--json"))
    assert differences(now, stored("runs/summary.json")) == []


def test_the_subscriber_reads_todays_bits(lab):
    lab.configure({"channel.snr_db": 200})
    lab.start("loopback")
    subscriber = [sys.executable, "-u", PROGRAMS / "subscribe_bits.py", lab.config.network.bits]
    line = lab.spawn(subscriber).stdout.readline()
    frame, snrs, bits = re.fullmatch(r"(\d+) (\[.*\]) (\w+)\n", line).groups()
    prbs = [1] * 23
    while len(prbs) < 480 * (int(frame) + 1):
        prbs.append(prbs[-18] ^ prbs[-23])
    assert bits == np.packbits(prbs[-480:]).tobytes().hex()
    assert [snr > 60 for snr in json.loads(snrs)] == [True] * 5
