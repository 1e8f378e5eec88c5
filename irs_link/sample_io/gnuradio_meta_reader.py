"""Reads what GNU Radio's File Meta Sink writes, with its headers attached or in a .hdr file."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from irs_link import InputError
from irs_link.sample_io.recording import Recording, Track, checked_rate, reporting
from irs_link.sample_io.sample_types import SampleType

HEADER_BYTES = 149
# GNU Radio's serialised values, by their type codes.
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_SYMBOL, _PAIR, _DICT, _TUPLE = 2, 7, 9, 12
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}


class _Segment(NamedTuple):
    header: dict[str, Any]
    offset: int
    size: int


def is_meta_header(start: bytes) -> bool:
    opens_a_dictionary = start[:4] in (b"\7\7\2\0", b"\x09\7\2\0")
    return opens_a_dictionary and (b"strt" in start or b"bytes" in start)


class GnuRadioMetaReader(Recording):
    """`headers` is the file `data` itself, if they are attached."""

    format = "GNU Radio meta"

    def __init__(self, data: Path, headers: Path) -> None:
        with reporting(data):
            try:
                segments = list(_segments(data, headers))
                # Tags at the first sample may have left empty segments with older values.
                segments = [each for each in segments if each.size > 0] or segments[:1]
                first = segments[0].header
                rate = checked_rate(float(first["rx_rate"]))
                type = _sample_type(first)
                if any(each.header["rx_rate"] != rate for each in segments):
                    raise InputError("its sample rate changes part of the way through")
                channels, rest = divmod(int(first["size"]), type.size)
                if rest and channels:
                    raise InputError(f"its items of {first['size']} bytes are not pairs of {type}")
                spans = [(each.offset, each.size) for each in segments]
                track = Track.in_file(data, spans, type, channels + bool(rest))
                gaps = _gaps(segments, rate, track.stride)
            except InputError:
                raise
            except (struct.error, ArithmeticError, LookupError, TypeError, ValueError):
                raise InputError("its GNU Radio header is damaged or cut short") from None
            super().__init__(data, [track], rate, [data, headers], gaps)


def _sample_type(header: dict[str, Any]) -> SampleType:
    type = SampleType.named(_TYPES[header["type"]])
    # Integers come as I and Q in turn, whatever the header says.
    if type.kind == "f" and not header["cplx"]:
        raise InputError("its samples are real, and the receiver needs I and Q")
    return type


def _segments(data: Path, headers: Path) -> Iterator[_Segment]:
    end, headers_end, at, offset = data.stat().st_size, headers.stat().st_size, 0, 0
    with headers.open("rb") as file:
        while at + HEADER_BYTES <= headers_end:
            file.seek(at)
            header = _read_dictionary(file.read(HEADER_BYTES))
            length, size = int(header["strt"]), int(header["bytes"])
            if length < HEADER_BYTES or size < 0:
                raise ValueError("a header or a segment is too short")
            at += length
            offset = at if data == headers else offset
            at += size * (data == headers)
            file.seek(min(at, headers_end))
            # A sink that was killed has not filled in the size of its last segment.
            if not size and not is_meta_header(file.read(HEADER_BYTES)):
                yield _Segment(header, offset, end - offset)
                return
            yield _Segment(header, offset, min(size, end - offset))
            offset += size


def _gaps(segments: list[_Segment], rate: float, stride: int) -> dict[int, int]:
    """After an overflow, a radio's next time lies further on than its samples."""
    gaps, size, lost, timed = {}, 0, 0, 0
    seconds, fraction = segments[0].header["rx_time"]
    for segment in segments:
        now, start = segment.header["rx_time"], size // stride
        if now != (seconds, fraction):
            missing = round((now[0] - seconds + now[1] - fraction) * rate) - (start - timed)
            if 1 < missing < 1 << 40:
                lost += missing
                gaps[start] = start + lost
            (seconds, fraction), timed = now, start
        size += segment.size
    return gaps


def _read_dictionary(data: bytes) -> dict[str, Any]:
    entries, fields = _read_value(data, 0)[0], {}
    while entries is not None:
        (name, value), entries = entries
        fields[name] = value
    return fields


def _read_value(data: bytes, at: int) -> tuple[Any, int]:
    """The value, and where the next one starts."""
    code, at = data[at], at + 1
    if code in _NUMBERS:
        return struct.unpack_from(_NUMBERS[code], data, at)[0], at + struct.calcsize(_NUMBERS[code])
    if code == _SYMBOL:
        end = at + 2 + struct.unpack_from(">H", data, at)[0]
        return data[at + 2 : end].decode(), end
    if code not in (_PAIR, _DICT, _TUPLE):
        return _CONSTANTS[code], at
    count, items = 2, []
    if code == _TUPLE:
        count, at = struct.unpack_from(">I", data, at)[0], at + 4
    for _ in range(count):
        item, at = _read_value(data, at)
        items.append(item)
    return tuple(items), at
