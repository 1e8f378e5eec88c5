"""What made a cell's results, so that a study never adds new draws to those of other code."""

import ast
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

import msgspec
import numpy as np

from irs_lab.channel.files.reading import read_links
from irs_lab.studies.study import Cell
from irs_link.arrays import Real
from irs_link.config.reading import user_path
from irs_link.config.settings import is_class_reference
from irs_link.plugins import is_built_in, load_class
from irs_link.shadowing import OWN_PACKAGES
from receiver.chain import KINDS, factory_of

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
# Another processor rounds otherwise.
_TOLERANCE = 1e-3


class Provenance(msgspec.Struct):
    versions: list[str]
    """Of irs-link, for all who have added draws."""
    stages: dict[str, str | None] | None = None
    """None, like the rest, in a file from before they were kept."""
    own_files: str | None = None
    """A digest of the user's code and channel file. Empty if there are none."""
    first_draw: list[float | None] | None = None
    """With `own_files`: its measures, which also follow what the code reads or is given."""
    file_of_draws: bool = False
    """Whether `channel.file` was played as independent draws."""


def own_files_digest(cell: Cell, known: dict[Path, bytes]) -> str:
    """`known` saves reading a file again for the next cell."""
    channel, parts = cell.config.channel, []
    things = [factory_of(k, c) for k, c in zip(KINDS, cell.stages[:3], strict=True) if c]
    if is_class_reference(channel.model):
        things.append(load_class("channel.model", channel.model))
    paths = set() if channel.file is None else {user_path(channel.file)}
    for thing in things:
        while isinstance(thing, partial):
            arguments = [*thing.args, *(item for pair in thing.keywords.items() for item in pair)]
            parts.append(repr([a for a in arguments if isinstance(a, int | float | str)]).encode())
            thing = thing.func
        if not is_built_in(thing):
            parts.append(b"own")
            paths |= set(_source_files(inspect.getmodule(thing), set()))
    for path in sorted(paths):
        if path not in known:
            with path.open("rb") as file:
                known[path] = hashlib.file_digest(file, "blake2s").digest()
        parts.append(known[path])
    return hashlib.blake2s(b"".join(parts), digest_size=8).hexdigest() if parts else ""


def plays_draws(cell: Cell) -> bool:
    return cell.config.channel.file is not None and read_links(cell.config).independent


def as_saved(measures: Real) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in measures.tolist()]


def agree(first: list[float | None], second: list[float | None]) -> bool:
    """In the measures that both have; a later release may add some."""
    ours, theirs = np.array(list(zip(first, second, strict=False)), float).T
    return bool(np.allclose(ours, theirs, rtol=_TOLERANCE, atol=1e-12, equal_nan=True))


def _source_files(module: ModuleType | None, seen: set[str]) -> Iterator[Path]:
    """The module's own file, and those of the user's other modules that it imports."""
    if module is None or module.__name__ in seen:
        return
    path, is_first = Path(getattr(module, "__file__", None) or ""), not seen
    seen.add(module.__name__)
    ours = module.__name__.partition(".")[0] in OWN_PACKAGES
    if not path.is_file() or (not is_first and (ours or str(path).startswith(_INSTALLED))):
        return
    yield path
    for name in _imported_names(path, module.__package__ or ""):
        yield from _source_files(sys.modules.get(name), seen)


def _imported_names(path: Path, package: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, ImportError):  # compiled, or in the middle of an edit
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield (base := resolve_name("." * node.level + (node.module or ""), package))
                yield from (f"{base}.{alias.name}" for alias in node.names)
