"""The UDP sockets at the two ends of live traffic."""

import ipaddress
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlsplit

from irs_link.errors import InputError

LARGEST_DATAGRAM = 65_535
_BUFFER_BYTES = 4 << 20
# Linux's SO_MEMINFO, and where the count of drops is in its answer.
_MEMORY_INFO, _DROPS = 55, slice(32, 36)


@dataclass(frozen=True)
class UdpAddress:
    """What `option` was given, and the one address that this stands for."""

    option: str
    text: str
    family: socket.AddressFamily
    address: tuple[Any, ...]

    @staticmethod
    def is_meant(text: str) -> bool:
        return text.lower().startswith("udp:/")

    @classmethod
    def parse(cls, option: str, text: str) -> Self:
        try:
            parts = urlsplit(text)
            host, port = parts.hostname, parts.port
            if not (host and port) or text[len("udp://") :] != parts.netloc or "@" in text:
                raise ValueError
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except ValueError:
            raise InputError(
                f"{option} {text} must be udp://HOST:PORT with a port from 1 to 65535, "
                "such as udp://127.0.0.1:5000 or udp://[::1]:5000"
            ) from None
        except OSError as error:
            raise InputError(f"{option} {text}: {error.strerror}") from None
        # Most programs take a name such as localhost for its IPv4 address.
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return cls(option, text, family, address)

    def __str__(self) -> str:
        return self.text

    @property
    def host(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
        return ipaddress.ip_address(self.address[0])

    def hears(self, target: "UdpAddress") -> bool:
        """Whether a socket that listens here is known to get what is sent to `target`."""
        is_own = target.host.is_loopback or target.host.is_unspecified
        either_is_any = self.host.is_unspecified or target.host.is_unspecified
        same_port = (self.family, self.address[1]) == (target.family, target.address[1])
        return same_port and (self.host == target.host or (is_own and either_is_any))

    @contextmanager
    def new_socket(self, buffer: int) -> Iterator[socket.socket]:
        """A socket to set up, which stays open unless that fails."""
        try:
            with ExitStack() as stack:
                made = stack.enter_context(socket.socket(self.family, socket.SOCK_DGRAM))
                made.setblocking(False)
                with suppress(OSError):  # Linux grants what it may, and other systems refuse
                    made.setsockopt(socket.SOL_SOCKET, buffer, _BUFFER_BYTES)
                yield made
                stack.pop_all()
        except OSError as error:
            raise InputError(f"{self.option} {self.text}: {error.strerror}") from None


class UdpInput:
    def __init__(self, where: UdpAddress) -> None:
        if where.host.is_multicast:
            raise InputError(
                f"{where.option} {where} is a multicast group; give this host's address"
            )
        with where.new_socket(socket.SO_RCVBUF) as self.socket:
            if where.family == socket.AF_INET6:  # or [::] would open IPv4 too
                self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            self.socket.bind(where.address)

    def read(self) -> bytes | None:
        try:
            return self.socket.recv(LARGEST_DATAGRAM)
        except (BlockingIOError, ConnectionError):
            return None

    def overflows(self) -> int:
        """The datagrams that the kernel has dropped at this socket. Only Linux tells."""
        if sys.platform == "linux":
            with suppress(OSError):
                info = self.socket.getsockopt(socket.SOL_SOCKET, _MEMORY_INFO, _DROPS.stop)
                return int.from_bytes(info[_DROPS], sys.byteorder)
        return 0

    def refuse_more(self) -> None:
        """Keeps any from slipping in after the last count. What has come can still be read."""
        with suppress(OSError):
            self.socket.connect(self.socket.getsockname())

    def close(self) -> None:
        self.socket.close()


class UdpOutput:
    def __init__(self, where: UdpAddress) -> None:
        with where.new_socket(socket.SO_SNDBUF) as self._socket:
            self._socket.connect(where.address)

    def send(self, datagram: bytes) -> bool:
        """False if it was refused. It never waits."""
        try:
            self._socket.send(datagram)
        except OSError:
            return False
        # A closed port on this host has answered by now. Unread, that would fail the next one.
        return not self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    def close(self) -> None:
        self._socket.close()
