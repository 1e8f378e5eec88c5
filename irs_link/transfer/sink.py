"""What the receiver needs of whatever `--payload-out` opens."""

from typing import ClassVar

from irs_link.errors import InputError
from irs_link.transport.messages import Counts, Receipt

TEST_SEQUENCE, FILE, DATAGRAMS = range(3)
"""The kinds of payload, as a coded frame's header numbers them."""

_MISMATCHES = {
    (FILE, DATAGRAMS): "the transmitter sends a file, but --payload-out is a UDP address",
    (DATAGRAMS, FILE): "the transmitter sends datagrams, so --payload-out needs udp://HOST:PORT",
}


class PayloadSink:
    """An uncoded link calls `add`. A coded one calls `add_chunk` and `settle`."""

    kind: ClassVar[int]
    complete = False
    """Whether all has arrived, so that the run may end."""

    @property
    def stalled(self) -> bool:
        """Whether it has given up waiting."""
        return False

    def accepts(self, kind: int) -> bool:
        """Whether a payload of this kind is for it. Raises `InputError` if the ends are at odds."""
        if mismatch := _MISMATCHES.get((kind, self.kind)):
            raise InputError(mismatch)
        return kind == self.kind

    def start_over(self, first_frame: int = 0) -> None:
        """A new stream begins, or is joined at `first_frame`."""

    def add(self, frame: int, packets: list[tuple[int, bytes]]) -> None:
        """Take the good packets of the run that `frame` ends."""
        raise NotImplementedError

    def add_chunk(self, frame: int, data: bytes) -> None:
        raise NotImplementedError

    def settle(self, frame: int) -> None:
        """Every earlier frame has been given to `add_chunk`, or never will be."""
        raise NotImplementedError

    def end_stream(self) -> None:
        """Stop waiting for late chunks."""

    def receipt(self, epoch: int) -> Receipt | None:
        return None

    def tally(self, counts: Counts) -> None:
        """Bring its own fields of `counts` up to date."""

    def confirm(self) -> None:
        """Raise `TransferError` if something that had to arrive has not."""

    def close(self) -> None:
        pass
