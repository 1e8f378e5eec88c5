"""The OpenSourceRIS 16 × 16 one-bit surface (firmware 1.1), over USB serial.

The firmware ignores a command that is invalid or that arrives before its last reply has ended. So
the driver sends one at a time, and treats silence as failure.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import serial

from irs_controller.drivers.interface import SurfaceError
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.surface.phase_set import PhaseSet

_BAUD = 115_200
_REPLY_SECONDS = 0.06
_BOOT_SECONDS = 3.0
_TRIES = 3


class OpenSourceRis:
    """State 0 is off and state 1 is on. Element 0 is at the top left, seen from the front."""

    def __init__(self, config: LinkConfig) -> None:
        self._phase_set, self._device = PhaseSet.of(config.irs), config.irs.device
        if (config.irs.rows, config.irs.cols, len(self._phase_set.states)) != (16, 16, 2):
            raise InputError(
                "opensourceris needs irs.rows = 16, irs.cols = 16 and irs.phase_bits = 1"
            )
        if self._device is None:
            raise InputError("opensourceris needs its serial port in irs.device")
        self._port: serial.Serial | None = None
        self.retries = 0
        try:
            self.serial_number = self._identify()
            # A pattern that differs in every direction shows that the bits arrive as sent.
            self.apply(self._phase_set.states[(np.arange(256) % 7 < 3).astype(int)], read_back=True)
        except SurfaceError as error:
            self.close()
            raise InputError(f"irs.device = {self._device!r}: {error}") from None

    def apply(self, phases: Complex, read_back: bool = False) -> None:
        """`read_back` asks for the pattern again, which takes as long as setting it."""
        pattern = np.packbits(self._phase_set.indices(phases)).tobytes().hex().upper().encode()
        for _ in range(_TRIES):
            acknowledged = self._ask(b"!0x" + pattern) == b"#OK"
            if acknowledged and not read_back:
                return
            # After a lost reply, the pattern may have been taken all the same.
            if self._ask(b"?Pattern") == b"#0X" + pattern:
                return
            self.retries += 1
        raise SurfaceError(f"the surface did not take a pattern in {_TRIES} tries")

    def close(self) -> None:
        if self._port is not None:
            with suppress(OSError):
                self._port.close()
        self._port = None

    def _identify(self) -> str:
        deadline = time.monotonic() + _BOOT_SECONDS
        while time.monotonic() < deadline:
            if (reply := self._ask(b"?SerialNo")).startswith(b"#SerNo:"):
                return reply.removeprefix(b"#SerNo:").decode(errors="replace").strip()
        raise SurfaceError("no OpenSourceRIS answers there; check its power and cable")

    def _ask(self, command: bytes) -> bytes:
        """The reply's line, or nothing if none ends in time."""
        with self._open_port() as port:
            port.read(port.in_waiting)  # a late reply must not answer this command
            port.write(command + b"\n")
            reply = port.read_until(b"\n", 256)
        return reply.strip() if reply.endswith(b"\n") else b""

    @contextmanager
    def _open_port(self) -> Iterator[serial.Serial]:
        """Opens the port when needed, so that a surface that was unplugged comes back."""
        try:
            if self._port is None:
                self._port = serial.Serial(
                    self._device,
                    _BAUD,
                    rtscts=True,
                    timeout=_REPLY_SECONDS,
                    write_timeout=_REPLY_SECONDS,
                    exclusive=True,
                )
            yield self._port
        except OSError as error:
            self.close()
            raise SurfaceError(f"{error}; on Linux, serial ports need the dialout group") from None
