"""Packets that carry a file over the link.

A packet is a 32-bit number, data, and a CRC-32 of both. Packet 0 holds the file's size and digest.
Those of live traffic are numbered by their slot, above any number that a file can need.
Packets sit at fixed places in a run of frames, so nothing has to be searched for.
"""

import hashlib
import time
import zlib
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from irs_link.arrays import Bits
from irs_link.config import LinkConfig
from irs_link.errors import LinkError
from irs_link.phy.code import FrameCode
from irs_link.phy.prbs import PERIOD, prbs
from irs_link.transfer.spans import in_words

MAX_FILE_BYTES = 1 << 36
_OVERHEAD_BYTES = 8
_SMALLEST_BITS, _LARGEST_BITS = 256, 512
_DIGEST_BYTES = 16
MANIFEST_BYTES = 8 + _DIGEST_BYTES
_FIRST_DATAGRAM_PACKET, _DATAGRAM_PACKETS = 3 << 30, 1 << 30
_PATIENCE_SLOTS, _PATIENCE_SECONDS = 3000, 5.0


class TransferError(LinkError):
    """A file did not get across. The message says what is missing."""


class PacketLayout:
    """Each run of `frames` frames holds `slots` packets of `data_bytes`."""

    def __init__(self, config: LinkConfig) -> None:
        self.frame_bits = FrameCode(config).payload_bits
        self.frames = -(-_SMALLEST_BITS // self.frame_bits)
        self.run_bits = self.frames * self.frame_bits
        self.slots = -(-self.run_bits // _LARGEST_BITS)
        self._size = self.run_bits // self.slots // 8
        self.data_bytes = self._size - _OVERHEAD_BYTES

    def packet_count(self, file_bytes: int) -> int:
        return 1 + -(-file_bytes // self.data_bytes)

    def pack(self, run: int, packets: Iterable[tuple[int, bytes]]) -> Bits:
        """The scrambled bits of a run, from `slots` pairs of number and data."""
        bodies = (
            number.to_bytes(4) + data.ljust(self.data_bytes, b"\0") for number, data in packets
        )
        raw = b"".join(body + zlib.crc32(body).to_bytes(4) for body in bodies)
        return np.unpackbits(np.frombuffer(raw, np.uint8), count=self.run_bits) ^ self._scrambler(
            run
        )

    def unpack(self, run: int, bits: Bits) -> list[tuple[int, bytes]]:
        """The packets of a run whose CRC holds."""
        raw, size = np.packbits(bits ^ self._scrambler(run)).tobytes(), self._size
        packets = (raw[slot * size : (slot + 1) * size] for slot in range(self.slots))
        good = (p for p in packets if zlib.crc32(p[:-4]) == int.from_bytes(p[-4:]))
        return [(int.from_bytes(packet[:4]), packet[4:-4]) for packet in good]

    def describe(self, numbers: list[int], file_bytes: int) -> str:
        """The bytes that the first few of these packets hold, in words."""
        spans: list[list[int]] = []
        for number in filter(None, numbers):
            start, stop = (number - 1) * self.data_bytes, min(number * self.data_bytes, file_bytes)
            if spans and spans[-1][1] == start:
                spans[-1][1] = stop
            else:
                spans.append([start, stop])
        return in_words((start, stop) for start, stop in spans)

    def slots_of(self, frame: int) -> range:
        """Those of the run that holds `frame`, counted from the start of the stream."""
        first = frame // self.frames * self.slots
        return range(first, first + self.slots)

    def datagram_slot(self, frame: int, number: int) -> int | None:
        """The slot of a packet that came with `frame`, if it is one of live traffic."""
        slots = self.slots_of(frame)
        slot = slots.start + (number - slots.start) % _DATAGRAM_PACKETS
        return slot if slot in slots and number == datagram_packet_number(slot) else None

    def _scrambler(self, run: int) -> Bits:
        # Half a period from the test payload, so that neither can be taken for the other.
        return prbs(PERIOD // 2 + run * self.run_bits, self.run_bits)


def datagram_packet_number(slot: int) -> int:
    return _FIRST_DATAGRAM_PACKET + slot % _DATAGRAM_PACKETS


def manifest_of(file: BinaryIO) -> bytes:
    """The data of packet 0."""
    digest = hashlib.blake2b(digest_size=_DIGEST_BYTES)
    file.seek(0)
    while chunk := file.read(1 << 20):
        digest.update(chunk)
    return file.tell().to_bytes(8) + digest.digest()


def name_in(manifest: bytes) -> str:
    """What tells one file from another in a receipt: its digest."""
    return manifest[8 : 8 + _DIGEST_BYTES].hex()


def size_in(manifest: bytes) -> int:
    return int.from_bytes(manifest[:8])


class Patience:
    """Runs out when both many `slots` and some seconds have gone by with nothing new received."""

    def __init__(self, slots: int = _PATIENCE_SLOTS) -> None:
        self._slots = slots
        self._since: tuple[int, float] | None = None

    def renew(self) -> None:
        self._since = None

    def exhausted(self, slot: int) -> bool:
        if self._since is None or slot < self._since[0]:
            self._since = slot, time.monotonic()
        waited = slot - self._since[0], time.monotonic() - self._since[1]
        return waited[0] > self._slots and waited[1] > _PATIENCE_SECONDS
