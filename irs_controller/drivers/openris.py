"""Up to three OpenRIS tiles, through the TCP server on their Raspberry Pi.

A tile has 16 × 16 elements, each with a bit for either polarisation. The server ignores a message
that reaches it in pieces and does not say so. The driver then connects anew and sends it again.
"""

import re
import socket

from irs_controller.drivers.interface import SurfaceError
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.surface.phase_set import PhaseSet

_PORT, _TILE_BITS = 13591, 512
_REPLY_SECONDS, _TRIES = 1.0, 3


class OpenRis:
    """Each 16 rows are a tile. With 16 columns both polarisations switch together, and with 32
    each bit counts as an element."""

    def __init__(self, config: LinkConfig) -> None:
        irs, self._phase_set = config.irs, PhaseSet.of(config.irs)
        if (
            irs.rows not in (16, 32, 48)
            or irs.cols not in (16, 32)
            or len(self._phase_set.states) != 2
        ):
            raise InputError(
                "openris needs irs.rows = 16 for each of 1 to 3 tiles, irs.cols = 16 or 32, "
                "and irs.phase_bits = 1"
            )
        address = re.fullmatch(r"(?:tcp://)?([\w.-]+)(?::(\d{1,5}))?", irs.device or "")
        if address is None or not 0 < int(address[2] or _PORT) < 65536:
            raise InputError("openris needs its server in irs.device, as HOST or HOST:PORT")
        self._address, self._copies = (address[1], int(address[2] or _PORT)), 32 // irs.cols
        self._socket: socket.socket | None = None
        self.retries = 0
        try:
            self._connected()
        except (OSError, UnicodeError) as error:
            raise InputError(f"irs.device = {irs.device!r}: no OpenRIS answers: {error}") from None

    def apply(self, phases: Complex) -> None:
        tiles = self._phase_set.indices(phases).repeat(self._copies).reshape(-1, _TILE_BITS)
        for number, bits in enumerate(tiles.tolist(), 1):
            self._send(f"{number:02}{' '.join(map(str, bits))}".encode())

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = None

    def _send(self, message: bytes) -> None:
        for _ in range(_TRIES):
            try:
                (connection := self._connected()).sendall(message)
                if (reply := connection.recv(1)) == b"a":
                    return
                fault = f"it answered {reply!r}" if reply else "it hung up"
            except OSError as error:
                fault = str(error)
            self.close()  # a late reply must not answer the next message
            self.retries += 1
        raise SurfaceError(f"the OpenRIS did not take a pattern in {_TRIES} tries: {fault}")

    def _connected(self) -> socket.socket:
        if self._socket is None:
            self._socket = socket.create_connection(self._address, _REPLY_SECONDS)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._socket
