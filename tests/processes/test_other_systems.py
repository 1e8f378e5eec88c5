"""Where users really start the program: beside their own files, and on systems unlike this one."""

import os
import sys
from pathlib import Path

import pytest

from irs_link import __version__
from tests.processes.harness import TIMEOUT, summary_of

ROOT = Path(__file__).parents[2]
# This stands in for Windows only as far as these names go.
WITHOUT_UNIX_CALLS = """
import os, signal
del signal.pthread_sigmask, os.sysconf, os.geteuid, os.getuid, os.fchmod
"""


def python(lab, *arguments, path=(), **variables):
    search = os.pathsep.join(map(str, [*path, ROOT]))
    variables = os.environ | variables | {"PYTHONPATH": search}
    return lab.spawn([sys.executable, *arguments], cwd=lab.folder, env=variables)


def test_the_package_is_the_command(lab):
    process = python(lab, "-m", "irs_link", "--version")
    assert process.communicate(timeout=TIMEOUT) == (f"{__version__}\n", "")


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["-m", "irs_link", "--version"], 2),
        (["-c", "import irs_link; from receiver import Receiver"], 1),
        (["-c", "import irs_link, receiver"], 0),
    ],
)
def test_a_file_that_hides_a_package_is_named(lab, arguments, code):
    (lab.folder / "receiver.py").touch()
    process = python(lab, *arguments)
    _, log = process.communicate(timeout=TIMEOUT)
    assert process.returncode == code
    assert log.startswith(str(lab.folder / "receiver.py"))
    assert "hides irs-link's package `receiver`" in log


def test_a_simulation_needs_no_unix_calls(lab):
    (lab.folder / "sitecustomize.py").write_text(WITHOUT_UNIX_CALLS)
    process = python(lab, "-m", "irs_link", "loopback", "--frames=5", "--json", path=[lab.folder])
    assert summary_of(process)["frames"] == 5


def test_output_in_a_narrow_encoding_keeps_going(lab):
    process = python(lab, "-m", "irs_link", "config", PYTHONIOENCODING="ascii")
    output, log = process.communicate(timeout=TIMEOUT)
    assert (process.returncode, log) == (0, "")
    assert "[frame]" in output
