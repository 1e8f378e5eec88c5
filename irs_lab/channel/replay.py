"""G and H replayed from a NumPy or MATLAB file."""

from pathlib import Path
from typing import Any

import numpy as np

from irs_lab.channel.fading import FrameChannel
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.reading import user_path

_NAMES = ("G", "H")


class ReplayedFading:
    """Plays one step of the file for each block, training included, and starts again at its end.

    The links are scaled so that the mean of |G[m, n]·H[n, q]|² over the file is 1.
    """

    def __init__(
        self, config: LinkConfig, links: tuple[Complex, Complex] | None = None, first_step: int = 0
    ) -> None:
        self._bs_link, self._ue_link = links or load_links(config)
        self._offsets = np.arange(config.frame.blocks + 1)
        self._step = first_step

    def next_frame(self) -> FrameChannel:
        steps = self._step + self._offsets
        self._step += len(steps)
        links = (link.take(steps % len(link), 0) for link in (self._bs_link, self._ue_link))
        return FrameChannel(*links)


def load_links(config: LinkConfig) -> tuple[Complex, Complex]:
    """G (steps, M, N) and H (steps, N, Q) from `channel.file`; either may have a single step."""
    path = user_path(config.channel.file or "")
    m, q, n = config.arrays.bs_antennas, config.arrays.ue_antennas, config.elements
    try:
        arrays = _read(path)
        bs_link = _steps_first(arrays, "G", (m, n), "arrays.bs_antennas, irs.rows × irs.cols")
        ue_link = _steps_first(arrays, "H", (n, q), "irs.rows × irs.cols, arrays.ue_antennas")
        if len(bs_link) != len(ue_link) and 1 not in (len(bs_link), len(ue_link)):
            raise InputError(f"G has {len(bs_link)} steps, but H has {len(ue_link)}")
        power = np.mean(np.mean(np.abs(bs_link) ** 2, 1) * np.mean(np.abs(ue_link) ** 2, 2))
        if not power > 0:
            raise InputError("no element of the surface joins G to H")
    except InputError as error:
        raise InputError(f"channel.file {path}: {error}") from None
    return bs_link, ue_link / np.sqrt(power)


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            start = file.read(516)
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    try:
        if start.startswith(b"PK"):
            with np.load(path) as archive:
                return {name: archive[name] for name in _NAMES if name in archive}
        if b"\x89HDF" in (start[:4], start[512:]):
            return _read_matlab_hdf5(path)
        if start.startswith(b"MATLAB"):
            from scipy.io import loadmat

            return dict(loadmat(str(path), variable_names=_NAMES, appendmat=False))
    except Exception as error:  # each reader has its own ways to report a damaged file
        raise InputError(f"the file is damaged or cut short ({error})") from None
    raise InputError("not a NumPy .npz or a MATLAB .mat file of version 5 or 7.3")


def _read_matlab_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    arrays = {}
    with h5py.File(path, "r") as file:
        for name in _NAMES:
            if name in file:
                values = file[name][()] if isinstance(file[name], h5py.Dataset) else np.array(None)
                if values.dtype.names == ("real", "imag"):
                    values = values["real"] + 1j * values["imag"]
                arrays[name] = values.T  # MATLAB stores the axes in reverse
    return arrays


def _steps_first(arrays: dict[str, Any], name: str, shape: tuple[int, int], keys: str) -> Complex:
    if name not in arrays:
        raise InputError(f"it has no array named {name}")
    link = np.asarray(arrays[name])
    if link.dtype.kind not in "cfiu":
        raise InputError(f"{name} must be a dense array of numbers")
    if link.shape == shape or (link.shape == (shape[0] * shape[1],) and 1 in shape):
        link = link.reshape(1, *shape)
    elif link.ndim == 3 and link.shape[1:] != shape and link.shape[:2] == shape:
        link = np.moveaxis(link, 2, 0)
    elif link.ndim == 2 and (*link.shape[1:], 1) == shape:
        link = link[..., None]  # MATLAB drops a trailing axis of length 1
    if link.shape[1:] != shape or not len(link):
        raise InputError(
            f"{name} has shape {link.shape}, but ({keys}) is {shape}; steps may come first or last"
        )
    largest = np.abs(link).max()
    if not 0 < largest < np.inf:
        raise InputError(f"{name} is all zero" if largest == 0 else f"{name} holds NaN or infinity")
    return np.ascontiguousarray(link.astype(complex) / largest)
