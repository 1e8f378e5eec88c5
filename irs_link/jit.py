"""The decorators that compile kernels, and the Numba options that all of them share."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from irs_link.compiling.cache import KernelCache
from irs_link.compiling.folder import disk_cache_in_use
from irs_link.compiling.linking import BodyCompiler, EntryCompiler

__all__ = ["disk_cache_in_use", "inlined", "kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning, so kernels can test for them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Entry(CPUDispatcher):  # type: ignore[misc]
    """What Python calls. To another kernel it stands for its `body`."""

    def __init__(self, body: Any) -> None:
        self.body, compiler = body, partial(EntryCompiler, body)
        super().__init__(body.py_func, targetoptions=body.targetoptions, pipeline_class=compiler)
        self._cache = KernelCache(self, "entry")

    def __reduce__(self) -> str:
        """By name, like a plain function."""
        return str(self.py_func.__qualname__)

    @property
    def _numba_type_(self) -> Any:
        return self.body._numba_type_


def kernel(function: Function) -> Function:
    """Compile `function` on first use: cached on disk, GIL released, x / 0 as in NumPy."""
    return _compiled(function, forceinline=False)


def inlined(function: Function) -> Function:
    """A kernel that its callers always inline, to share their constants and their loops."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, forceinline: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    body: Any = numba.njit(
        forceinline=forceinline, no_cpython_wrapper=True, pipeline_class=BodyCompiler, **_OPTIONS
    )(function)
    body._cache = KernelCache(body, "body")
    return cast(Function, _Entry(body))
