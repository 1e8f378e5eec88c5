"""Puts a file together from its packets."""

from pathlib import Path

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Bits
from irs_link.transfer.output_file import OutputFile
from irs_link.transfer.packets import (
    MAX_FILE_BYTES,
    PacketLayout,
    Patience,
    name_in,
    size_in,
)
from irs_link.transfer.sink import DATAGRAMS, FILE, PayloadSink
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


class FileAssembler(PayloadSink):
    """Puts the packets in their places, and says in receipts which are missing."""

    kind = FILE

    def __init__(self, config: LinkConfig, path: Path) -> None:
        self._layout, self._output = PacketLayout(config), OutputFile(path)
        self.start_over()

    def start_over(self, first_frame: int = 0) -> None:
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
        self._slot = layout.slots_of(frame).stop
        for number, data in packets:
            if number >= self._slot and layout.datagram_slot(frame, number) is not None:
                self.accepts(DATAGRAMS)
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
                self._output.write((number - 1) * layout.data_bytes, data)
        if self._manifest and not self.complete and not self._missing(1):
            self._output.finish(self._manifest)
            self.complete = True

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
            raise self._output.failure(lacking)

    def close(self) -> None:
        self._output.close()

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
