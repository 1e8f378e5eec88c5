"""Reads WAV and RF64 files whose channels are pairs of I and Q.

Audio libraries trust the sizes in the header. SDR programs leave those at 0 when they are killed,
and let them wrap at 4 GiB.
"""

import re
import struct
from pathlib import Path
from typing import IO

from irs_link import InputError
from irs_link.sample_io.recording import Recording, Track, reporting
from irs_link.sample_io.sample_types import SampleType

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 8): "cu8", (_PCM, 16): "ci16", (_PCM, 24): "ci24", (_PCM, 32): "ci32"}
_TYPES |= {(_FLOAT, 32): "cf32", (_FLOAT, 64): "cf64"}
_MOST_CHUNKS = 1000


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


class WavReader(Recording):
    format = "WAV"

    def __init__(self, path: Path) -> None:
        with reporting(path), path.open("rb") as file:
            if not is_wav(file.read(12)):
                raise InputError("it has no WAV header; for bare samples, give --input-type")
            try:
                chunks, size = _read_header(file)
                type, pairs, rate = _read_format(chunks[b"fmt "])
                if size == 0xFFFFFFFF and b"ds64" in chunks:
                    (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            except (struct.error, KeyError):
                raise InputError("its WAV header is damaged or cut short") from None
            start, end = file.tell(), path.stat().st_size
            if start + size > end or not _only_chunks_follow(file, start + size, end):
                size = end - start
            super().__init__(
                path, [Track.in_file(path, [(start, size)], type, pairs)], rate, [path]
            )


def _read_header(file: IO[bytes]) -> tuple[dict[bytes, bytes], int]:
    """The start of each chunk before the samples, and the size that is claimed for those."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MOST_CHUNKS):
        name, size = struct.unpack("<4sI", file.read(8))
        if name == b"data":
            return chunks, size
        following = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 40))
        file.seek(following)
    raise KeyError("data")


def _read_format(chunk: bytes) -> tuple[SampleType, int, float]:
    code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from("<H", chunk, 24)
    if (code, bits) not in _TYPES:
        raise InputError(f"its WAV coding ({code}, {bits} bits) is neither PCM nor floating point")
    if channels % 2:
        raise InputError(
            f"this WAV has {channels} channel(s), and each antenna needs two, I and Q; "
            "record the baseband, not the audio"
        )
    return SampleType.named(_TYPES[code, bits]), channels // 2, float(rate)


def _only_chunks_follow(file: IO[bytes], at: int, end: int) -> bool:
    """If not, what follows is more samples."""
    for _ in range(_MOST_CHUNKS):
        if at >= end:
            return at <= end + 1
        file.seek(at)
        header = file.read(8)
        if not re.fullmatch(rb"[\w ]{4}.{4}", header, re.DOTALL):
            return False
        size = int.from_bytes(header[4:], "little")
        at += 8 + size + size % 2
    return False
