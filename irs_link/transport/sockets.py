"""ZeroMQ sockets with bounded queues."""

import re
from collections.abc import Iterable
from select import select
from socket import gethostbyname, if_nameindex
from typing import Self

import zmq

from irs_link.config import LinkConfig
from irs_link.config.reading import user_path
from irs_link.errors import InputError
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import Envelope
from irs_link.transport.scheduling import IO_SLICE_NS, time_slice
from irs_link.transport.security import Keys
from irs_link.transport.wire import Decoder, Encoder, Message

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
    return bool(re.match(r"ipc://|tcp://(localhost|127(\.\d+){3}|lo0?):\d+$", address))


class Publisher:
    """Sends to whoever listens, and never waits. Listeners see a drop as a gap in the sequence."""

    def __init__(self, socket: "zmq.Socket[bytes]", config: LinkConfig) -> None:
        self._socket = socket
        self._encoder = Encoder(config)
        self._topics: set[bytes] = set()

    def send(self, header: Envelope, payload: bytes = b"") -> None:
        self._socket.send(self._encoder.encode(header, payload))

    def subscriptions(self) -> set[bytes]:
        """The prefixes that listeners ask for, so that unwanted messages need not be built."""
        while int(self._socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            change = self._socket.recv()
            if change[:1] == b"\x01":
                self._topics.add(change[1:])
            else:
                self._topics.discard(change[1:])
        return self._topics

    def has_listeners(self) -> bool:
        return bool(self.subscriptions())


class Subscriber:
    """Receives checked messages from several publishers."""

    def __init__(self, socket: "zmq.Socket[bytes]", decoder: Decoder) -> None:
        self._socket = socket
        self.decoder = decoder
        self.dropped = decoder.dropped

    def receive(self, wait: bool = True) -> Message | None:
        """The next good message, or None once the queue is empty or `POLL_SECONDS` have passed."""
        while True:
            try:
                data = self._socket.recv(0 if wait else zmq.NOBLOCK)
            except zmq.Again:
                return None
            if (message := self.decoder.decode(data)) is not None:
                return message
            wait = False

    def wait(self, seconds: float) -> None:
        """Until a message may have come. ZeroMQ's own poll counts only whole milliseconds."""
        if not int(self._socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            try:
                select([int(self._socket.getsockopt(zmq.FD))], [], [], seconds)
            except ValueError:  # the process has over a thousand files open
                self._socket.poll(max(int(1000 * seconds), 1))


class Network:
    """Makes the sockets of one peer, and closes them all on exit.

    Args:
        peer: whose key to use, if `network.keys` is set.
        required: without it, only addresses that the user has set are bound, and a taken one is
            no error: nobody can listen, and that is all.
    """

    def __init__(self, config: LinkConfig, peer: str = "monitor", required: bool = True) -> None:
        self._config, self._required = config, required
        self._context = zmq.Context()
        with time_slice(IO_SLICE_NS):  # the first socket starts the I/O thread
            self._context.socket(zmq.PAIR).close()
        self._sockets: list[zmq.Socket[bytes]] = []
        folder = config.network.keys
        self._keys = None if folder is None else Keys(user_path(folder), peer, self._context)

    def publisher(self, name: str) -> Publisher:
        """Bind to the address in the key `network.<name>`."""
        address, socket = self._address(name), self._socket(zmq.XPUB)
        socket.sndhwm = queue_length(self._config)
        if self._keys is not None:
            self._keys.serve(socket)
        try:
            if self._required or name in self._config.network.model_fields_set:
                socket.bind(_with_number(address))
        except (zmq.ZMQError, OSError, UnicodeError) as error:
            if self._required:
                raise InputError(f"network.{name}: cannot bind to {address}: {error}") from None
        return Publisher(socket, self._config)

    def subscriber(self, names: Iterable[str], kinds: Iterable[type[Envelope]]) -> Subscriber:
        """Connect to each `network.<name>`, whether or not it is up yet, for the given messages."""
        kinds = tuple(kinds)
        socket = self._socket(zmq.SUB)
        socket.rcvhwm = queue_length(self._config)
        socket.rcvtimeo = round(POLL_SECONDS * 1000)
        socket.reconnect_ivl, socket.reconnect_ivl_max = 20, 200
        # Without probes, TCP would back off for minutes after a cut link. ZeroMQ's own heartbeats
        # will not do: they time out while this queue is full, and libzmq then aborts.
        socket.tcp_keepalive = socket.tcp_keepalive_cnt = 1
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
        socket.connect_timeout, socket.handshake_ivl = 500, 1500
        socket.maxmsgsize = _LARGEST_MESSAGE
        for kind in kinds:
            socket.subscribe(kind.topic + b" ")
        for name in names:
            address = self._address(name)
            if self._keys is not None:
                self._keys.call(socket, name)
            try:
                socket.connect(address.replace("//*:", "//127.0.0.1:"))
            except zmq.ZMQError as error:
                raise InputError(f"network.{name}: cannot connect to {address}: {error}") from None
        return Subscriber(socket, Decoder(self._config, kinds))

    def _address(self, name: str) -> str:
        address: str = getattr(self._config.network, name)
        if not (is_local(address) or self._keys or self._config.network.insecure):
            raise InputError(
                f"network.{name} = {address} reaches beyond this machine. Run `irs-link keys "
                "FOLDER` and set network.keys, or set network.insecure = true to let anyone in"
            )
        return address

    def _socket(self, kind: int) -> "zmq.Socket[bytes]":
        socket = self._context.socket(kind)
        self._sockets.append(socket)
        return socket

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for socket in self._sockets:
            socket.close(linger=500 if socket.type == zmq.XPUB else 0)
        if self._keys is not None:
            self._keys.close()
        self._context.term()


def _with_number(address: str) -> str:
    """ZeroMQ binds to numbers and interfaces, not to host names."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if not address.startswith("tcp://") or host == "*" or host in dict(if_nameindex()).values():
        return address
    return f"tcp://{gethostbyname(host)}:{port}"
