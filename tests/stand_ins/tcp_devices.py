"""An OpenRIS server and a SCPI instrument, each on a loopback port of its own."""

import socket
import threading
from contextlib import suppress

import numpy as np


class TcpDevice:
    """Serves one connection at a time, as both real ones do."""

    def __init__(self):
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                with self._server.accept()[0] as connection, suppress(OSError):
                    self.serve(connection)


class OpenRisServer(TcpDevice):
    """It ignores any read that is not 1,025 bytes, and hangs up after a `b`."""

    def __init__(self):
        self.tiles, self.faults = {}, []
        super().__init__()

    def serve(self, connection):
        while message := connection.recv(1025):
            fault = self.faults.pop() if self.faults else None
            if len(message) != 1025 or fault == "pieces":
                continue
            bits = np.array(message[2:].replace(b";", b" ").split(), int)
            if len(bits) < 512 or fault == "refuse":
                connection.sendall(b"b")
                return
            self.tiles[int(message[:2])] = bits.reshape(16, 32)
            connection.sendall(b"a")


class Analyser(TcpDevice):
    """Its marker shows the sweep before the present one, and now and then no value."""

    def __init__(self, level_db):
        self._level_db, self.queries = level_db, 0
        super().__init__()

    def serve(self, connection):
        shown = -60.0
        for line in connection.makefile("rb"):
            if line.strip().upper() == b":CALC:MARK:Y?":
                self.queries += 1
                connection.sendall(b"%+.8E\n" % (9.91e37 if self.queries % 23 == 0 else shown))
                shown = self._level_db()
