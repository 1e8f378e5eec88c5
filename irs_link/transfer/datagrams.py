"""Live traffic, both ends. On an uncoded link the data of each packet is a chunk.

A datagram is a record whose tag is twice its number. An odd tag is a mark, which only says how many
have been sent, so that the receiver can count the last ones before a pause as lost.
"""

from collections import Counter

from irs_link import LinkConfig
from irs_link.arrays import Bits
from irs_link.transfer.datagram_queue import DatagramQueue
from irs_link.transfer.framing import Piece, Record, RecordReader, RecordWriter
from irs_link.transfer.packets import PacketLayout, datagram_packet_number
from irs_link.transfer.sender import PacketFrames, PayloadSource
from irs_link.transfer.sink import DATAGRAMS, FILE, PayloadSink
from irs_link.transfer.udp import LARGEST_DATAGRAM, UdpOutput
from irs_link.transport.messages import Counts

_MARK_AFTER_CHUNKS = 64
_RECORDING_WAIT_SECONDS = 0.1


class DatagramSender(PayloadSource):
    """Sends each datagram once.

    Args:
        one_way: a recording sets no pace, so wait a moment for enough to fill each frame.
    """

    kind = DATAGRAMS

    def __init__(self, config: LinkConfig, queue: DatagramQueue, one_way: bool) -> None:
        super().__init__(config)
        self._queue, self._one_way = queue, one_way
        self._writer = RecordWriter(self._next_record)
        self._packets = None if config.coded else PacketFrames(config, self._next_run)
        self._begun = self._chunks = self._last_used = 0
        self._in_datagram = self._stopped = False

    def bits(self, frame: int) -> Bits:
        assert self._packets is not None
        return self._packets.bits(frame)

    def chunk(self, frame: int, size: int) -> bytes:
        self._gather(size)
        return self._chunk(frame, size)

    def tally(self, counts: Counts) -> None:
        counts.datagrams_sent, dropped = self._queue.totals()
        leaving = int(self._in_datagram and self._writer.unsent_bytes > 0)
        counts.datagrams_transmitted = self._begun - leaving
        counts.datagrams_dropped = dict(dropped + Counter(unsent=leaving * self._stopped))

    def confirm(self) -> None:
        """Nothing has to arrive, but what still waits is now dropped."""
        self._queue.close()
        self._stopped = True

    def _next_run(self, run: int, layout: PacketLayout) -> list[tuple[int, bytes]]:
        self._gather(layout.slots * layout.data_bytes)
        slots = range(run * layout.slots, (run + 1) * layout.slots)
        return [(datagram_packet_number(n), self._chunk(n, layout.data_bytes)) for n in slots]

    def _gather(self, size: int) -> None:
        self._queue.refill()
        if self._one_way:
            self._queue.wait_for(size - self._writer.unsent_bytes, _RECORDING_WAIT_SECONDS)

    def _chunk(self, number: int, size: int) -> bytes:
        self._chunks += 1
        return self._writer.chunk(number, size)

    def _next_record(self, _room: int) -> Record | None:
        datagram = self._queue.pop()
        self._in_datagram = datagram is not None
        if datagram is None and self._chunks - self._last_used < _MARK_AFTER_CHUNKS:
            return None
        self._last_used = self._chunks
        if datagram is None:
            return 2 * self._begun + 1, b""
        self._begun += 1
        return 2 * (self._begun - 1), datagram


class DatagramReceiver(PayloadSink):
    """Passes on whole datagrams in order, and counts the gaps in their numbers as lost."""

    kind = DATAGRAMS

    def __init__(self, config: LinkConfig, output: UdpOutput) -> None:
        self._layout = None if config.coded else PacketLayout(config)
        self._output, self._reader = output, RecordReader(self._take)
        self._delivered = 0
        self._dropped: Counter[str] = Counter()
        self._datagram = bytearray()
        self._expected: int | None = 0

    def start_over(self, first_frame: int = 0) -> None:
        self.end_stream()
        self._reader = RecordReader(self._take)
        # What went by before this receiver joined was not lost on the air.
        self._expected = None if first_frame else 0

    def add(self, frame: int, packets: list[tuple[int, bytes]]) -> None:
        assert self._layout is not None
        slots = self._layout.slots_of(frame)
        for number, data in packets:
            if (slot := self._layout.datagram_slot(frame, number)) is not None:
                self.add_chunk(slot, data)
            elif number < slots.stop:
                self.accepts(FILE)
        self.settle(slots.stop)

    def add_chunk(self, frame: int, data: bytes) -> None:
        self._reader.add(frame, data)

    def settle(self, frame: int) -> None:
        self._reader.settle(frame)

    def end_stream(self) -> None:
        self._reader.flush()

    def tally(self, counts: Counts) -> None:
        counts.datagrams_delivered, counts.datagrams_dropped = self._delivered, dict(self._dropped)

    def confirm(self) -> None:
        self.end_stream()

    def close(self) -> None:
        self._output.close()

    def _take(self, piece: Piece) -> None:
        if piece.position + len(piece.data) > LARGEST_DATAGRAM:
            return
        self._datagram[piece.position :] = piece.data
        if not piece.is_last:
            return
        number, is_mark = divmod(piece.tag, 2)
        if self._expected is not None and number > self._expected:
            self._dropped["lost"] += number - self._expected
        self._expected = number if is_mark else number + 1
        if is_mark:
            return
        if self._output.send(bytes(self._datagram)):
            self._delivered += 1
        else:
            self._dropped["refused"] += 1
