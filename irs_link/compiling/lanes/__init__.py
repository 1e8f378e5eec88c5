"""Sixteen floats as one value in a kernel, in LLVM's portable vector instructions.

LLVM vectorises one simple loop at a time, so every step of a formula goes through memory, and short
rows are mostly overhead. With lanes, a kernel takes 16 instants through all its steps at once.

`+`, `-`, `*`, `/` and `abs` work lane by lane. A number among the operands goes to every lane.
Loads and stores stop at the end of their row, but nothing else is checked.
"""

from irs_link.compiling.lanes.floats import (
    doubles,
    exponent_of,
    greater,
    if_negative,
    lane_numbers,
    ldexp,
    lesser,
    nearest,
    singles,
    total,
)
from irs_link.compiling.lanes.memory import load, prefetch, scratch, store, store_down
from irs_link.compiling.lanes.vectors import LANES, Floats, Scratch

__all__ = [
    "LANES",
    "Floats",
    "Scratch",
    "doubles",
    "exponent_of",
    "greater",
    "if_negative",
    "lane_numbers",
    "ldexp",
    "lesser",
    "load",
    "nearest",
    "prefetch",
    "scratch",
    "singles",
    "store",
    "store_down",
    "total",
]
