"""Pilot matrices."""

from functools import cache

import numpy as np

from irs_link.arrays import Complex, Integers, Real, frozen


def hadamard_entries(rows: Integers, cols: Integers) -> Real:
    """Chosen rows and columns of Sylvester's Hadamard matrix, without building the rest."""
    return 1.0 - 2.0 * (np.bitwise_count(rows[:, None] & cols) & 1)


@cache
def pilot_matrix(streams: int, length: int) -> Complex:
    """(streams, length) pilots of unit modulus, with orthogonal rows when length ≥ streams.

    They are Hadamard rows where those are orthogonal over `length`, and DFT rows elsewhere.
    """
    rows, cols = np.arange(streams), np.arange(length)
    if length % (1 << (streams - 1).bit_length()) == 0:
        return frozen(hadamard_entries(rows, cols).astype(complex))
    return frozen(np.exp(-2j * np.pi * np.outer(rows, cols) / max(length, streams)))
