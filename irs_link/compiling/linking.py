"""Compiles a kernel in two steps: its body to LLVM's language, and its entry to machine code.

Numba copies each callee into its caller, and optimises and translates the copy again. So a body
needs no machine code of its own. Only a kernel that Python calls gets an entry, which holds its
body and those of all its callees, optimised once.

Each entry keeps its copies to itself. Under fast math they can round differently, and a call would
otherwise go to whichever copy was loaded first.
"""

import gc
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

from llvmlite.binding import parse_assembly
from llvmlite.ir import GlobalVariable
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.environment import Environment
from numba.core.pythonapi import PythonAPI
from numba.core.registry import cpu_target

# Numba compiles routines such as complex division once, with or without fast math as their first
# user has it. Kernels get a set of their own, since that user could be anyone's Numba function.
_routines: dict[object, object] = {}


class _BodyLibrary(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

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
        super()._optimize_final_module()


class _RememberingApi(PythonAPI):  # type: ignore[misc]
    """Numba asks Python for the class of every array that it returns. Once is enough."""

    def unserialize(self, pickled: Any) -> Any:
        if not isinstance(pickled, GlobalVariable):
            return super().unserialize(pickled)
        builder, name = self.builder, self.module.get_unique_name("unpickled")
        kept = GlobalVariable(self.module, self.pyobj, name)
        kept.linkage, kept.initializer = "internal", self.pyobj(None)
        with builder.if_then(cgutils.is_null(builder, builder.load(kept)), likely=False):
            builder.store(super().unserialize(pickled), kept)
        self.incref(value := builder.load(kept))
        return value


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
    """Lets Python call `body`, a dispatcher of `BodyCompiler`, with the GIL released."""

    def __init__(self, body: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._body = body

    def compile_extra(self, function: Any) -> Any:
        context, arguments = self.state.targetctx.subtarget(), tuple(self.state.args)
        context.get_python_api = partial(_RememberingApi, context)
        with _no_collections():
            self._body.compile(arguments)
            body = self._body.overloads[arguments]
            # The wrapper keeps constants, so it needs an environment that no caller shares.
            names = copy(body.fndesc)
            names.env_name += ".entry"
            library = _EntryLibrary(context.codegen(), names.llvm_cpython_wrapper_name)
            library.enable_object_caching()
            library.add_linking_library(body.library)
            environment = Environment.from_fndesc(names)
            with context.push_code_library(library):
                context.create_cpython_wrapper(library, names, environment, None, release_gil=True)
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
