"""Reads arrays from NumPy and MATLAB files. Nothing in them is ever unpickled."""

from pathlib import Path
from typing import Any

import numpy as np

from irs_link import InputError


def read_arrays(path: Path, names: tuple[str, ...] | None = None) -> dict[str, Any] | None:
    """Those of `names` that the file has, or all. None if it is no .npy, .npz or .mat file."""
    try:
        with path.open("rb") as file:
            start = file.read(516)
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    try:
        if start.startswith(b"\x93NUMPY"):
            return {"": np.load(path)}
        if start.startswith(b"PK"):
            with np.load(path) as archive:
                return {name: archive[name] for name in names or archive if name in archive}
        if b"\x89HDF" in (start[:4], start[512:]):
            return _read_matlab_hdf5(path, names)
        if start.startswith(b"MATLAB"):
            from scipy.io import loadmat

            found = loadmat(str(path), variable_names=names, appendmat=False)
            return {name: value for name, value in found.items() if not name.startswith("__")}
    except Exception as error:  # each reader has its own ways to report a damaged file
        if "allow_pickle" in str(error):
            raise InputError("it holds Python objects, which are never loaded") from None
        raise InputError(f"the file is damaged or cut short ({error})") from None
    return None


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
