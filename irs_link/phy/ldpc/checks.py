"""Refuses bad arguments here, since the kernels check no bounds."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_link.errors import InputError

MOST_BITS = 2**31 - 1
Scalar = TypeVar("Scalar", bound=np.generic)


def whole_number(name: str, value: object, least: int, most: int = MOST_BITS) -> int:
    if isinstance(value, int | np.integer) and least <= value <= most:
        return int(value)
    raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def code_rate(value: object) -> float:
    if isinstance(value, int | float | np.floating) and 0 < value <= 1:
        return float(value)
    raise InputError(f"rate must be above 0 and at most 1, not {value!r}")


def bit_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.uint8]:
    bits = np.asarray(values)
    if bits.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {bits.shape}")
    kind = bits.dtype.kind
    if not (bits.max() <= 1 if kind in "bu" else kind in "if" and np.isin(bits, (0, 1)).all()):
        raise InputError(f"{name} must hold only 0 and 1")
    return for_kernel(bits, np.uint8)


def llr_array(values: ArrayLike, bits_per_symbol: int) -> NDArray[np.float32]:
    llrs = np.asarray(values)
    if llrs.ndim != 1 or llrs.size % bits_per_symbol:
        raise InputError(
            f"llrs must be one row of whole symbols of {bits_per_symbol} bits, "
            f"not shape {llrs.shape}"
        )
    if llrs.dtype != np.float32:
        if llrs.dtype.kind not in "fi":
            raise InputError(f"llrs must be signed real numbers, not {llrs.dtype}")
        with np.errstate(over="ignore"):
            llrs = llrs.astype(np.float32)
    return for_kernel(llrs, np.float32)


def for_kernel(array: NDArray[np.generic], dtype: type[Scalar]) -> NDArray[Scalar]:
    """Contiguous, aligned and writable: any other array would compile the kernel again."""
    converted = np.asarray(array, dtype)
    return converted if converted.flags.carray else converted.copy()
