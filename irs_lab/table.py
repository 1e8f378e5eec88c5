"""Results as plain text within 80 columns."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

WIDTH = 80
_GAP, _WIDEST_CELL, _NARROWEST_HEADING = 2, 28, 8
_HEADINGS = {
    "nmse_cascaded_db": "NMSE(R) dB",
    "nmse_channel_db": "NMSE(W) dB",
    "irs_gain_db": "IRS gain dB",
    "link_snr_db": "SNR dB",
    "ber": "BER",
    "ber_before_decoding": "BER before",
    "codeword_error_rate": "BLER",
    "achievable_rate": "rate bit/s/Hz",
    "goodput": "goodput bit/s/Hz",
    "capacity": "capacity bit/s/Hz",
    "outage_probability": "outage",
    "scheme": "MCS",
}


def table_text(rows: Sequence[Mapping[str, Any]], keys: Sequence[str], shown: Sequence[str]) -> str:
    """`keys` tell the rows apart. Columns that do not fit go on in a table beneath.

    A key with one value is given once above, and an empty column is left out.
    """
    same = [key for key in keys if len(rows) > 1 and len({_text(row[key]) for row in rows}) == 1]
    first = [_column(rows, key) for key in keys if key not in same]
    tables = [list(first)]
    for name in shown:
        if any(row[name] is not None for row in rows):
            column = _column(rows, name)
            if len(tables[-1]) > len(first) and _width([*tables[-1], column]) > WIDTH:
                tables.append(list(first))
            tables[-1].append(column)
    title = textwrap.fill(", ".join(f"{key}: {_text(rows[0][key])}" for key in same), WIDTH)
    return "\n\n".join(filter(None, [title, *map(_joined, tables)]))


def wrapped(line: str, indent: int) -> str:
    """A row whose last cell is a sentence, which starts in column `indent`. Paths stay whole."""
    return textwrap.fill(
        line, WIDTH, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


_Column = list[list[str]]
"""The lines of its heading, and then those of each cell."""


def _column(rows: Sequence[Mapping[str, Any]], name: str) -> _Column:
    cells = [textwrap.wrap(_text(row[name]), _WIDEST_CELL) or [""] for row in rows]
    if "." in name:
        return [name.replace(".", ". ", 1).split(), *cells]
    width = max(_NARROWEST_HEADING, *(len(line) for cell in cells for line in cell))
    return [textwrap.wrap(_HEADINGS.get(name, name), width, break_long_words=False), *cells]


def _width(columns: Sequence[_Column]) -> int:
    widths = [max(len(line) for cell in column for line in cell) for column in columns]
    return sum(widths) + _GAP * (len(columns) - 1)


def _joined(columns: Sequence[_Column]) -> str:
    widths, lines = [_width([column]) + _GAP for column in columns], []
    for cells in zip(*columns, strict=True):
        for index in range(max(map(len, cells))):
            parts = ("".join(cell[index : index + 1]) for cell in cells)
            lines.append("".join(map(str.ljust, parts, widths)).rstrip())
    return "\n".join(lines)


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
