"""Reads SDRangel's .sdriq files: a header of 32 bytes, and then one antenna's samples."""

import struct
import zlib
from pathlib import Path

from irs_link import InputError
from irs_link.sample_io.recording import Recording, Track, reporting
from irs_link.sample_io.sample_types import SampleType

# Sample rate, carrier, start time, bits of I, a filler, and the CRC-32 of those.
_HEADER = struct.Struct("<IQQIII")
_TYPES = {16: SampleType("i", 16), 24: SampleType("i", 32, unused_bits=8)}


def is_sdriq(start: bytes) -> bool:
    """The header has no mark but its checksum."""
    if len(start) < _HEADER.size:
        return False
    return bool(_HEADER.unpack_from(start)[-1] == zlib.crc32(start[: _HEADER.size - 4]))


class SdriqReader(Recording):
    format = "SDRangel"

    def __init__(self, path: Path) -> None:
        with reporting(path), path.open("rb") as file:
            if not is_sdriq(header := file.read(_HEADER.size)):
                raise InputError(
                    "its SDRangel header is cut short or fails its checksum; to read the samples "
                    "without it, give --input-type ci32 (24-bit samples) or ci16"
                )
            rate, _, _, bits, _, _ = _HEADER.unpack(header)
            if bits not in _TYPES:
                raise InputError(f"its header gives samples of {bits} bits, and not 16 or 24")
            spans = [(_HEADER.size, path.stat().st_size - _HEADER.size)]
            super().__init__(path, [Track.in_file(path, spans, _TYPES[bits])], float(rate), [path])
