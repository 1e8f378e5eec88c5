"""The Numba options that every kernel shares, and a disk cache that follows imports."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning, so kernels can test for them.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}


@cache
def _source_digest(module_name: str) -> str:
    """Hash a module's source together with that of the kernels it imports."""
    module = sys.modules[module_name]
    digest = hashlib.blake2s(Path(str(module.__file__)).read_bytes(), digest_size=6)
    imported = {v.__module__ for v in vars(module).values() if hasattr(v, "py_func")}
    for name in sorted(imported - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()


def kernel(function: Function) -> Function:
    """Compile `function` on first use: cached on disk, GIL released, division by zero as in NumPy.

    Numba's own cache looks only at the file of the function, so it would keep running the old
    code of a callee that changed in another file. The folder's name covers those files too.
    """
    chosen = numba.config.CACHE_DIR
    root = chosen or Path(function.__code__.co_filename).parent / "__pycache__"
    if not chosen and not os.access(Path(root).parent, os.W_OK):
        root = Path.home() / ".cache" / "irs-link"
    numba.config.CACHE_DIR = str(Path(root) / f"numba-{_source_digest(function.__module__)}")
    try:
        return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = chosen


def inlined(function: Function) -> Function:
    """A helper that only kernels call. It is always inlined, so that their loops can vectorise."""
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **bare, **_OPTIONS)(function))
