"""Where a measurement's files go."""

import os
import tempfile
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from irs_link import InputError
from irs_link.files import writing


def choose_folder(wanted: Path | None, usual: str, files: Iterable[str]) -> Path:
    """One that can be written, and in which no earlier measurement would be replaced."""
    names = (Path(usual if number == 1 else f"{usual}-{number}") for number in count(1))
    folder = wanted or next(name for name in names if not os.path.lexists(name))
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already; give --out another folder")
    with writing(f"--out {folder}"):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    return folder
