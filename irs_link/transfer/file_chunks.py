"""A file over a coded link, both ends.

The manifest goes before the file. Each record is a range of the two, tagged with its offset.
"""

import math
from collections import deque
from pathlib import Path
from typing import BinaryIO

from irs_link import LinkConfig
from irs_link.transfer.framing import Piece, Record, RecordReader, RecordWriter, body_that_fits
from irs_link.transfer.output_file import OutputFile
from irs_link.transfer.packets import (
    MANIFEST_BYTES,
    MAX_FILE_BYTES,
    Patience,
    TransferError,
    manifest_of,
    size_in,
)
from irs_link.transfer.sender import PayloadSource, gave_up
from irs_link.transfer.sink import FILE, PayloadSink
from irs_link.transfer.spans import Span, Spans, in_words
from irs_link.transport.messages import Receipt

# Several times as long as the link may take to give up on one chunk.
_PATIENCE_FRAMES = 200
_MOST_REQUESTS = 256
_MOST_SPANS = 1 << 16
_MOST_IN_FLIGHT = 1 << 14
_RECORD_HEAD_BYTES, _LONGEST_SHARED_RECORD = 6, 1024
# Before any is seen, losses are taken to be this many bytes apart.
_FIRST_LOSS_SPACING = 2000


class ChunkSender(PayloadSource):
    """Sends each byte once, and again when a receipt shows that the link has given up on it.

    Args:
        one_way: nobody can answer, as when recording, so finish after one pass.
    """

    kind = FILE

    def __init__(self, config: LinkConfig, file: BinaryIO, one_way: bool) -> None:
        super().__init__(config)
        self._file, self._one_way, self._manifest = file, one_way, manifest_of(file)
        self._total = MANIFEST_BYTES + size_in(self._manifest)
        self._writer = RecordWriter(self._next_record)
        self._fresh = self._frame = self._chunk_bytes = self._losses = 0
        self._repeats: deque[Span] = deque()
        self._leaving: Span | None = None
        self._in_flight: deque[tuple[int, Span]] = deque(maxlen=_MOST_IN_FLIGHT)
        """Each with the frame that held its end."""
        self._receipt = Receipt(
            epoch=0, slot=0, have=0, highest=0, missing=[], gaps=[(0, self._total)]
        )
        self._patience = Patience(_PATIENCE_FRAMES)

    def chunk(self, frame: int, size: int) -> bytes:
        self._frame, self._chunk_bytes = frame, size
        chunk = self._writer.chunk(frame, size)
        if not self._writer.unsent_bytes:
            self._end_record()
        return chunk

    def hear(self, receipt: Receipt) -> None:
        gaps = [(0, MANIFEST_BYTES)]  # if it has another file's header, ours replaces that
        if receipt.file in ("", self._manifest.hex()):
            if receipt.have != self._receipt.have:
                self._patience.renew()
            self._receipt, gaps = receipt, receipt.gaps[:_MOST_REQUESTS]
        while self._in_flight and self._in_flight[0][0] < receipt.slot:
            self._in_flight.popleft()
        coming = Spans(span for _, span in self._in_flight)
        coming.add(*self._leaving or (0, 0))
        self._repeats = deque(
            lost for start, stop in gaps for lost in coming.gaps(start, min(stop, self._fresh))
        )

    @property
    def finished(self) -> bool:
        if self._one_way:
            return self._fresh == self._total and not self._writer.unsent_bytes
        return self._receipt.complete or self._patience.exhausted(self._frame)

    def confirm(self) -> None:
        size = size_in(self._manifest)
        if self._one_way and not self.finished:
            sent = max(self._fresh - self._writer.unsent_bytes - MANIFEST_BYTES, 0)
            raise TransferError(f"the recording holds only {sent:,} of {size:,} bytes")
        if not (self._one_way or self._receipt.complete):
            raise gave_up(self.finished, _lacking(self._receipt, size))

    def _next_record(self, room: int) -> Record | None:
        self._end_record()
        start, stop = self._repeats[0] if self._repeats else (self._fresh, self._total)
        end = min(stop, start + self._record_bytes(start, room))
        if end <= start:
            return None
        if not self._repeats:
            self._fresh = end
        elif end < stop:
            self._repeats[0] = end, stop
        else:
            self._repeats.popleft()
            self._losses += 1
        self._leaving, header = (start, end), self._manifest[start:end]
        self._file.seek(max(start - MANIFEST_BYTES, 0))
        # If the file has shrunk, the digest will say so.
        return start, (header + self._file.read(end - start - len(header))).ljust(
            end - start, b"\0"
        )

    def _record_bytes(self, start: int, room: int) -> int:
        """Small chunks share a record's head, but a lost one costs the rest of that record.

        The sum of the two costs is least at √(2 × head × bytes between losses).
        """
        spacing = (self._fresh + _FIRST_LOSS_SPACING) // (self._losses + 1)
        best = max(math.isqrt(2 * _RECORD_HEAD_BYTES * spacing), 4 * _RECORD_HEAD_BYTES)
        shared = min(best, _LONGEST_SHARED_RECORD)
        return shared if shared > 3 * self._chunk_bytes else body_that_fits(start, room)

    def _end_record(self) -> None:
        if self._leaving is not None:
            self._in_flight.append((self._frame, self._leaving))
            self._leaving = None


