"""The two base graphs and their lifting (TS 38.212, 5.3.2)."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Table 5.3.2-1: each set of lifting sizes is one of these times the powers of two.
_SET_BASES = (2, 3, 5, 7, 9, 11, 13, 15)
_SET_OF = {
    base << power: index
    for index, base in enumerate(_SET_BASES)
    for power in range(8)
    if base << power <= 384
}
LIFTING_SIZES = tuple(sorted(_SET_OF))
MESSAGE_COLUMNS = {1: 22, 2: 10}
ROWS = {1: 46, 2: 42}
# The first rows fix as many parity columns together. Each later row adds one of its own.
CORE_ROWS = 4
# The first columns are never sent.
PUNCTURED_COLUMNS = 2
MOST_ROW_EDGES = 19


class LiftedGraph(NamedTuple):
    """Row r has the edges from `row_starts[r]` to `row_starts[r + 1]`, by rising column.

    Through edge e, the row's check i reads bit (i + shifts[e]) mod Z of column `columns[e]`.
    """

    row_starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    shifts: NDArray[np.int64]


@cache
def base_graph_table(base_graph: int) -> NDArray[np.int64]:
    """(edges, 10): the row, the column, and the shift for each set of lifting sizes."""
    text = files(__package__).joinpath(f"base_graph_{base_graph}.txt").read_text("ascii")
    return np.loadtxt(text.splitlines(), np.int64)


def lift(base_graph: int, lifting_size: int, info_bits: int) -> LiftedGraph:
    """Columns that hold only fillers add nothing to a check, so they are left out."""
    table = base_graph_table(base_graph)
    used, whole = -(-info_bits // lifting_size), MESSAGE_COLUMNS[base_graph]
    table = table[(table[:, 1] < used) | (table[:, 1] >= whole)]
    rows, columns = table[:, 0], table[:, 1]
    return LiftedGraph(
        np.searchsorted(rows, np.arange(ROWS[base_graph] + 1)),
        np.where(columns < used, columns, columns - (whole - used)),
        table[:, 2 + _SET_OF[lifting_size]] % lifting_size,
    )
