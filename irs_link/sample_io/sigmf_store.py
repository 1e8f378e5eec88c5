"""Where SigMF files lie: on the disk, or in an archive, which is read in place."""

import errno
import os
import posixpath
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Protocol

from irs_link import InputError
from irs_link.sample_io.recording import UNPACKING_ERRORS


class Store(Protocol):
    def size(self, path: Path) -> int: ...

    @contextmanager
    def open(self, path: Path) -> Iterator[IO[bytes]]: ...


class Disk:
    def size(self, path: Path) -> int:
        if path.exists() and not path.is_file():
            raise InputError(f"{path.name} is a folder, pipe or device, and not a file")
        return path.stat().st_size

    @contextmanager
    def open(self, path: Path) -> Iterator[IO[bytes]]:
        with path.open("rb") as file:
            yield file


class Archive:
    """A tar file, plain or compressed, or a zip file. Its links and devices count as absent."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._members: dict[Path, tarfile.TarInfo | zipfile.ZipInfo] = {}
        self.is_cut = False
        with path.open("rb") as file:
            is_zip = file.read(4) == b"PK\3\4"
        if is_zip:
            with zipfile.ZipFile(path) as zipped:
                self._members = {_normal(info.filename): info for info in zipped.infolist()}
            return
        try:
            with tarfile.open(path) as packed:
                self._list(packed)
        except tarfile.ReadError:
            raise InputError("it is not a tar or zip archive, or is cut short") from None

    def _list(self, packed: tarfile.TarFile) -> None:
        self.is_cut = True
        with suppress(*UNPACKING_ERRORS):
            for info in packed:
                if info.isfile():
                    self._members[_normal(info.name)] = info
            self.is_cut = False
        if self.is_cut and self._members:
            last = packed.members[-1]  # type: ignore[attr-defined]
            last.size = min(last.size, _bytes_from(self._path, last.offset_data))

    def ending_in(self, ending: str) -> list[Path]:
        # macOS packs a hidden twin beside each file.
        return sorted(
            path
            for path in self._members
            if path.suffix.lower() == ending and not path.name.startswith("._")
        )

    def size(self, path: Path) -> int:
        info = self._member(path)
        return info.size if isinstance(info, tarfile.TarInfo) else info.file_size

    @contextmanager
    def open(self, path: Path) -> Iterator[IO[bytes]]:
        info = self._member(path)
        if isinstance(info, tarfile.TarInfo):
            with tarfile.open(self._path) as packed:
                file = packed.extractfile(info)
                assert file is not None
                yield file
            return
        with zipfile.ZipFile(self._path) as zipped:
            try:
                file = zipped.open(info)
            except RuntimeError:
                raise InputError(f"{path} is encrypted, or packed in an unknown way") from None
            with file:
                yield file

    def _member(self, path: Path) -> tarfile.TarInfo | zipfile.ZipInfo:
        if (info := self._members.get(_normal(str(path)))) is None:
            reason = "the archive is cut short" if self.is_cut else os.strerror(errno.ENOENT)
            raise FileNotFoundError(errno.ENOENT, reason, f"{path} in {self._path}")
        return info


def _normal(name: str) -> Path:
    return Path(posixpath.normpath(name))


def _bytes_from(path: Path, offset: int) -> int:
    """How much can still be unpacked."""
    count = 0
    with suppress(*UNPACKING_ERRORS), tarfile.open(path) as packed:
        packed.fileobj.seek(offset)
        while data := packed.fileobj.read(1 << 13):
            count += len(data)
    return count