class ChunkAssembler(PayloadSink):
    """Puts the ranges in their places, and says in receipts which are missing."""

    kind = FILE

    def __init__(self, path: Path) -> None:
        self._output = OutputFile(path)
        self.start_over()

    def start_over(self, first_frame: int = 0) -> None:
        """Forget an unfinished file, since a new stream may carry another one."""
        if not self.complete:
            self._reader = RecordReader(self._store)
            self._forget_file()

    @property
    def stalled(self) -> bool:
        return not self.complete and self._patience.exhausted(self._reader.horizon)

    def add_chunk(self, frame: int, data: bytes) -> None:
        self._reader.add(frame, data)

    def settle(self, frame: int) -> None:
        self._reader.settle(frame)

    def end_stream(self) -> None:
        self._reader.flush()

    def receipt(self, epoch: int) -> Receipt:
        return Receipt(
            epoch=epoch,
            slot=self._reader.horizon,
            have=self._have.size - MANIFEST_BYTES + self._manifest_bytes_missing(),
            highest=0,
            missing=[],
            gaps=self._have.gaps(0, self._end, _MOST_REQUESTS),
            complete=self.complete,
            file="" if self._manifest_bytes_missing() else self._manifest.hex(),
        )

    def confirm(self) -> None:
        self.end_stream()
        if self.complete:
            return
        receipt = self.receipt(0)
        if not receipt.file:
            raise self._output.failure(
                f"its header is missing, and only {receipt.have:,} bytes arrived"
            )
        raise self._output.failure(_lacking(receipt, size_in(bytes(self._manifest))))

    def close(self) -> None:
        self._output.close()

    def _forget_file(self) -> None:
        self._have, self._manifest = Spans(), bytearray(MANIFEST_BYTES)
        self._patience = Patience(_PATIENCE_FRAMES)

    def _manifest_bytes_missing(self) -> int:
        return sum(stop - start for start, stop in self._have.gaps(0, MANIFEST_BYTES))

    @property
    def _end(self) -> int:
        size = MAX_FILE_BYTES if self._manifest_bytes_missing() else size_in(bytes(self._manifest))
        return MANIFEST_BYTES + min(size, MAX_FILE_BYTES)

    def _store(self, piece: Piece) -> None:
        start, had = piece.tag + piece.position, self._have.size
        if self.complete:
            return
        header = piece.data[: max(MANIFEST_BYTES - start, 0)]
        if header:
            self._store_manifest(start, header)
        start, data = start + len(header), piece.data[len(header) :]
        stop = start + len(data)
        # What finds no place in a bounded list is asked for again later.
        has_place = len(self._have) < _MOST_SPANS or self._have.touches(start, stop)
        if data and stop <= self._end and has_place:
            self._output.write(start - MANIFEST_BYTES, data)
            self._have.add(start, stop)
        if self._have.size != had:
            self._patience.renew()
        if not self._have.gaps(0, self._end, 1):
            self._output.finish(bytes(self._manifest))
            self.complete = True

    def _store_manifest(self, start: int, part: bytes) -> None:
        stop = start + len(part)
        if not self._have.gaps(start, stop) and self._manifest[start:stop] != part:
            self._forget_file()
        self._manifest[start:stop] = part
        self._have.add(start, stop)


def _lacking(receipt: Receipt, size: int) -> str:
    spans = (
        (max(start - MANIFEST_BYTES, 0), min(stop - MANIFEST_BYTES, size))
        for start, stop in receipt.gaps
    )
    first = in_words((start, stop) for start, stop in spans if start < stop)
    return f"{max(size - receipt.have, 0):,} of {size:,} bytes are missing, starting with {first}"
