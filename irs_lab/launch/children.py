"""Starts link processes, and makes sure that none outlives its parent."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

from irs_link import InputError
from irs_link.errors import LinkError
from irs_link.transfer.udp import UdpAddress
from irs_link.transport.node import RunLimits

log = logging.getLogger(__name__)

_GRACE_SECONDS = 3.0
_ERROR_PREFIX = "error: "
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class ChildDiedError(LinkError):
    """A process of the link ended before it was asked to."""


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[int]:
    """For processes started inside, with the yielded flags: the parent orders their shutdown."""
    if not hasattr(signal, "pthread_sigmask"):
        yield getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield 0
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class Child:
    """One `irs-link` command in its own process. Closing its standard input asks it to stop."""

    def __init__(self, command: str, arguments: Sequence[str]) -> None:
        self.command = command
        self.may_end_by_itself = any(
            flag == "--payload-out" and not UdpAddress.is_meant(value)
            for flag, value in pairwise(arguments)
        )
        self._complaint: str | None = None
        with _deaf_to_ctrl_c() as flags:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "irs_lab", command, *arguments, "--json", "--child"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                env=ONE_THREAD | os.environ,
                creationflags=flags,
            )
        self._relay = threading.Thread(target=self._relay_log, daemon=True)
        self._relay.start()

    def finished(self, wait: bool = False) -> bool:
        """Whether it has ended well, or does so soon if we `wait`. Raises if it has ended badly."""
        if wait:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE_SECONDS)
        code = self._process.poll()
        if not code:
            return code == 0
        self._relay.join(_GRACE_SECONDS)
        self.raise_complaint()
        how = f"was killed by signal {-code}" if code < 0 else f"failed with exit code {code}"
        raise ChildDiedError(f"the {self.command} process {how}")

    def raise_complaint(self) -> None:
        """Raise the error that it ended with, if it gave one."""
        if self._complaint:
            raise (InputError if self._process.returncode == 2 else ChildDiedError)(self._complaint)

    def ask_to_stop(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()

    def collect(self) -> dict[str, Any] | None:
        """Wait for the end, killing the process if need be. Returns its summary if it gave one."""
        assert self._process.stdout is not None
        try:
            self._process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._relay.join(_GRACE_SECONDS)
        with self._process.stdout as output:
            text = output.read()
        return json.loads(text) if text.endswith("}\n") else None

    def _relay_log(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as lines:
            for line in lines:
                if line.startswith(_ERROR_PREFIX):
                    self._complaint = line.removeprefix(_ERROR_PREFIX).rstrip()
                # A slow start is explained by the process that is slow, not by those who wait.
                elif not line.startswith("waiting for"):
                    log.info("%s: %s", self.command, line.rstrip())


def stop_with_parent(limits: RunLimits) -> None:
    """In a child: stop when standard input closes, which it does however the parent ends."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        limits.interrupted = True
        time.sleep(_GRACE_SECONDS / 2)
        os._exit(0)  # still compiling, or stuck

    threading.Thread(target=watch, daemon=True).start()
