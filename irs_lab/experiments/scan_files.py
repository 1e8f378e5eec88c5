"""The folder of a scan: its table, its picture and its best pattern."""

from pathlib import Path
from typing import Any

from irs_lab.experiments.pattern_file import write_pattern
from irs_lab.experiments.scan import FORMAT_VERSION, Beam, Scan, angle_columns
from irs_lab.experiments.scan_picture import save_picture
from irs_link.files import write_csv

FILES = {"table": "scan.csv", "picture": "scan.png", "pattern": "best.csv"}


def save_scan(folder: Path, scan: Scan) -> dict[str, str]:
    """Returns the path of each file."""
    paths = {kind: folder / name for kind, name in FILES.items()}
    write_csv(paths["table"], [_row(scan, beam) for beam in scan.beams])
    write_pattern(paths["pattern"], scan.plan.config, scan.best_state)
    save_picture(paths["picture"], scan)
    return {kind: str(path) for kind, path in paths.items()}


def _row(scan: Scan, beam: Beam) -> dict[str, Any]:
    figures, random = beam.reading.figures(), scan.random.figures()
    return {
        "format_version": FORMAT_VERSION,
        **angle_columns(beam.direction),
        "common_phase_deg": beam.common_phase_deg,
        "power_db": figures["power_db"],
        "spread_db": figures["spread_db"],
        "over_random_db": round(figures["power_db"] - random["power_db"], 3),
        **{f"antenna_{m}_db": power for m, power in enumerate(figures["antenna_power_db"])},
        "clipped": int(figures["clipped"]),
        **angle_columns(scan.plan.codebook.incoming, "incoming_"),
        "unit": scan.unit,
        "source": scan.source,
    }
