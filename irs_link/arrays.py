"""Array types, and the check that every block applies to the samples it is given.

There are two forms, and one change between them at each end of the link:

- **Samples** are (T, antennas) complex64, from the modulator through every socket, file and channel
  to the framer.
- **Symbols** are the paper's matrices, (antennas, T) complex128, before the modulator and in every
  stage after the framer.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_link.errors import InputError

# These three come in either precision, so the name tells the kind and the docstrings the rest.
Complex = NDArray[Any]
Real = NDArray[Any]
Integers = NDArray[Any]
Bits = NDArray[np.uint8]
Flags = NDArray[np.bool_]

_COMPLEX = np.dtype(np.complex128)


def complex_array(values: ArrayLike, shape: tuple[int, ...], name: str) -> Complex:
    """Return `values` as a contiguous complex128 array, or say how `name` differs from `shape`."""
    array = np.asarray(values)
    if array.dtype == _COMPLEX and array.shape == shape and array.flags.carray:
        return array
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if array.dtype.kind not in "cfiu":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    # Numba would compile again for an array that is strided or read-only.
    return array.astype(_COMPLEX, order="C")


def sample_array(values: ArrayLike, antennas: int, name: str, length: int | None = None) -> Complex:
    """Return (T, `antennas`) samples as contiguous complex64. `length` is T, if that is fixed."""
    array = np.asarray(values)
    if array.shape[1:] != (antennas,) or length not in (None, len(array)):
        wanted = f"({'T' if length is None else length}, {antennas})"
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}")
    if array.dtype.kind not in "cfiu":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    is_ready = array.dtype == np.complex64 and array.flags.carray
    return array if is_ready else array.astype(np.complex64, order="C")


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Mark an array that is shared between callers as read-only."""
    array.flags.writeable = False
    return array


def mean_energy(matrices: Complex | None) -> float:
    """‖·‖² of (..., M, Q), averaged over the leading axes. 0 if there are none."""
    if matrices is None or not matrices.size:
        return 0.0
    count: int = matrices.size // (matrices.shape[-2] * matrices.shape[-1])
    return float(np.vdot(matrices, matrices).real) / count
