"""A digest of everything that Numba freezes into a kernel.

It is taken from the loaded bytecode and values, not from source files. So it follows a constant
wherever that was defined or computed, and ignores edits to anything that the kernel does not reach.
"""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.types.abstract import Type
from numba.core.types.functions import Dispatcher as DispatcherType
from numba.core.types.misc import Omitted

# What these contain changes only with their versions.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
_PLAIN = {type(None), bool, int, float, complex, str, bytes}
# A kernel that is already compiled holds the values of that time. None once they have changed.
_first_seen: WeakKeyDictionary[Any, object] = WeakKeyDictionary()


def fingerprint(value: object) -> str:
    """Digest plain data or Numba's types."""
    return _digest(_Walk().describe(value))


def kernel_fingerprint(kernel: object, signature: object) -> str | None:
    """Digest a kernel with all that it calls and reads.

    None if this process has changed any of that since using it, as a test's patch does: what it
    compiles now may mix old values with new.
    """
    walk = _Walk()
    parts = [walk.describe((kernel, signature))]
    reached = walk.kernels
    for current in reached:  # grows as callees are found
        walk = _Walk()
        digest = _digest(walk.describe((current.py_func, current.targetoptions, current.locals)))
        seen = digest, [id(callee) for callee in walk.kernels]
        if _first_seen.setdefault(current, seen) != seen:
            _first_seen[current] = None
        reached += [callee for callee in walk.kernels if callee not in reached]
        parts.append((digest, [reached.index(callee) for callee in walk.kernels]))
    return _digest(parts) if all(_first_seen[current] for current in reached) else None


def _digest(description: object) -> str:
    return hashlib.blake2s(repr(description).encode(), digest_size=12).hexdigest()


class _Walk:
    """Turns values into nested plain data whose `repr` is the same in every process.

    It stops at compiled functions, and lists them in `kernels`.
    """

    def __init__(self) -> None:
        self.kernels: list[Any] = []
        self._definitions: list[object] = []

    def describe(self, value: Any, names: tuple[str, ...] = ()) -> object:
        """`names` are the attributes that the code at hand may ask of a module."""
        if type(value) in _PLAIN:
            return value
        if isinstance(value, Enum):
            return self.describe(type(value)), value.name
        if isinstance(value, np.ndarray | np.generic):
            data = hashlib.blake2s(value.tobytes()).digest()
            return type(value).__name__, repr(value.dtype), value.shape, value.strides, data
        if isinstance(value, tuple | list):
            return self.describe(type(value)), [self.describe(item, names) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if isinstance(value, dict):
            return self.describe(list(value.items()), names)
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            body = value.co_code, value.co_exceptiontable, self.describe(value.co_consts)
            return arguments, value.co_varnames, value.co_names, body
        if isinstance(value, ModuleType):
            return self._module(value, names)
        if isinstance(value, Type):
            return self._numba_type(value)
        if isinstance(value, Dispatcher):
            if value not in self.kernels:
                self.kernels.append(value)
            return "kernel", self.kernels.index(value)
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if hasattr(value, "__wrapped__"):  # such as a `numba.vectorize` function
            return self.describe((type(value), value.__wrapped__))
        try:
            return pickle.dumps(value)
        except Exception:  # then Numba cannot store it in a kernel either
            return self.describe(type(value))

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> object:
        if _is_library(module.__name__):
            return module.__name__
        # Dropping the name that was followed ends the walk among modules that import each other.
        return [
            (name, self.describe(getattr(module, name), tuple(n for n in names if n != name)))
            for name in names
            if hasattr(module, name)
        ]

    def _numba_type(self, numba_type: Any) -> object:
        if isinstance(numba_type, DispatcherType):
            return self.describe(numba_type.dispatcher)
        if isinstance(numba_type, Omitted):
            return "omitted", self.describe(numba_type.value)
        # The name alone would leave out the order of a named tuple's fields.
        return type(numba_type).__name__, self.describe(numba_type.key)

    def _definition(self, value: Any) -> object:
        name = f"{value.__module__}.{value.__qualname__}"
        if _is_library(name):
            return name
        if value in self._definitions:
            return name, self._definitions.index(value)
        self._definitions.append(value)
        if isinstance(value, FunctionType):
            names = tuple(dict.fromkeys(_names_in(value.__code__)))
            used = {n: value.__globals__[n] for n in names if n in value.__globals__}
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            defaults = value.__defaults__, value.__kwdefaults__
            return name, self.describe((value.__code__, used, cells, defaults), names)
        if issubclass(value, Enum):
            return name, self.describe({n: member.value for n, member in value.__members__.items()})
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return name, self.describe(fields)


def _is_library(dotted_name: str) -> bool:
    return dotted_name.partition(".")[0] in _LIBRARIES


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that `code` uses, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
