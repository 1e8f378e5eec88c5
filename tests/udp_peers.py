"""The programs on either side of a link that carries datagrams."""

import socket
from contextlib import suppress

import pytest


class Peers:
    """Sends to `source`, a port that was free, and listens at `target`."""

    def __init__(self, host="127.0.0.1"):
        family, name = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
        try:
            self.listener = socket.socket(family, socket.SOCK_DGRAM)
            self.listener.bind((host, 0))
        except OSError:
            pytest.skip(f"this host has no {host}")
        self.listener.setblocking(False)
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._talker, self._received = socket.socket(family, socket.SOCK_DGRAM), []
        self._talker.bind((host, 0))
        with socket.socket(family, socket.SOCK_DGRAM) as free:
            free.bind((host, 0))
            self._address = free.getsockname()
        self.source = f"udp://{name}:{self._address[1]}"
        self.target = f"udp://{name}:{self.listener.getsockname()[1]}"

    def send(self, datagrams):
        for datagram in datagrams:
            self._talker.sendto(datagram, self._address)

    def received(self):
        """All so far."""
        with suppress(BlockingIOError):
            while True:
                self._received.append(self.listener.recv(1 << 16))
        return self._received

    def close(self):
        self.listener.close()
        self._talker.close()
