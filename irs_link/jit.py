"""The decorators that compile kernels, and the Numba options that all of them share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from irs_link.compiling.cache import KernelCache
from irs_link.compiling.folder import disk_cache_in_use
from irs_link.compiling.linking import SelfContainedCompiler

__all__ = ["disk_cache_in_use", "inlined", "kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning, so kernels can test for them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": SelfContainedCompiler,
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use: cached on disk, GIL released, x / 0 as in NumPy."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A helper that only kernels call. It is always inlined, so that their loops can vectorise."""
    decorate = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, decorate(function))
