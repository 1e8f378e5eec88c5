"""What tests need from the system, and how they say that it is not there."""

import os
import shutil
import subprocess
from collections import defaultdict

import pytest


def missing(reason):
    """A system package is not there. CI must have them all; elsewhere the test skips."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def build_plugin(source, target, header, library, packages):
    """Compiles a stand-in. Only a machine without the compiler, `header` or `library` may skip."""

    def build(file):
        line = ["c++", "-std=c++17", "-shared", "-fPIC", file, f"-l{library}", "-o", target]
        return subprocess.run(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    if shutil.which("c++") is None:
        missing(f"needs {packages}: there is no c++")
    if (result := build(source)).returncode == 0:
        return
    # A file with none of our code in it tells whose fault that was.
    probe = target.with_name("probe.cpp")
    probe.write_text(f"#include <{header}>\n")
    if build(probe).returncode:
        missing(f"needs {packages}: c++ cannot build with {header} and lib{library}")
    pytest.fail(f"{source.name} does not compile:\n{result.stdout}", pytrace=False)


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    """Lists every skip by its reason, since a green run otherwise hides them."""
    skipped = terminalreporter.stats.get("skipped", [])
    if not skipped:
        return
    by_reason = defaultdict(list)
    for report in skipped:
        by_reason[report.longrepr[2].removeprefix("Skipped: ")].append(report.nodeid)
    loud = {"yellow": True, "bold": True}
    terminalreporter.write_sep("!", f"NOT TESTED: {len(skipped)} skipped", **loud)
    for reason, tests in sorted(by_reason.items()):
        terminalreporter.write_line(f"{len(tests)} skipped: {reason}", **loud)
        for name in sorted({test.partition("[")[0] for test in tests}):
            terminalreporter.write_line(f"    {name}")
    terminalreporter.write_sep("!", "scripts/system-packages installs the Debian packages", **loud)
