"""Skips are loud, and a stand-in that does not compile is never one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.requirements import build_plugin, missing

Skipped, Failed = pytest.skip.Exception, pytest.fail.Exception
SUITE = """
import pytest
from tests.requirements import missing

@pytest.mark.parametrize("case", range(3))
def test_page(case):
    missing("needs chromium")

@pytest.mark.skip(reason="needs a newer kernel")
def test_slices(): ...

def test_plain(): ...
"""


def run_suite(folder, *arguments, ci=""):
    (folder / "test_some.py").write_text(SUITE)
    line = [sys.executable, "-m", "pytest", "-p", "tests.requirements", "--color=no", *arguments]
    environment = os.environ | {"CI": ci, "PYTHONPATH": str(Path(__file__).parents[1])}
    return subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("workers", ["0", "2"])
def test_skips_are_listed_with_what_they_need(tmp_path, workers):
    result = run_suite(tmp_path, "--numprocesses", workers)
    assert result.returncode == 0
    assert "! NOT TESTED: 4 skipped !" in result.stdout
    assert "3 skipped: needs chromium\n    test_some.py::test_page\n" in result.stdout
    assert "1 skipped: needs a newer kernel\n    test_some.py::test_slices\n" in result.stdout


def test_a_missing_package_fails_in_ci(tmp_path):
    result = run_suite(tmp_path, "-k", "not slices", ci="true")
    assert "3 failed, 1 passed" in result.stdout
    assert "NOT TESTED" not in result.stdout


def test_this_suite_lists_its_skips(pytestconfig):
    hooks = pytestconfig.hook.pytest_terminal_summary.get_hookimpls()
    assert "tests.requirements" in [hook.function.__module__ for hook in hooks]


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Gives the skip or failure, caught so that a wrong skip cannot skip the test itself."""
    if shutil.which("c++") is None:
        missing("needs g++")
    monkeypatch.delenv("CI", raising=False)

    def outcome(code, header="math.h", library="m"):
        source = tmp_path / "radio.cpp"
        source.write_text(f"#include <{header}>\n{code}\n")
        with pytest.raises((Skipped, Failed)) as raised:
            build_plugin(source, tmp_path / "radio.so", header, library, "some-dev")
        return raised.type, str(raised.value)

    return outcome


@pytest.mark.parametrize("code", ["int gain = misspelt;", "#include <misspelt.h>"])
def test_a_compile_error_fails_with_the_compilers_words(build, code):
    kind, message = build(code)
    assert kind is Failed
    assert "radio.cpp:2" in message
    assert "misspelt" in message


@pytest.mark.parametrize(("ci", "expected"), [("", Skipped), ("true", Failed)])
@pytest.mark.parametrize("absent", ["compiler", "header", "library"])
def test_what_the_machine_lacks_skips_except_in_ci(build, monkeypatch, absent, ci, expected):
    monkeypatch.setenv("CI", ci)
    if absent == "compiler":
        monkeypatch.setenv("PATH", "")
    kind, message = build("int gain;", **({} if absent == "compiler" else {absent: "not_there"}))
    assert kind is expected
    assert message.startswith("needs some-dev")
