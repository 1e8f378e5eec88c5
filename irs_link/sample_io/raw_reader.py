"""Reads files of bare samples, of which only the name and the bytes tell anything."""

import re
from pathlib import Path

from irs_link.sample_io.recording import Recording, Track, reporting
from irs_link.sample_io.sample_types import ALIASES, SampleType
from irs_link.sample_io.type_ranking import rank_types

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc", re.IGNORECASE)
_RATE = re.compile(r"(?<![^_ -])(\d+(?:\.\d+)?)([km]?)sps(?![a-z])", re.IGNORECASE)
# UHD's tools write name.00.dat or name_ch0.dat.
_NUMBERED = re.compile(r"(.+(?:[_.]ch(?:an)?|\.(?=\d\d(?!\d))))(\d{1,3})(\.[^.]+)?")


class RawReader(Recording):
    """Starts with the likeliest of its `types`, and one channel in each of the `files`."""

    states_its_layout = False

    def __init__(self, path: Path, files: list[Path], type: SampleType | None = None) -> None:
        with reporting(path):
            self.types = [type] if type else _likely_types(path)
            tracks = [
                Track.in_file(file, [(0, file.stat().st_size)], self.types[0]) for file in files
            ]
            super().__init__(path, tracks, _rate_in_name(path.name), files)


def files_of_channels(path: Path) -> list[Path]:
    """`path` and those that are numbered like it, in order."""
    if (own := _NUMBERED.fullmatch(path.name)) is None:
        return [path]
    numbered = {
        int(other[2]): file
        for file in path.parent.iterdir()
        if (other := _NUMBERED.fullmatch(file.name))
        and other.group(1, 3) == own.group(1, 3)
        and file.is_file()
    }
    # Bare numbers that do not count from 00 are more likely takes than channels.
    if own[1].endswith(".") and sorted(numbered) != list(range(len(numbered))):
        return [path]
    return [numbered[number] for number in sorted(numbered)]


def _likely_types(path: Path) -> list[SampleType]:
    words = re.split(r"[^a-z0-9]+", path.name.lower())
    named = [word for word in words if word in ALIASES][-1:] or ["cf32"] * bool(
        _GQRX.search(path.name)
    )
    return list(dict.fromkeys([*map(SampleType.named, named), *rank_types(path)]))


def _rate_in_name(name: str) -> float | None:
    if found := _GQRX.search(name):
        return float(found[1]) or None
    if found := _RATE.search(name):
        rate = float(found[1]) * {"": 1, "k": 1e3, "m": 1e6}[found[2].lower()]
        return rate if rate >= 1000 else None  # "4sps" counts samples a symbol
    return None
