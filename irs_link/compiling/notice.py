"""Tells the user why a first start is slow."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from irs_link.compiling.folder import disk_cache_in_use

log = logging.getLogger(__name__)


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, then: Callable[[], None] | None) -> None:
        self.announced, self._then = False, then

    def on_start(self, _: Any) -> None:
        if not self.announced:
            once = "happens once and " if disk_cache_in_use() else ""
            log.info("compiling kernels; this %stakes up to a minute", once)
            if self._then is not None:
                self._then()
        self.announced = True

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announce_compilation(then: Callable[[], None] | None = None) -> Iterator[None]:
    """If Numba has to compile inside the block, log one line and call `then`."""
    with event.install_listener("numba:compile", _FirstCompile(then)):
        yield
