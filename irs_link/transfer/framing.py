"""Lays records end to end over chunks of any size, some of which arrive late or never.

A record is its length plus one, a tag, and a body. A zero in its place pads the chunk.
A chunk starts with 4 × the frames back to the one before, plus a `_Start`. An idle one is all zero.
Numbers take seven bits a byte, lowest first, with the top bit set in all bytes but the last.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

Record = tuple[int, bytes]
"""A tag and a body."""

_LONGEST_NUMBER = 9
# Keeps a chunk's head within two bytes.
_FARTHEST_BACK = 4095
# Twice as many as the link can be late by.
_MOST_HELD = 64


class _Start(IntEnum):
    """What follows the head of a chunk."""

    NEW_RECORD = 1
    REST_ONLY = 2
    COUNTED_REST = 3
    """The length of the rest comes first, so that a reader who lost its start can skip it."""


class Piece(NamedTuple):
    """The part of a record's body that one chunk holds. All earlier parts have been given."""

    tag: int
    position: int
    data: bytes
    is_last: bool


def body_that_fits(tag: int, room: int) -> int:
    """The length of a body whose record fills `room` bytes, or all but one."""
    return room - len(_encode(tag)) - len(_encode(room))


class RecordWriter:
    """`supply` is given the bytes left in the chunk. Its record may be longer, or None for now."""

    def __init__(self, supply: Callable[[int], Record | None]) -> None:
        self._supply, self._rest = supply, memoryview(b"")
        self._previous: int | None = None

    @property
    def unsent_bytes(self) -> int:
        """Of the record that has begun to leave."""
        return len(self._rest)

    def chunk(self, frame: int, size: int) -> bytes:
        if size < 2:
            return bytes(size)
        back = 0 if self._previous is None else frame - self._previous
        if back > _FARTHEST_BACK:
            back, self._rest = 0, memoryview(b"")
        chunk = bytearray(_encode(4 * back + _Start.NEW_RECORD))
        if self._rest:
            count = _encode(len(self._rest))
            if len(chunk) + len(count) + len(self._rest) >= size:
                chunk = bytearray(_encode(4 * back + _Start.REST_ONLY))
                self._take(chunk, size)
                return self._close(frame, chunk, size)
            chunk = bytearray(_encode(4 * back + _Start.COUNTED_REST) + count)
            self._take(chunk, size)
        elif len(chunk) < size and not self._begin(chunk, size):
            return bytes(size)  # nothing follows an idle chunk, so its loss delays nothing
        while len(chunk) < size and self._begin(chunk, size):
            pass
        return self._close(frame, chunk, size)

    def _begin(self, chunk: bytearray, size: int) -> bool:
        if (record := self._supply(size - len(chunk))) is None:
            return False
        tag, body = record
        self._rest = memoryview(_encode(len(body) + 1) + _encode(tag) + body)
        self._take(chunk, size)
        return True

    def _take(self, chunk: bytearray, size: int) -> None:
        room = size - len(chunk)
        chunk += self._rest[:room]
        self._rest = self._rest[room:]

    def _close(self, frame: int, chunk: bytearray, size: int) -> bytes:
        self._previous = frame
        return bytes(chunk).ljust(size, b"\0")


class RecordReader:
    """Gives `take` the pieces in order. A chunk waits until the one before has come or is lost."""

    def __init__(self, take: Callable[[Piece], None]) -> None:
        self._take = take
        self._held: dict[int, tuple[int | None, int, bytes]] = {}
        self._last, self._settled = -1, 0
        self._partial_head, self._tag, self._position, self._length = b"", 0, 0, 0

    @property
    def horizon(self) -> int:
        """Nothing more will be read from the frames before this one."""
        return max(self._settled, self._last + 1)

    def add(self, frame: int, chunk: bytes) -> None:
        head, end = _decode(chunk, 0)
        if head is not None and head % 4 and frame > self._last:
            back, start = divmod(head, 4)
            self._held[frame] = frame - back if back else None, start, chunk[end:]
            self._release()

    def settle(self, frame: int) -> None:
        """No chunk of an earlier frame will be added."""
        self._settled = max(self._settled, frame)
        self._release()

    def flush(self) -> None:
        """At the end of a stream, nothing is worth waiting for."""
        self.settle(max(self._held, default=0))

    def _release(self) -> None:
        for frame in sorted(self._held):
            previous, start, data = self._held[frame]
            if previous is not None and previous >= self.horizon and len(self._held) <= _MOST_HELD:
                return
            del self._held[frame]
            if previous != self._last:
                self._forget_record()
            self._last = frame
            self._read(start, data)

    def _read(self, start: int, data: bytes) -> None:
        first: int | None = 0
        if start == _Start.REST_ONLY:
            return self._continue_record(data)
        if start == _Start.COUNTED_REST:
            count, end = _decode(data, 0)
            first = None if count is None else end + count
            self._continue_record(data[end:first])
        self._forget_record()
        while first is not None and first < len(data) and data[first]:
            first = self._read_record(data, first)

    def _continue_record(self, data: bytes) -> None:
        if self._partial_head:
            data, self._partial_head = self._partial_head + data, b""
            self._read_record(data, 0)
        elif self._position < self._length:
            self._read_body(data, 0)

    def _read_record(self, data: bytes, first: int) -> int | None:
        """Returns where the next one starts, if that can be in this chunk."""
        length, end = _decode(data, first)
        tag, end = _decode(data, end)
        if not length or tag is None:
            self._partial_head = data[first:] if len(data) - first < 2 * _LONGEST_NUMBER else b""
            return None
        self._tag, self._position, self._length = tag, 0, length - 1
        return self._read_body(data, end)

    def _read_body(self, data: bytes, first: int) -> int:
        position, part = self._position, data[first : first + self._length - self._position]
        self._position += len(part)
        self._take(Piece(self._tag, position, part, self._position == self._length))
        return first + len(part)

    def _forget_record(self) -> None:
        self._partial_head, self._tag, self._position, self._length = b"", 0, 0, 0


def _encode(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)


def _decode(data: bytes, first: int) -> tuple[int | None, int]:
    """A number, or None if it is cut short or too long; and where it ends."""
    number = 0
    for place, digit in enumerate(data[first : first + _LONGEST_NUMBER]):
        number |= (digit & 0x7F) << 7 * place
        if digit < 0x80:
            return number, first + place + 1
    return None, len(data)
