"""Compiles a kernel in two steps: its body to LLVM's language, and its entry to machine code.

Numba copies each callee into its caller, and optimises and translates the copy again. So a body
needs no machine code of its own. Only a kernel that Python calls gets an entry, which holds its
body and those of all its callees, optimised once.

Each entry keeps its copies to itself. Under fast math they can round differently, and a call would
otherwise go to whichever copy was loaded first.
"""

import gc
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any, cast

import numba
from llvmlite.binding import parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher, cpu_target

from irs_link.compiling import passes
from irs_link.compiling.cache import KernelCache

# Numba compiles routines such as complex division once, with or without fast math as their first
# user has it. Kernels get a set of their own, since that user could be anyone's Numba function.
_routines: dict[object, object] = {}


def compile_in_two_steps(
    function: Callable[..., Any], options: dict[str, Any], unrolls: bool
) -> Any:
    body = numba.njit(no_cpython_wrapper=True, pipeline_class=BodyCompiler, **options)(function)
    body._cache = KernelCache(body, "body")
    return _Entry(body, unrolls)


class _Entry(CPUDispatcher):  # type: ignore[misc]
    """What Python calls. To another kernel it stands for its `body`."""

    def __init__(self, body: Any, unrolls: bool) -> None:
        self.body, compiler = body, partial(EntryCompiler, body, unrolls)
        super().__init__(body.py_func, targetoptions=body.targetoptions, pipeline_class=compiler)
        self._cache = KernelCache(self, "entry", unrolls)

    def __reduce__(self) -> str:
        """By name, like a plain function."""
        return str(self.py_func.__qualname__)

    @property
    def _numba_type_(self) -> Any:
        return self.body._numba_type_


class _BodyLibrary(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        if not passes.ARE_AVAILABLE:
            return cast(None, super()._optimize_functions(module))
        module.data_layout = self._final_module.data_layout
        return passes.tidy(module, self._codegen._tm)

    def _optimize_final_module(self) -> None:
        """Set the code aside for callers. Only the variables that Numba fills in are loaded."""
        self._finalize_dynamic_globals()
        code = self._shared_module = self._final_module
        # Every callee leaves its address behind, unused. One that is used forbids caching.
        text = str(code) if self._dynamic_globals else ""
        self._dynamic_globals[:] = [name for name in self._dynamic_globals if text.count(name) > 1]
        for function in code.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        variables = [str(each) for each in code.global_variables if each.linkage.name == "common"]
        self._final_module = parse_assembly("\n".join(variables))
        self._final_module.triple, self._final_module.data_layout = code.triple, code.data_layout


class _EntryLibrary(JITCodeLibrary):  # type: ignore[misc]
    """It is named after its wrapper."""

    unrolls = False

    def _get_module_for_linking(self) -> Any:
        """Nothing links to it, so only that name is cached beside the machine code."""
        return parse_assembly(f'define void @"{self.name}"() {{ ret void }}')

    def _optimize_functions(self, module: Any) -> None:
        """The bodies have had these passes, and the wrapper needs none."""
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # Numba prunes reference counts by the names of its runtime, which does no arithmetic.
            is_runtime = function.name.upper().startswith("NRT_")
            if function.linkage.name == "linkonce_odr" and not is_runtime:
                function.linkage = "internal"
        if passes.ARE_AVAILABLE:
            passes.optimise(self._final_module, self._codegen._tm, self.unrolls)
        else:
            super()._optimize_final_module()


class BodyCompiler(Compiler):  # type: ignore[misc]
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
        self.state.library = _BodyLibrary(codegen, function.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class EntryCompiler(Compiler):  # type: ignore[misc]
    """Lets Python call `body`, a dispatcher of `BodyCompiler`."""

    def __init__(self, body: Any, unrolls: bool, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._body, self._unrolls = body, unrolls

    def compile_extra(self, function: Any) -> Any:
        context, arguments = self.state.targetctx.subtarget(), tuple(self.state.args)
        with _no_collections():
            self._body.compile(arguments)
            body = self._body.overloads[arguments]
            # The wrapper keeps constants, so it needs an environment that no caller shares.
            names = copy(body.fndesc)
            names.env_name += ".entry"
            library = _EntryLibrary(context.codegen(), names.llvm_cpython_wrapper_name)
            library.unrolls = self._unrolls
            library.enable_object_caching()
            library.add_linking_library(body.library)
            is_long = self._body.targetoptions.get("nogil", False)
            environment = Environment.from_fndesc(names)
            with context.push_code_library(library):
                context.create_cpython_wrapper(
                    library, names, environment, None, release_gil=is_long
                )
            entry = context.get_executable(library, names, environment)
        return body._replace(
            library=library, fndesc=names, environment=environment, entry_point=entry, metadata=None
        )


@contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and keeps most of them until it is done."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
