"""What the releases wrote and printed, and how to compare with it. Never make those again."""

import csv
import json
import subprocess
import sys
import tarfile
from contextlib import suppress
from pathlib import Path

import pytest

from tests.processes.harness import TIMEOUT

RELEASE = Path(__file__).parent / "cfeda5d"
SECOND_RELEASE = Path(__file__).parent / "80b3b42"
LOW_SNR = {"channel.snr_db": 2, "frame.modulation": "qpsk"}
TIMED = ("seconds", "symbols_per_second", "bits_per_second", "time", "latency")


def stored(name, release=RELEASE):
    return json.loads((release / name).read_text())


def python(*arguments):
    """What a program prints. It may have kernels to compile."""
    line = [sys.executable, *map(str, arguments)]
    result = subprocess.run(line, capture_output=True, text=True, timeout=5 * TIMEOUT)
    assert result.returncode == 0, result.stderr
    return result.stdout


def irs_link(*arguments):
    return python("-m", "irs_lab", *arguments)


def unpack(name, parent, release=RELEASE):
    (folder := parent / name).mkdir()
    with tarfile.open(release / "sweeps" / f"{name}.tar.xz") as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def read_csv(path):
    def value(text):
        with suppress(ValueError):
            return json.loads(text)
        with suppress(ValueError):
            return float(text)
        return text or None

    with path.open(newline="", encoding="utf-8") as file:
        return [{key: value(text) for key, text in row.items()} for row in csv.DictReader(file)]


def differences(now, then, exact=False, path=""):
    """Where `now` departs from the release. It may have more keys, and take another time."""
    if isinstance(then, dict) and isinstance(now, dict):
        found = [f"{path}/{key} is gone" for key in then.keys() - now.keys()]
        for key in sorted(then.keys() & now.keys() - {"version"}):
            found += differences(now[key], then[key], exact, f"{path}/{key}")
        return found
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return [d for i, x in enumerate(then) for d in differences(now[i], x, exact, f"{path}/{i}")]
    name = next(part for part in reversed(path.split("/")) if not part.isdigit())
    if name.startswith(TIMED) and then is not None:
        same = isinstance(now, int | float) and now >= 0
    elif isinstance(then, float) or (name == "bit_errors" and then is not None):
        same = now == pytest.approx(then, **({"rel": 1e-9} if exact else _tolerance(name)))
    else:
        same = now == then
    return [] if same else [f"{path} is {now!r}, and was {then!r}"]


def _tolerance(name):
    """Rounding differs between processors, and iterations carry it as far as a few decisions."""
    if name == "bit_errors":
        return {"abs": 3, "rel": 0.01}
    if name.startswith("ber"):
        return {"abs": 1e-3, "rel": 0.02}
    return {"abs": 0.1} if "_db" in name else {"rel": 0.01, "abs": 1e-6}
