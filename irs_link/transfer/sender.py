"""Where the bits of each frame come from: the test sequence, or a file."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Bits
from irs_link.files import scratch_folder, writing
from irs_link.phy.code import FrameCode
from irs_link.phy.prbs import frame_bits, sequence_payload
from irs_link.transfer.packets import (
    MAX_FILE_BYTES,
    PacketLayout,
    Patience,
    TransferError,
    manifest_of,
    name_in,
    size_in,
)
from irs_link.transfer.sink import FILE, TEST_SEQUENCE
from irs_link.transport.messages import Counts, Receipt


class PayloadSource:
    """The endless test sequence."""

    kind = TEST_SEQUENCE
    """As a coded frame's header gives it: 0 the test sequence, 1 a file, 2 datagrams."""

    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        frame_bits(config, 0)  # builds the PRBS table before the first frame

    def bits(self, frame: int) -> Bits:
        """The payload bits of a frame. Frames are asked for in order."""
        return frame_bits(self._config, frame)

    def chunk(self, frame: int, size: int) -> bytes:
        """For a coded link, in place of `bits`: the `size` bytes of a frame."""
        return np.packbits(sequence_payload(frame, 8 * size)).tobytes()

    def hear(self, receipt: Receipt) -> None:
        pass

    @property
    def finished(self) -> bool:
        return False

    def tally(self, counts: Counts) -> None:
        """Bring its own fields of `counts` up to date."""

    def confirm(self) -> None:
        """At the end of the run. Raise `TransferError` unless all has arrived that had to."""


class PacketFrames:
    """Cuts runs of packets into frames. `supply` gives the packets of a run."""

    def __init__(
        self, config: LinkConfig, supply: Callable[[int, PacketLayout], list[tuple[int, bytes]]]
    ) -> None:
        self.layout, self._shape = PacketLayout(config), FrameCode(config).payload_shape
        self._supply, self.run_complete = supply, False

    def bits(self, frame: int) -> Bits:
        layout = self.layout
        run, position = divmod(frame, layout.frames)
        if position == 0:
            self._run = layout.pack(run, self._supply(run, layout))
        self.run_complete = position == layout.frames - 1
        return self._run.reshape(layout.frames, *self._shape)[position, ...]


class FileSender(PayloadSource):
    """Sends each packet once, and again when asked. With nothing else to send, it offers the rest.

    Args:
        one_way: nobody can answer, as when recording, so finish after one pass.
    """

    kind = FILE

    def __init__(self, config: LinkConfig, file: BinaryIO, one_way: bool) -> None:
        super().__init__(config)
        self._file, self._one_way = file, one_way
        self._frames = PacketFrames(config, self._next_run)
        self._layout, self._manifest = self._frames.layout, manifest_of(file)
        self._total = self._layout.packet_count(size_in(self._manifest))
        self._fresh = self._slot = 0
        self._repeats: deque[int] = deque()
        self._repeated_at: dict[int, int] = {}
        self._receipt = Receipt(epoch=0, slot=0, have=0, highest=0, missing=[0])
        self._patience = Patience()

    def bits(self, frame: int) -> Bits:
        return self._frames.bits(frame)

    def hear(self, receipt: Receipt) -> None:
        if receipt.file not in ("", name_in(self._manifest)):
            self._repeats = deque([0])  # it has another file's header, which ours replaces
            return
        if receipt.have != self._receipt.have:
            self._patience.renew()
        self._receipt = receipt
        lost = [number for number in receipt.missing if number < min(receipt.highest, self._total)]
        self._repeated_at = {n: self._repeated_at[n] for n in lost if n in self._repeated_at}
        # A repeat that is still on its way is not asked for again.
        self._repeats = deque(n for n in lost if self._repeated_at.get(n, -1) < receipt.slot)

    @property
    def finished(self) -> bool:
        if self._one_way:
            return self._fresh == self._total and self._frames.run_complete
        return self._receipt.complete or self._patience.exhausted(self._slot)

    def confirm(self) -> None:
        receipt, size = self._receipt, size_in(self._manifest)
        if self._one_way and not self.finished:
            raise TransferError(
                f"the recording holds only {self._fresh:,} of {self._total:,} packets"
            )
        if not (self._one_way or receipt.complete):
            gaps = self._layout.describe([n for n in receipt.missing if n < self._total], size)
            raise gave_up(
                self.finished,
                f"{self._total - receipt.have:,} of {self._total:,} packets of "
                f"the {size:,}-byte payload are missing, starting with {gaps}",
            )

    def _next_run(self, _run: int, layout: PacketLayout) -> list[tuple[int, bytes]]:
        return [self._next_packet() for _ in range(layout.slots)]

    def _next_packet(self) -> tuple[int, bytes]:
        if not self._repeats and self._fresh == self._total:
            self._repeats.extend([n for n in self._receipt.missing if n < self._total] or [0])
        if self._repeats:
            number = self._repeats.popleft()
            self._repeated_at[number] = self._slot
        else:
            number, self._fresh = self._fresh, self._fresh + 1
        self._slot += 1
        if number == 0:
            return 0, self._manifest
        self._file.seek((number - 1) * self._layout.data_bytes)
        return number, self._file.read(self._layout.data_bytes)


def gave_up(out_of_patience: bool, lacking: str) -> TransferError:
    why = "nothing more gets through" if out_of_patience else "the run ended"
    return TransferError(f"gave up, as {why}: {lacking}")


@contextmanager
def payload_file(path: Path) -> Iterator[Path]:
    """A regular file with the bytes of `path`.

    A pipe, or `-` for standard input, is copied first.
    """
    with ExitStack() as stack:
        regular = path
        try:
            with sys.stdin.buffer if str(path) == "-" else path.open("rb") as source:
                if str(path) == "-" or not path.is_file():
                    regular = stack.enter_context(scratch_folder()) / "payload"
                    with writing(regular, "TMPDIR chooses its place"), regular.open("wb") as copy:
                        copy.writelines(_chunks(source, path))
        except OSError as error:
            raise InputError(f"--payload {path}: {error.strerror}") from None
        if regular.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"--payload {path} is over the limit of 64 GiB")
        yield regular.resolve()


def _chunks(source: BinaryIO, path: Path) -> Iterator[bytes]:
    try:
        while chunk := source.read(1 << 20):
            yield chunk
    except OSError as error:
        raise InputError(f"--payload {path}: {error.strerror}") from None
