"""Reads a grid of numbers from text, as people type it and as spreadsheets save it."""

import csv
import re

import numpy as np

from irs_link import InputError
from irs_link.arrays import Complex

_TRUTHS = {"true": "1", "on": "1", "false": "0", "off": "0"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None})
# A spreadsheet's #N/A or #DIV/0! is a bad cell, and no comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//|```|sep=)')


def hex_bits(text: str, elements: int) -> Complex | None:
    """The bits of an OpenSourceRIS pattern, or None if `text` is no such thing."""
    plain = text.strip().strip("\"'")
    marked = re.fullmatch(r"[!#]?0x([\s0-9a-f]*)", plain, re.I)
    digits = "".join(marked[1].split()) if marked else plain
    if not marked and not (re.fullmatch("[0-9a-f]+", plain, re.I) and 4 * len(plain) == elements):
        return None
    if 4 * len(digits) != elements:
        raise InputError(
            f"its {len(digits)} hex digits set {4 * len(digits)} elements, "
            f"but irs.rows × irs.cols is {elements}"
        )
    return np.array([int(bit) for digit in digits for bit in f"{int(digit, 16):04b}"])


def number_grid(text: str, cols: int) -> Complex:
    """A complex array only if the text has imaginary parts. Titles and labels are left out."""
    lines = {
        number: line
        for number, line in enumerate(text.translate(_PLAIN).splitlines(), 1)
        if line.strip() and not _COMMENT.match(line)
    }
    rows = {number: _cells(line, cols) for number, line in lines.items()}
    rows = {number: cells for number, cells in rows.items() if any(cells)}
    for number, cells in list(rows.items()):
        if sum(_number(cell) is not None for cell in cells) * 2 >= sum(map(bool, cells)):
            break
        del rows[number]  # a title, or the names of the columns
    if not rows:
        raise InputError("it holds no numbers")
    while all(cells and _number(cells[0]) is None for cells in rows.values()):
        rows = {number: cells[1:] for number, cells in rows.items()}  # a margin, or rows' names
    grid = [_row(number, cells, index == 0) for index, (number, cells) in enumerate(rows.items())]
    for number, row in zip(rows, grid, strict=True):
        if len(row) != len(grid[0]):
            first = f"line {next(iter(rows))} has {len(grid[0])}"
            raise InputError(f"line {number} has {len(row)} values, but {first}")
    return np.array(grid)


def _cells(line: str, cols: int) -> list[str]:
    line = re.sub(r"[\[\]{}]", "", line).rstrip().rstrip(";,")
    if re.fullmatch(rf"\s*[01]{{{cols}}}", line):
        return list(line.strip())
    # "1 + 2i" is one value, and "1 -2" is two.
    line = re.sub(r" ([+-]) +(?=[\d.][\d.eE+-]*[ij])", r"\1", line)
    delimiter = next((mark for mark in ";\t|," if mark in line), None)
    if delimiter is None or (delimiter == "," and re.search(r"\d,\d+ +-?\d", line)):
        return line.split()
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _row(number: int, cells: list[str], is_first: bool) -> list[complex]:
    row = []
    for column, cell in enumerate(cells):
        value = _number(cell)
        if value is None and is_first and not column and not re.search(r"[\d#]", cell):
            value = np.nan  # the corner of a table with numbered rows and columns
        if value is None:
            found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            raise InputError(f"line {number}, column {column + 1}: {found}")
        row.append(value)
    return row


def _number(cell: str) -> complex | None:
    plain = re.sub(r"^'|['\"]$|^\"|\s*(°|deg)$", "", cell.lower()).replace(",", ".")
    plain = re.sub(r"i(?=\)?$)", "j", _TRUTHS.get(plain, plain)).replace("+-", "-")
    if "(" in plain and "j" not in plain:
        return None  # a spreadsheet may mean a negative number
    try:
        value = complex(plain)
    except ValueError:
        return None
    return value if "j" in plain else value.real
