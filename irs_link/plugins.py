"""The one loader of users' classes, and the guard through which they are called.

Only values from the user's own configuration or command line may come here. Whatever reads a
recording, a results folder or a message must keep what it finds away from `load_class`.
"""

import difflib
import hashlib
import importlib
import sys
import traceback
from collections.abc import Callable, Iterable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_link.config.reading import user_path
from irs_link.errors import PluginError
from irs_link.shadowing import OWN_PACKAGES

_FILE_MODULE = "irs_link_plugin_"


def load_class(key: str, reference: str, methods: Iterable[str] = ()) -> Callable[..., Any]:
    """The class that `file.py:Class` or `module:Class` names, if it has these methods."""
    source, _, name = reference.strip().rpartition(":")
    label = f"{key} = {reference!r}"
    try:
        module = _run_file(source) if source.endswith(".py") else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise _load_failure(label, source, error) from error
    found = getattr(module, name, None)
    if not callable(found):
        classes = [text for text, value in vars(module).items() if isinstance(value, type)]
        close = difflib.get_close_matches(name, classes, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise PluginError(f"{label}: it has no class {name}{hint}")
    for method in methods:
        if not callable(getattr(found, method, None)):
            raise PluginError(f"{label}: {name} has no method {method}")
    return found  # type: ignore[no-any-return]


def name_of(factory: Any) -> str:
    """What to call a class, an object of it, or a function that makes one."""
    while isinstance(factory, partial):
        factory = factory.func
    return str(getattr(factory, "__name__", type(factory).__name__))


def is_built_in(thing: Any) -> bool:
    """Whether a class, function or object is this project's own."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in OWN_PACKAGES


class Guard:
    """Calls a user's code, and blames it by name for what it raises or returns."""

    def __init__(self, role: str, name: str) -> None:
        self.name = name
        self._label = f"the {role} {name}"

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            step = "__init__" if isinstance(function, type) else name_of(function)
            message = f"{self._label} raised {_describe(error)} in {step}"
            raise PluginError(message, _own_traceback(error)) from error

    def method(self, instance: Any, name: str) -> Callable[..., Any]:
        found: Callable[..., Any] | None = getattr(instance, name, None)
        if not callable(found):
            raise self.blame(f"has no method {name}")
        return found

    def array(self, value: Any, shape: tuple[int, ...], what: str, axes: str) -> NDArray[Any]:
        """`value` as an array, if it holds finite numbers in this shape."""
        try:
            array = np.asarray(value)
        except (ValueError, TypeError, RuntimeError):
            array = np.array(None)
        if array.dtype.kind not in "bcfiu":
            raise self.blame(f"must return {what} as numbers, not as {type(value).__name__}")
        if array.shape != shape:
            raise self.blame(f"returned {what} of shape {array.shape}; {axes} is {shape}")
        if not np.isfinite(array).all():
            raise self.blame(f"returned NaN or infinity in {what}")
        return array

    def blame(self, fault: str) -> PluginError:
        return PluginError(f"{self._label} {fault}")


def _run_file(name: str) -> ModuleType:
    """Runs once for each content, so that a long-lived program sees an edit."""
    path = user_path(name).resolve()
    source = path.read_bytes()
    key = _FILE_MODULE + hashlib.blake2s(bytes(path) + source, digest_size=8).hexdigest()
    if key not in sys.modules:
        if str(path.parent) not in sys.path:  # for the files that it imports from beside it
            sys.path.append(str(path.parent))
        module = sys.modules[key] = ModuleType(key)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[key]
            raise
    return sys.modules[key]


def _load_failure(label: str, source: str, error: BaseException) -> PluginError:
    frames = _own_traceback(error)
    if isinstance(error, OSError) and not frames:
        return PluginError(f"{label}: cannot read {source}: {error.strerror}")
    if isinstance(error, ModuleNotFoundError) and not frames:
        return PluginError(f"{label}: {error}; a file is named as {source}.py:Class")
    return PluginError(f"{label}: loading it raised {_describe(error)}", frames)


def _describe(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return f"{type(error).__name__} ({text})" if text else type(error).__name__


def _own_traceback(error: BaseException) -> str:
    """The traceback from the first frame of the user's code on; empty if it never got there."""
    frame = error.__traceback__
    while frame and frame.tb_frame.f_globals.get("__name__", "").startswith(
        (__name__, "importlib", "_frozen_importlib", "pathlib")
    ):
        frame = frame.tb_next
    if frame is None and not isinstance(error, SyntaxError):
        return ""
    return "".join(traceback.format_exception(type(error), error, frame))
