"""Tells the user why a first start is slow, and how far it has got."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from irs_link.compiling.folder import disk_cache_in_use, kernel_store

log = logging.getLogger(__name__)

_PROGRESS_SECONDS = 5.0


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, then: Callable[[], None]) -> None:
        self._then: Callable[[], None] | None = then

    def on_start(self, _: Any) -> None:
        then, self._then = self._then, None
        if then is not None:
            then()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announce_compilation(then: Callable[[], None] = lambda: None) -> Iterator[None]:
    """If Numba has to compile inside the block, say so, call `then`, and report the progress."""
    done = threading.Event()

    def announce() -> None:
        kept = ", and keeping them for later starts" if disk_cache_in_use() else ""
        log.info("compiling kernels that this link is the first to need%s", kept)
        threading.Thread(target=_report_progress, args=(done,), daemon=True).start()
        then()

    try:
        with event.install_listener("numba:compile", _FirstCompile(announce)):
            yield
    finally:
        done.set()


def _report_progress(done: threading.Event) -> None:
    """Other processes may share the work, so it counts what has reached the cache."""
    started, before = time.monotonic(), kernel_store().count()
    while not done.wait(_PROGRESS_SECONDS):
        saved = kernel_store().count() - before
        progress = f", {saved} functions done" * (saved > 0)
        log.info("still compiling after %.0f s%s", time.monotonic() - started, progress)


class _NotCompiledError(Exception):
    pass


def runs_without_compiling(work: Callable[[], None]) -> bool:
    """False, with `work` cut short, if it needs a kernel that is not in the cache."""

    def refuse() -> None:
        raise _NotCompiledError

    try:
        with event.install_listener("numba:compile", _FirstCompile(refuse)):
            work()
    except _NotCompiledError:
        return False
    return True
