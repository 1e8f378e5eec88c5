"""Tells the user why a first start is slow."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

log = logging.getLogger(__name__)


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            log.info("compiling kernels; this happens once and takes up to a minute")
        self.announced = True

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Log one line if Numba has to compile inside the block. Loading from its cache is silent."""
    with event.install_listener("numba:compile", _FirstCompile()):
        yield
