"""The locks in requirements/ follow pyproject.toml. If not, run scripts/lock."""

import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from irs_link.jit import NEWEST_NUMBA

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
EXTRAS = {"base": [], **PYPROJECT["project"]["optional-dependencies"]}
LOCKS = ("base", "dask", "dev")


def lines(lock):
    text = (ROOT / "requirements" / f"{lock}.txt").read_text()
    return [line for line in text.splitlines() if not line.startswith("#")]


def pins(lock):
    return {tuple(line.split()[0].split("==")) for line in lines(lock)}


@pytest.mark.parametrize("extra", EXTRAS)
def test_the_lock_satisfies_pyproject(extra):
    lock = extra if extra in LOCKS else "dev"
    needed = PYPROJECT["build-system"]["requires"] + PYPROJECT["project"]["dependencies"]
    for wanted in map(Requirement, needed + EXTRAS[extra]):
        versions = {v for name, v in pins(lock) if name == canonicalize_name(wanted.name)}
        assert versions, f"{wanted} is not locked; run scripts/lock"
        assert all(v in wanted.specifier for v in versions), f"{wanted}: run scripts/lock"


@pytest.mark.parametrize("lock", LOCKS)
def test_the_lock_holds_exact_versions_and_no_sources(lock):
    assert [line for line in lines(lock) if not re.fullmatch(r"[\w-]+==[\w.]+( ; .+)?", line)] == []
    assert "://" not in (ROOT / "requirements" / f"{lock}.txt").read_text()


def test_users_get_the_tested_versions_without_the_tools():
    assert pins("base") < pins("dask") < pins("dev")
    assert not {"dask", "mypy", "playwright", "pytest", "ruff"} & dict(pins("base")).keys()


def test_numba_is_capped_at_the_version_whose_internals_were_tested():
    (numba,) = (
        r for r in map(Requirement, PYPROJECT["project"]["dependencies"]) if r.name == "numba"
    )
    major, minor = NEWEST_NUMBA
    assert f"{major}.{minor}.9" in numba.specifier
    assert f"{major}.{minor + 1}.0" not in numba.specifier
