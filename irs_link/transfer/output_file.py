"""The file that arrives, on disk."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from irs_link import InputError
from irs_link.files import replacing, writing
from irs_link.transfer.packets import TransferError, manifest_of, size_in


class OutputFile:
    """Writes to a file without a name, which appears at `path` only when its digest is right."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if path.is_dir():
            raise InputError(f"--payload-out {path} is a folder")
        is_stream = path.exists() and not path.is_file()
        self._name = f"{'a temporary file for ' * is_stream}--payload-out {path}"
        with writing(self._name):
            self._file = tempfile.TemporaryFile(dir=None if is_stream else path.parent)  # noqa: SIM115

    def write(self, offset: int, data: bytes) -> None:
        with writing(self._name):
            self._file.seek(offset)
            self._file.write(data)

    def finish(self, manifest: bytes) -> None:
        with writing(self._name):
            self._file.truncate(size_in(manifest))
            if not manifest.startswith(manifest_of(self._file)):
                raise self.failure("its digest is wrong")
            self._file.seek(0)
            with replacing(self._path, named=True) as target, target.open("wb") as output:
                shutil.copyfileobj(self._file, output)

    def failure(self, reason: str) -> TransferError:
        return TransferError(f"{self._path} was not written: {reason}")

    def close(self) -> None:
        with suppress(OSError):  # what is still in its buffer is of no use any more
            self._file.close()
