"""Standard output and error, for when the disk behind them is full or the pipe is closed."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from irs_link.files import writing


class _Output(io.FileIO):
    """Reports the first failure. It drops what follows, or Python would fail again on exit."""

    failed = False

    def write(self, data: Any) -> int:
        if self.failed:
            return len(data)
        with writing("standard output"):
            try:
                return super().write(data)
            except OSError:
                self.failed = True
                raise


class _Messages(io.FileIO):
    """There is nowhere to report a failure, and a lost message is no reason to stop a run."""

    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data)
        return len(data)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """From here on, failing output raises `InputError`: at the latest when the block ends."""
    for name, kind in (("stdout", _Output), ("stderr", _Messages)):
        stream = getattr(sys, name)
        if stream is not None and stream is getattr(sys, f"__{name}__"):
            stream.flush()
            buffer = io.BufferedWriter(kind(stream.fileno(), "w", closefd=False))
            by_line = stream.line_buffering or stream.write_through
            # A pipe on Windows has a narrow encoding, which lacks the paper's symbols.
            errors = "backslashreplace" if stream.errors == "strict" else stream.errors
            guarded = io.TextIOWrapper(buffer, stream.encoding, errors, None, by_line)
            setattr(sys, name, guarded)
    try:
        yield
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()
