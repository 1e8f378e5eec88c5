"""Kernels by Numba's public interface alone, and compiled even under NUMBA_DISABLE_JIT.

Users set that to step through their own Numba functions, which stay plain Python. Ours cannot:
their vector lanes exist only as machine code, and the rest would take minutes a frame.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event


def compile_plainly(function: Callable[..., Any], options: dict[str, Any], _unrolls: bool) -> Any:
    """Numba's own cache notices edits only in a kernel's own file."""
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # it has nowhere to write
        return numba.njit(**options)(function)


@contextmanager
def jit_enabled() -> Iterator[None]:
    was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = was_disabled


class _EnabledWhileCompiling(event.Listener):  # type: ignore[misc]
    """Numba builds its own library with the same decorator, as a kernel comes to need it."""

    def __init__(self) -> None:
        self._settings: list[int] = []

    def on_start(self, _: Any) -> None:
        self._settings.append(numba.config.DISABLE_JIT)
        numba.config.DISABLE_JIT = 0

    def on_end(self, _: Any) -> None:
        numba.config.DISABLE_JIT = self._settings.pop()


if numba.config.DISABLE_JIT:
    event.register("numba:compiler_lock", _EnabledWhileCompiling())
