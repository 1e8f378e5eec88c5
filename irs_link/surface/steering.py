"""Steering vectors of the arrays and the surface."""

import numpy as np
from numpy.typing import ArrayLike

from irs_link.arrays import Complex


def line_steering(size: int, frequencies: ArrayLike) -> Complex:
    """(size, L) columns a(μ)[m] = exp(−j·m·μ), for spatial frequencies μ in radians an element."""
    return np.exp(-1j * np.outer(np.arange(size), np.asarray(frequencies, float)))


def grid_steering(rows: int, cols: int, down: ArrayLike, across: ArrayLike) -> Complex:
    """(rows·cols, L) columns a(μ) ⊗ a(ψ), with μ `down` the rows and ψ `across` the columns."""
    product = line_steering(rows, down)[:, None] * line_steering(cols, across)
    return product.reshape(rows * cols, -1)


def frequency_grid(size: tuple[int, int]) -> tuple[int, int]:
    """The size of a grid of spatial frequencies with two cells to a beam, for (rows, cols)."""
    return 2 * size[0] - (size[0] == 1), 2 * size[1] - (size[1] == 1)
