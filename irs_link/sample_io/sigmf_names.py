"""The files of a recording, and the journal that a writer keeps beside them."""

import json
import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

log = logging.getLogger(__name__)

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
    """(section, fields) for each sound line. The last may have been cut short."""
    if not path.is_file():
        return []
    lines = path.read_bytes().split(b"\n")[:-1]
    entries = [entry for entry in map(_entry, lines) if entry is not None]
    if len(entries) < len(lines):
        log.warning("%d damaged line(s) of %s left out", len(lines) - len(entries), path)
    return entries


def _entry(line: bytes) -> tuple[str, dict[str, Any]] | None:
    with suppress(ValueError, RecursionError):
        match json.loads(line):
            case [str(section), dict(fields)]:
                return section, fields
    return None
