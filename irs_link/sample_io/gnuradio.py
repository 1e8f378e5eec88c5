"""GNU Radio's ZeroMQ sample format: complex64 with antennas interleaved, and an optional header."""

import logging
import struct
import time
from collections import Counter

import numpy as np
import zmq

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.sample_io import Chunk
from irs_link.transport.sockets import POLL_SECONDS, is_local

log = logging.getLogger(__name__)

_HEADER = struct.Struct("<HBQQ")
_MAGIC, _VERSION = 0x5FF0, 1
_SIGNATURE = struct.pack("<HB", _MAGIC, _VERSION)
_MESSAGE_SAMPLES = 8192
_QUEUE_MESSAGES = 64
_LINGER_MS = 5000

# GNU Radio's serialised values: the bytes after the type code, and the item sizes of typed vectors.
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 2, 7, 8, 9, 10, 12


def split_header(message: bytes) -> tuple[int, int]:
    """The item offset of a tagged message, and where its samples start. Raises `ValueError`."""
    try:
        magic, version, offset, tags = _HEADER.unpack_from(message)
        if (magic, version) != (_MAGIC, _VERSION):
            raise ValueError("no tag header")
        position = _HEADER.size
        for _ in range(tags):
            position = _skip_values(message, position + 8, 3)
    except (struct.error, IndexError, KeyError) as error:
        raise ValueError("damaged tag header") from error
    if position > len(message):
        raise ValueError("tags run past the end")
    return offset, position


def _skip_values(message: bytes, position: int, count: int) -> int:
    while count:
        kind, position, count = message[position], position + 1, count - 1
        if kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", message, position)[0]
        elif kind in (_PAIR, _DICT):
            count += 2
        elif kind in (_VECTOR, _TUPLE):
            count, position = count + struct.unpack_from(">I", message, position)[0], position + 4
        elif kind == _UNIFORM_VECTOR:
            item, length, padding = struct.unpack_from(">BIB", message, position)
            position += 6 + padding + length * _ITEM_BYTES[item]
        else:
            position += _FIXED_BYTES[kind]
    return position


def _open(config: LinkConfig, name: str, kind: int) -> "zmq.Socket[bytes]":
    address = getattr(config.gnuradio, name).replace("//localhost:", "//127.0.0.1:")
    socket = zmq.Context().socket(kind)
    socket.hwm = _QUEUE_MESSAGES
    socket.rcvtimeo = socket.sndtimeo = round(POLL_SECONDS * 1000)
    try:
        (socket.bind if name == "transmit_to" else socket.connect)(address)
    except zmq.ZMQError as error:
        socket.context.destroy(linger=0)
        raise InputError(f"gnuradio.{name}: {error}") from None
    if not is_local(address):
        log.warning("gnuradio.%s leaves this machine, and GNU Radio cannot encrypt it", name)
    return socket


class GnuRadioSink:
    """Feeds a ZMQ PULL Source or SUB Source block whose vector length is Q."""

    def __init__(self, config: LinkConfig) -> None:
        kind = zmq.PUSH if config.gnuradio.socket == "push" else zmq.PUB
        self._socket = _open(config, "transmit_to", kind)
        self._tags, self._sent = config.gnuradio.tags, 0

    def write(self, samples: Complex) -> int:
        part = samples[:_MESSAGE_SAMPLES]
        header = _HEADER.pack(_MAGIC, _VERSION, self._sent, 0) if self._tags else b""
        try:
            self._socket.send(header + part.astype("<c8", order="C").tobytes())
        except zmq.Again:
            return 0
        self._sent += len(part)
        return len(part)

    def close(self) -> None:
        self._socket.context.destroy(linger=_LINGER_MS if self._sent else 0)


class GnuRadioSource:
    """Reads a ZMQ PUSH Sink or PUB Sink block. With tags, their item offsets show gaps."""

    sample_rate: float | None = None

    def __init__(self, config: LinkConfig, dropped: Counter[str]) -> None:
        kind = zmq.PULL if config.gnuradio.socket == "push" else zmq.SUB
        self._socket = _open(config, "receive_from", kind)
        if kind == zmq.SUB:
            self._socket.subscribe(b"")
        self._antennas, self._tags, self._dropped = (
            config.arrays.bs_antennas,
            config.gnuradio.tags,
            dropped,
        )
        self._next = 0

    def read(self) -> Chunk | None:
        try:
            message = self._socket.recv_multipart()[-1]  # a PUB key comes as a frame of its own
        except zmq.Again:
            return None
        if message.startswith(_SIGNATURE) != self._tags and (self._tags or len(message) % 8):
            self._drop("wrong_tag_mode", "gnuradio.tags must match the block's Pass Tags")
            return None
        try:
            first, start = split_header(message) if self._tags else (self._next, 0)
        except ValueError as error:
            self._drop("malformed", f"gnuradio.receive_from: {error}")
            return None
        if (len(message) - start) % (8 * self._antennas):
            advice = f"the sink block needs complex items and a vector length of {self._antennas}"
            self._drop("partial_vector", advice)
            return None
        samples = np.frombuffer(message, "<c8", offset=start).reshape(-1, self._antennas)
        self._next = first % (1 << 53) + len(samples)
        return Chunk(samples, self._next - len(samples), time.time())

    def _drop(self, cause: str, advice: str) -> None:
        if not self._dropped[cause]:
            log.warning("dropping messages: %s", advice)
        self._dropped[cause] += 1

    def close(self) -> None:
        self._socket.context.destroy(linger=0)
