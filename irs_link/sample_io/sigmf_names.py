"""The files of a recording, and the journal that a writer keeps beside them."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

RECORDING_VERSION = 1


class RecordingNames(NamedTuple):
    meta: Path
    data: Path
    collection: Path
    archive: Path
    journal: Path

    @classmethod
    def of(cls, path: Path) -> "RecordingNames":
        """From the name of any of the files, or their common stem."""
        stem = re.sub(r"\.sigmf(-meta|-data|-collection)?$", "", str(path), flags=re.IGNORECASE)
        endings = (".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf", ".irs-journal")
        return cls(*(Path(stem + ending) for ending in endings))


def read_journal(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """(section, fields) for each whole line. The last may have been cut short."""
    if not path.is_file():
        return []
    return [tuple(json.loads(line)) for line in path.read_bytes().split(b"\n")[:-1]]
