"""The decorators that compile kernels, and the Numba options that all of them share."""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from irs_link.compiling.folder import disk_cache_in_use
from irs_link.compiling.stock import compile_plainly, jit_enabled

__all__ = ["disk_cache_in_use", "inlined", "kernel", "long_kernel", "sized_kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])

NEWEST_NUMBA = 0, 68
"""That `compiling.linking` and `compiling.cache` were tested with. They use its internals."""

# Reordering lets sums vectorise. NaN and infinity keep their meaning, so kernels can test for them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def _choose_compiler() -> Callable[[Callable[..., Any], dict[str, Any], bool], Any]:
    if os.environ.get("IRS_LINK_STOCK_NUMBA"):
        return compile_plainly
    try:
        if tuple(numba.version_info.short) > NEWEST_NUMBA:
            raise ImportError("it is newer than this release")
        from irs_link.compiling.linking import compile_in_two_steps
    except (ImportError, AttributeError) as error:
        logging.getLogger(__name__).warning(
            "kernels take longer to compile with Numba %s: %s", numba.__version__, error
        )
        os.environ["IRS_LINK_STOCK_NUMBA"] = "1"  # the processes that this one starts say nothing
        return compile_plainly
    return compile_in_two_steps


_compile = _choose_compiler()


def kernel(function: Function) -> Function:
    """Compile `function` on first use: cached on disk, and x / 0 as in NumPy.

    It keeps the GIL, since handing that over costs more than a short kernel takes.
    """
    return _compiled(function)


def long_kernel(function: Function) -> Function:
    """One that lets other threads run meanwhile."""
    return _compiled(function, nogil=True)


def sized_kernel(function: Function) -> Function:
    """A `long_kernel` whose sizes are constants. Only such loops are worth the time to unroll."""
    return _compiled(function, nogil=True, unrolls=True)


def inlined(function: Function) -> Function:
    """A kernel that its callers always inline, to share their constants and their loops."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, unrolls: bool = False, **options: bool) -> Function:
    with jit_enabled():
        return cast(Function, _compile(function, _OPTIONS | options, unrolls))
