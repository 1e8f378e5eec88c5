"""ZeroMQ sockets with bounded queues."""

import re
from collections.abc import Iterable
from types import TracebackType
from typing import Self

import zmq

from irs_link.config import LinkConfig
from irs_link.errors import InputError
from irs_link.layout import FrameLayout
from irs_link.messages import Envelope
from irs_link.wire import Decoder, Encoder, Packet

POLL_SECONDS = 0.02
_QUEUE_BYTES = 64 << 20
_QUEUE_MESSAGES = 1000
_LARGEST_MESSAGE = 1 << 30


def queue_length(config: LinkConfig) -> int:
    """Messages that a queue may hold: about 64 MiB of turns, and at least 4."""
    samples = FrameLayout(config).longest * config.waveform.samples_per_symbol
    antennas = max(config.arrays.bs_antennas, config.arrays.ue_antennas)
    return max(4, min(_QUEUE_MESSAGES, _QUEUE_BYTES // (8 * antennas * samples)))


def is_local(address: str) -> bool:
    """Whether only this machine can reach `address`."""
    return bool(re.match(r"ipc://|tcp://(localhost|127(\.\d+){3}|\[::1\]|lo0?):\d+$", address))


class Publisher:
    """Sends to whoever listens, and never waits. Listeners see a drop as a gap in the sequence."""

    def __init__(self, socket: "zmq.Socket[bytes]", config: LinkConfig) -> None:
        self._socket = socket
        self._encoder = Encoder(config)
        self._topics: set[bytes] = set()

    def send(self, header: Envelope, payload: bytes = b"") -> None:
        self._socket.send(self._encoder.encode(header, payload))

    def has_listeners(self) -> bool:
        """Whether anyone is subscribed, so that unwanted messages need not be built."""
        while int(self._socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            change = self._socket.recv()
            if change[:1] == b"\x01":
                self._topics.add(change[1:])
            else:
                self._topics.discard(change[1:])
        return bool(self._topics)


class Subscriber:
    """Receives checked messages from several publishers."""

    def __init__(self, socket: "zmq.Socket[bytes]", decoder: Decoder) -> None:
        self._socket = socket
        self.decoder = decoder
        self.dropped = decoder.dropped

    def receive(self, wait: bool = True) -> Packet | None:
        """The next good message, or None once the queue is empty or `POLL_SECONDS` have passed."""
        while True:
            try:
                data = self._socket.recv(0 if wait else zmq.NOBLOCK)
            except zmq.Again:
                return None
            if (packet := self.decoder.decode(data)) is not None:
                return packet
            wait = False


class Network:
    """Makes the sockets of one process, and closes them all on exit."""

    def __init__(self, config: LinkConfig, role: str = "monitor", required: bool = True) -> None:
        """Without `required`, a taken address is no error: nobody can listen, and that is all."""
        self._config, self._required = config, required
        self._context = zmq.Context()
        self._sockets: list[zmq.Socket[bytes]] = []

    def publisher(self, name: str) -> Publisher:
        """Bind to the address in the key `network.<name>`."""
        socket = self._socket(zmq.XPUB)
        socket.sndhwm = queue_length(self._config)
        address = getattr(self._config.network, name)
        try:
            # ZeroMQ binds to interfaces and numbers, not to host names.
            socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            if self._required:
                raise InputError(f"network.{name}: cannot bind to {address}: {reason}") from None
        return Publisher(socket, self._config)

    def subscriber(self, names: Iterable[str], kinds: Iterable[type[Envelope]]) -> Subscriber:
        """Connect to each `network.<name>`, whether or not it is up yet, for the given messages."""
        kinds = tuple(kinds)
        socket = self._socket(zmq.SUB)
        socket.rcvhwm = queue_length(self._config)
        socket.rcvtimeo = round(POLL_SECONDS * 1000)
        socket.reconnect_ivl, socket.reconnect_ivl_max = 20, 200
        socket.maxmsgsize = _LARGEST_MESSAGE
        for kind in kinds:
            socket.subscribe(kind.topic + b" ")
        for name in names:
            address = getattr(self._config.network, name)
            try:
                socket.connect(address.replace("//*:", "//127.0.0.1:"))
            except zmq.ZMQError as error:
                raise InputError(f"network.{name}: cannot connect to {address}: {error}") from None
        return Subscriber(socket, Decoder(self._config, kinds))

    def _socket(self, kind: int) -> "zmq.Socket[bytes]":
        socket = self._context.socket(kind)
        self._sockets.append(socket)
        return socket

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        for socket in self._sockets:
            socket.close(linger=500 if socket.type == zmq.XPUB else 0)
        self._context.term()
