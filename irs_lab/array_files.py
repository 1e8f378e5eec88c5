"""Reads arrays from NumPy and MATLAB files. Nothing in them is ever unpickled."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from irs_link import InputError

_TRIAL = """
import sys, scipy.io
scipy.io.loadmat(sys.argv[1], variable_names=sys.argv[2:] or None, appendmat=False)
"""


def read_arrays(path: Path, names: tuple[str, ...] | None = None) -> dict[str, Any] | None:
    """Those of `names` that the file has, or all. None if it is no .npy, .npz or .mat file."""
    kind = _format_of(path)
    with _reporting_damage():
        if kind == "npy":
            return {"": np.load(path)}
        if kind == "npz":
            with np.load(path) as archive:
                return {name: archive[name] for name in names or archive if name in archive}
        if kind == "hdf5":
            return _read_matlab_hdf5(path, names)
        if kind == "mat":
            from scipy.io import loadmat

            _try_loadmat(path, names)
            found = loadmat(str(path), variable_names=names, appendmat=False)
            return {name: value for name, value in found.items() if not name.startswith("__")}
    return None


def array_names(path: Path) -> list[str]:
    """All that a .npz or .mat file holds. No array is decoded."""
    kind = _format_of(path)
    with _reporting_damage():
        if kind == "npz":
            with np.load(path) as archive:
                return list(archive)
        if kind == "hdf5":
            import h5py

            with h5py.File(path, "r") as file:
                return [name for name in file if not name.startswith("#")]  # MATLAB's own
        if kind == "mat":
            from scipy.io.matlab import varmats_from_mat  # whosmat fails on MATLAB's objects

            with path.open("rb") as stream:
                return [name for name, _ in varmats_from_mat(stream) if name and name[:2] != "__"]
    return []


def _format_of(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            start = file.read(516)
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PK"):
        return "npz"
    if b"\x89HDF" in (start[:4], start[512:]):
        return "hdf5"
    return "mat" if start.startswith(b"MATLAB") else None


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each reader has its own ways to report a damaged file
        if "allow_pickle" in str(error):
            raise InputError("it holds Python objects, which are never loaded") from None
        raise InputError(f"the file is damaged or cut short ({error})") from None


def _try_loadmat(path: Path, names: tuple[str, ...] | None) -> None:
    """Some damage crashes SciPy's reader, so another process goes first."""
    line = [sys.executable, "-P", "-c", _TRIAL, str(path), *(names or ())]
    # A mere exception gives 1, and is left for this process to report.
    if subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True).returncode not in (0, 1):
        raise ValueError("the MATLAB reader crashes on it")


def _read_matlab_hdf5(path: Path, names: tuple[str, ...] | None) -> dict[str, Any]:
    import h5py

    arrays = {}
    with h5py.File(path, "r") as file:
        for name in names or file:
            if name in file:
                values = file[name][()] if isinstance(file[name], h5py.Dataset) else np.array(None)
                if values.dtype.names == ("real", "imag"):
                    values = values["real"] + 1j * values["imag"]
                arrays[name] = values.T  # MATLAB stores the axes in reverse
    return arrays
