"""Writes result files whole or not at all, and says in one line why a write failed."""

import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irs_link.errors import InputError


@contextmanager
def writing(what: str | Path, advice: str = "") -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that names `what`. Close the file inside it, too."""
    try:
        yield
    except OSError as error:
        ending = f"; {advice}" if advice else ""
        raise InputError(f"cannot write {what}: {error.strerror or error}{ending}") from None


def named_target(path: Path) -> Path:
    """Where a file goes that the user has named: to the end of any symbolic links."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


@contextmanager
def replacing(path: Path, named: bool = False) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` once it has been written.

    A folder of results may come from anyone, so a symbolic link in it is replaced, not followed.
    If the user has `named` this very file, a link is followed.
    """
    with writing(path):
        is_special = path.exists() and not path.is_file() and not path.is_dir()
        if is_special and (named or not path.is_symlink()):
            yield path  # a pipe or a device is written to, never replaced
            return
        target = named_target(path) if named else path
        draft = target.with_name(f".{target.name[:200]}.part")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except FileExistsError:
            raise InputError(f"cannot write {path}: {target.parent} is not a folder") from None
        draft.unlink(missing_ok=True)  # it too may be a link
        try:
            yield draft
            if target.is_file() and not target.is_symlink():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder, which goes with all in it."""
    with writing("a temporary folder", "TMPDIR chooses its place"):
        folder = tempfile.TemporaryDirectory(prefix="irs-link-", ignore_cleanup_errors=True)
    with folder as name:
        yield Path(name)


def replace_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    replace_text(path, text.getvalue())


def uncelled(text: str) -> str:
    """A cell that `write_csv` wrote, without any apostrophe that it added."""
    return text[1:] if text == _cell(text[1:]) else text


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
