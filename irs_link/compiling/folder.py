"""Where compiled kernels are kept. Nothing that goes wrong here stops the program.

A file's name says what is in it, so there is no index for two processes to race for.
"""

import hashlib
import logging
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

log = logging.getLogger(__name__)

_SUFFIX = ".nbi"  # Numba's, so that the usual ways to clear its caches clear this one
_VERSIONS_KEPT = 4  # enough to switch between branches, or to undo an edit, without compiling
# In the environment, so that the workers of a sweep do not each repeat the warning.
_WARNED = "IRS_LINK_CACHE_WARNED"


def disk_cache_in_use() -> bool:
    """Whether what this process compiles is saved where other processes will find it."""
    return kernel_store().folder is not None


@cache
def kernel_store() -> "KernelStore":
    return KernelStore()


class KernelStore:
    """Writes to the first usable folder. Also reads the read-only ones that come before it."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self._searched: list[Path] = []
        self._faults: list[str] = []
        for folder in _candidate_folders():
            self._searched.append(folder)
            try:
                _prepare(folder)
            except OSError as error:
                self._faults.append(f"{folder}: {error.strerror or error}")
            else:
                self.folder = folder
                break

    def read(self, name: str, version: str) -> bytes | None:
        """The saved data, unless it is missing, damaged, or open to other users."""
        for folder in self._searched:
            path = folder / f"{name}-{version}{_SUFFIX}"
            with suppress(OSError):
                _require_private_folder(folder)
                with path.open("rb") as file:
                    _require_private(os.fstat(file.fileno()))
                    checksum, data = file.read(hashlib.sha256().digest_size), file.read()
                if checksum == _checksum(path, data):
                    return data
        return None

    def write(self, name: str, version: str, data: bytes) -> None:
        if self.folder is None:
            return
        path = self.folder / f"{name}-{version}{_SUFFIX}"
        try:
            _prepare(self.folder)  # it may have been cleared away since the start
            _replace(path, _checksum(path, data) + data)
        except OSError as error:
            self.give_up(f"{self.folder}: {error.strerror or error}")
            return
        with suppress(OSError):  # another process may be clearing up too
            versions = sorted(self.folder.glob(f"{name}-*{_SUFFIX}"), key=os.path.getmtime)
            for old in versions[:-_VERSIONS_KEPT]:
                old.unlink()

    def count(self) -> int:
        """Of the functions that are saved."""
        return 0 if self.folder is None else sum(1 for _ in self.folder.glob(f"*.body-*{_SUFFIX}"))

    def give_up(self, fault: str) -> None:
        """Save nothing more in this process."""
        self._faults.append(fault)
        self.folder = None
        self.warn_of_faults()

    def warn_of_faults(self) -> None:
        """Say, once, that compiled kernels are lost or do not go where the user asked."""
        if _WARNED in os.environ:
            return
        if self.folder is None:
            log.warning(
                "kernels cannot be saved, so every start compiles them; set NUMBA_CACHE_DIR to a "
                "folder that only you can write to (%s)",
                "; ".join(self._faults),
            )
        elif self._faults and numba.config.CACHE_DIR:
            log.warning(
                "NUMBA_CACHE_DIR cannot be used (%s); kernels go to %s",
                self._faults[0],
                self.folder,
            )
        else:
            return
        os.environ[_WARNED] = "1"


def _candidate_folders() -> Iterator[Path]:
    """Never the shared temporary folder, where another user could get in first."""
    name = "irs-link-kernels"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, name).absolute()
    yield Path(__file__).parents[1] / "__pycache__" / name
    if (user_cache := Path(os.environ.get("XDG_CACHE_HOME", ""))).is_absolute():
        yield user_cache / name
    with suppress(RuntimeError, OSError):  # a user may have no home, and is not given one here
        if Path.home().is_dir():
            yield Path.home() / ".cache" / name


def _prepare(folder: Path) -> None:
    """Make `folder`, and raise OSError unless it is private and takes data."""
    folder.parent.mkdir(mode=0o755, parents=True, exist_ok=True)
    folder.mkdir(mode=0o755, exist_ok=True)
    _require_private_folder(folder)
    with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
        probe.write(b"\0")


def _require_private_folder(folder: Path) -> None:
    if not _has_unix_permissions():
        return
    _require_private(folder.stat())
    around = folder.parent.stat().st_mode
    if around & stat.S_IWOTH and not around & stat.S_ISVTX:
        raise PermissionError("other users can replace it")


def _require_private(status: os.stat_result) -> None:
    """Whoever can write a kernel can run code as this user."""
    if not _has_unix_permissions():
        return
    if status.st_uid not in (0, os.geteuid()) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError("other users can write to it")


def _has_unix_permissions() -> bool:
    """Windows shows every file as open to all, and guards a user's folders by other means."""
    return hasattr(os, "geteuid")


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _replace(path: Path, data: bytes) -> None:
    """Readers see the whole file or none of it."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
    try:
        with os.fdopen(descriptor, "wb") as file:
            Path(draft).chmod(0o644)  # what root compiles into an image, its users can load
            file.write(data)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
