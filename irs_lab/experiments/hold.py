"""Holds the surface at each of several settings, and compares the received powers."""

from collections.abc import Sequence
from typing import Any

from irs_lab.experiments.bench import Bench
from irs_lab.experiments.power import doubts_about
from irs_lab.experiments.settings import Setting
from irs_lab.table import WIDTH

FORMAT_VERSION = 1

_LONGEST_NAME = 32


def run_hold(bench: Bench, settings: Sequence[Setting], seconds: float) -> dict[str, Any]:
    """The report that `--json` prints."""
    readings = [setting.measure(bench, seconds) for setting in settings]
    rows: list[dict[str, Any]] = [
        {"setting": s.name} | r.figures() for s, r in zip(settings, readings, strict=True)
    ]
    for row in rows:
        row["over_first_db"] = round(row["power_db"] - rows[0]["power_db"], 3)
    return {
        "format_version": FORMAT_VERSION,
        "source": bench.name,
        "unit": bench.unit,
        "settings": rows,
        "warnings": doubts_about(readings),
    }


def hold_text(report: dict[str, Any]) -> str:
    rows = report["settings"]
    antennas = [f"antenna {number}" for number in range(len(rows[0]["antenna_power_db"]))]
    table = [["setting", "in all", "over first", *antennas]]
    for row in rows:
        powers = [row["power_db"], *row["antenna_power_db"]]
        spreads = [row["spread_db"], *row["antenna_spread_db"]]
        total, *each = (f"{a:.1f} ± {b:.1f}" for a, b in zip(powers, spreads, strict=True))
        name = row["setting"]
        name = name if len(name) <= _LONGEST_NAME else f"{name[:14]}…{name[-17:]}"
        name += " (clips)" * row["clipped"]
        table.append([name, total, f"{row['over_first_db']:+.1f}", *each])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    parts = [[0]]  # the columns of each table; those that do not fit go on beneath
    for column in range(1, len(widths)):
        if sum(widths[each] + 3 for each in parts[-1]) + widths[column] > WIDTH:
            parts.append([0])
        parts[-1].append(column)
    tables = (
        "\n".join(
            "   ".join([row[0].ljust(widths[0]), *(row[c].rjust(widths[c]) for c in part[1:])])
            for row in table
        )
        for part in parts
    )
    return f"Received power in {report['unit']}, on the {report['source']}\n" + "\n\n".join(tables)
