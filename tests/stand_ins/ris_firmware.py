"""OpenSourceRIS firmware 1.1 on a pseudo-terminal, with its timing and its silences."""

import os
import pty
import re
import select
import threading
import time
import tty

import numpy as np

BYTE_SECONDS = 10 / 115_200


class Firmware:
    """`changes` lists when each pattern latched.

    `deaf` and `mute` lose the next few commands or replies.
    """

    def __init__(self, latch_seconds=0.004):
        self._own, self._theirs = pty.openpty()
        tty.setraw(self._theirs)
        self.path = os.ttyname(self._theirs)
        self.changes = [(0.0, np.zeros(256, np.uint8))]
        self.deaf = self.mute = self.ignored = 0
        self.stuck_bit = False
        self._latch_seconds, self._running = latch_seconds, True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._running = False
        self._thread.join()
        os.close(self._own)
        os.close(self._theirs)

    def _pending(self, seconds):
        return os.read(self._own, 4096) if select.select([self._own], [], [], seconds)[0] else b""

    def _serve(self):
        received = b""
        while self._running:
            received += self._pending(0.02)
            if b"\n" not in received:
                continue
            command, _, early = received.partition(b"\n")
            time.sleep((len(command) + 1) * BYTE_SECONDS)
            reply, self.deaf = None if self.deaf else self._execute(command), max(self.deaf - 1, 0)
            if reply is not None:
                time.sleep(len(reply) * BYTE_SECONDS)
                early += self._pending(0)
                if not self.mute:
                    os.write(self._own, reply)
                self.mute = max(self.mute - 1, 0)
            self.ignored += early.count(b"\n") + (reply is None)
            received = b""

    def _execute(self, command):
        if re.fullmatch(rb"!0x[0-9A-Fa-f]{64}", command):
            time.sleep(self._latch_seconds)
            pattern = np.unpackbits(np.frombuffer(bytes.fromhex(command[3:].decode()), np.uint8))
            pattern[0] &= not self.stuck_bit
            self.changes.append((time.monotonic(), pattern))
            return b"#OK\n"
        if command == b"?Pattern":
            return (
                b"#0X" + np.packbits(self.changes[-1][1]).tobytes().hex().upper().encode() + b"\n"
            )
        if command == b"!Reset":
            self.changes.append((time.monotonic(), self.changes[0][1]))
            return b"Open Source RIS\nFirmware 1.1\n#READY!\n"
        return b"#SerNo:  12\n" if command == b"?SerialNo" else None
