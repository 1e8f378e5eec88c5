"""Finds SoapySDR's Python binding. It is not on PyPI, so a virtual environment does not see it."""

import importlib
import importlib.machinery
import importlib.util
import os
import sys
from functools import cache
from pathlib import Path
from types import ModuleType

from irs_link import InputError

FOLDER_VARIABLE = "IRS_LINK_SOAPY_PATH"
_PREFIXES = ("/usr", "/usr/local", "/opt/homebrew", "/opt/local")
_INSTALL = (
    "On Debian or Ubuntu: apt-get install --no-install-recommends python3-soapysdr and your "
    f"radio's soapysdr-module-* package. If it is installed elsewhere, set {FOLDER_VARIABLE}"
)


@cache
def load_soapy() -> ModuleType:
    """Import the binding. Only its two files are loaded, since their folder holds an old NumPy."""
    if FOLDER_VARIABLE not in os.environ and importlib.util.find_spec("SoapySDR"):
        return importlib.import_module("SoapySDR")
    folders = [folder for folder in _system_folders() if (folder / "SoapySDR.py").is_file()]
    if not folders:
        raise InputError(f"SoapySDR's Python binding was not found. {_INSTALL}")
    reason = ""
    for folder in folders:
        try:
            _load("_SoapySDR", folder)
            return _load("SoapySDR", folder)
        except ImportError as error:
            reason = (
                f"{folder} holds {', '.join(p.name for p in folder.glob('_SoapySDR*'))}: {error}"
            )
    raise InputError(
        f"SoapySDR's binding does not load in Python {sys.version_info[0]}.{sys.version_info[1]} "
        f"({reason}). Make the environment with the Python that it was built for: remove .venv, "
        "then run PYTHON=/usr/bin/python3 scripts/run"
    )


def _system_folders() -> list[Path]:
    if FOLDER_VARIABLE in os.environ:
        return [Path(os.environ[FOLDER_VARIABLE])]
    return [
        folder for prefix in _PREFIXES for folder in Path(prefix).glob("lib*/python3*/*-packages")
    ]


def _load(name: str, folder: Path) -> ModuleType:
    spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    if spec is None or spec.loader is None:
        raise ImportError(f"no {name} for this Python")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
