"""Stands in for Numba's disk cache, which notices edits only in a function's own file."""

import logging
import pickle
import sys
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from irs_link.compiling.fingerprint import fingerprint, kernel_fingerprint
from irs_link.compiling.folder import kernel_store

log = logging.getLogger(__name__)

# Those of Numba's settings that change the code it makes.
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


class KernelCache(NullCache):  # type: ignore[misc]
    """Keeps one file for each signature and fingerprint of a kernel."""

    def __init__(
        self, dispatcher: Any, part: Literal["body", "entry"], unrolls: bool = False
    ) -> None:
        self._dispatcher, self._part, self._unrolls = dispatcher, part, unrolls

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # all that loaded code needs of Numba's slow start
        version = self._version(signature)
        if version is None:
            return None
        data = kernel_store().read(self._name(signature), version)
        if data is None:
            kernel_store().warn_of_faults()
            return None
        try:
            return CompileResult._rebuild(target_context, *pickle.loads(data))
        except Exception:  # whatever the reason, compiling gives the same kernel
            log.debug("cannot load %s", self._dispatcher, exc_info=True)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        version = self._version(signature)
        # Such code holds addresses that mean nothing in another process.
        if version is None or compiled.lifted or compiled.library.has_dynamic_globals:
            return
        try:
            data = serialize.dumps(compiled._reduce())
        except Exception as error:  # the kernel itself is ready to run
            kernel_store().give_up(f"Numba cannot store {self._dispatcher.__name__}: {error}")
        else:
            kernel_store().write(self._name(signature), version, data)

    def _name(self, signature: Any) -> str:
        function = self._dispatcher.py_func
        arguments = sigutils.normalize_signature(signature)
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        digest = fingerprint((function.__module__, function.__qualname__, arguments, processor))
        return f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{self._part}-{digest}"

    def _version(self, signature: Any) -> str | None:
        code = kernel_fingerprint(self._dispatcher, sigutils.normalize_signature(signature))
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        return code and fingerprint((code, settings, self._unrolls, _toolchain()))


@cache
def _toolchain() -> str:
    versions = sys.version, np.__version__, numba.__version__
    extensions = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    return fingerprint((versions, extensions))
