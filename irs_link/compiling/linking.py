"""Makes a kernel round the same way, whatever else the process has compiled or loaded.

Numba copies each callee into its caller and optimises the copy again, which under fast math can
reorder its sums. The copies keep the callee's name, and a call goes to whichever was loaded
first: the original in a process that compiles, some caller's copy in one that reads the cache.
Here every kernel gives its copies names of their own.
"""

import secrets
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target

# Numba compiles routines such as complex division once, with or without fast math as their first
# user has it. Kernels get a set of their own, since that user could be anyone's Numba function.
_routines: dict[object, object] = {}


class _SelfContainedLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        # Internal linkage would do too, but LLVM then inlines more and compiles for longer.
        owner = secrets.token_hex(8)
        for function in self._final_module.functions:
            # Numba prunes reference counts by the names of its runtime, which does no arithmetic.
            is_runtime = function.name.upper().startswith("NRT_")
            if function.linkage.name == "linkonce_odr" and not is_runtime:
                function.name += f".{owner}"


class SelfContainedCompiler(Compiler):  # type: ignore[misc]
    """Numba's usual passes, with no code that another function could supply or take over."""

    def compile_extra(self, function: Any) -> Any:
        shared = cpu_target.target_context  # Numba's compiler lock is held
        others = getattr(shared, "cached_internal_func", {})
        shared.cached_internal_func = self.state.targetctx.cached_internal_func = _routines
        try:
            return super().compile_extra(function)
        finally:
            shared.cached_internal_func = others

    def define_pipelines(self) -> Any:
        function, codegen = self.state.func_id, self.state.targetctx.codegen()
        # Numba counts from 1 in every process, so two cached closures could get the same symbol.
        function.unique_id = secrets.randbits(63)
        self.state.library = _SelfContainedLibrary(codegen, function.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()
