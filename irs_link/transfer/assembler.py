"""Puts a file together from its packets."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Bits
from irs_link.files import replacing, writing
from irs_link.transfer.packets import (
    MAX_FILE_BYTES,
    PacketLayout,
    Patience,
    TransferError,
    manifest_of,
    name_in,
    size_in,
)
from irs_link.transport.messages import Receipt

_MOST_REQUESTS = 256
_ASKED_AHEAD = 8


class PacketReader:
    """Collects the frames of each run, and gives its good packets."""

    def __init__(self, config: LinkConfig) -> None:
        self.layout = layout = PacketLayout(config)
        self._run = np.zeros((layout.frames, layout.frame_bits), np.uint8)

    def add(self, frame: int, bits: Bits) -> list[tuple[int, bytes]] | None:
        """None until a run ends. A frame that was lost leaves old bits, which fail the CRC."""
        run, position = divmod(frame, self.layout.frames)
        self._run[position] = bits.ravel()
        return (
            self.layout.unpack(run, self._run.ravel()) if position == len(self._run) - 1 else None
        )


class FileAssembler:
    """Writes to a file without a name, which appears at `path` only when its digest is right."""

    def __init__(self, config: LinkConfig, path: Path) -> None:
        self._layout, self._path = PacketLayout(config), path
        self.complete = False
        self.start_over()
        if path.is_dir():
            raise InputError(f"--payload-out {path} is a folder")
        is_stream = path.exists() and not path.is_file()
        self._name = f"{'a temporary file for ' * is_stream}--payload-out {path}"
        with writing(self._name):
            self._file = tempfile.TemporaryFile(dir=None if is_stream else path.parent)  # noqa: SIM115

    def start_over(self) -> None:
        """Forget an unfinished file, since a new stream may carry another one."""
        if not self.complete:
            self._have, self._count, self._first_missing = bytearray(), 0, 0
            self._manifest: bytes | None = None
            self._patience, self._slot = Patience(), 0

    @property
    def stalled(self) -> bool:
        return not self.complete and self._patience.exhausted(self._slot)

    def add(self, frame: int, packets: list[tuple[int, bytes]]) -> None:
        """Take the good packets of the run that `frame` ends."""
        layout = self._layout
        if self._manifest and any(not n and data != self._manifest for n, data in packets):
            self.start_over()
        self._slot = (frame // layout.frames + 1) * layout.slots
        for number, data in packets:
            # No packet is sent before its turn, which bounds what a false CRC could make us store.
            if self.complete or number >= min(self._slot, self._total or self._slot):
                continue
            self._have.extend(bytes(max(number + 1 - len(self._have), 0)))
            if self._have[number] or (number == 0 and size_in(data) > MAX_FILE_BYTES):
                continue
            self._have[number], self._count = 1, self._count + 1
            self._patience.renew()
            if number == 0:
                self._manifest = data
            else:
                with writing(self._name):
                    self._file.seek((number - 1) * layout.data_bytes)
                    self._file.write(data)
        if self._total and not self.complete and not self._missing(1):
            self._finish()

    def receipt(self, epoch: int) -> Receipt:
        return Receipt(
            epoch=epoch,
            slot=self._slot,
            have=self._count,
            highest=len(self._have),
            missing=self._missing(_MOST_REQUESTS),
            complete=self.complete,
            file=name_in(self._manifest or b""),
        )

    def confirm(self) -> None:
        """Raise `TransferError` unless the file has been written."""
        if self._manifest is None or self._total is None:
            lacking = f"its header is missing, and only {self._count:,} packets arrived"
        else:
            gaps = self._layout.describe(self._missing(_MOST_REQUESTS), size_in(self._manifest))
            count = f"{self._total - self._count:,} of {self._total:,}"
            lacking = f"{count} packets are missing, starting with {gaps}"
        if not self.complete:
            raise TransferError(f"{self._path} was not written: {lacking}")

    def close(self) -> None:
        with suppress(OSError):  # what is still in its buffer is of no use any more
            self._file.close()

    @property
    def _total(self) -> int | None:
        return (
            None if self._manifest is None else self._layout.packet_count(size_in(self._manifest))
        )

    def _missing(self, most: int) -> list[int]:
        found: list[int] = []
        number = self._first_missing
        while len(found) < most and (number := self._have.find(0, number)) >= 0:
            found.append(number)
            number += 1
        self._first_missing = found[0] if found else len(self._have)
        found += range(len(self._have), len(self._have) + _ASKED_AHEAD)
        return [number for number in found[:most] if self._total is None or number < self._total]

    def _finish(self) -> None:
        assert self._manifest is not None
        with writing(self._name):
            self._file.truncate(size_in(self._manifest))
            if not self._manifest.startswith(manifest_of(self._file)):
                raise TransferError(f"{self._path} was not written: its digest is wrong")
            self._file.seek(0)
            with replacing(self._path) as target, target.open("wb") as output:
                shutil.copyfileobj(self._file, output)
        self.complete = True
