"""What the readers of all formats share: samples in files, read a chunk at a time."""

import logging
import lzma
import math
import tarfile
import time
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np

from irs_link import InputError
from irs_link.arrays import Complex
from irs_link.sample_io import Chunk
from irs_link.sample_io.sample_types import SampleType

log = logging.getLogger(__name__)

MAX_CHANNELS = 256
UNPACKING_ERRORS = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
CHUNK_SAMPLES = 1 << 16

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Track:
    """One file's samples, with its channels interleaved."""

    name: str
    open: Opener
    spans: Sequence[tuple[int, int]]
    """The offset and size of each stretch of bytes that holds samples."""
    type: SampleType
    channels: int = 1

    def __post_init__(self) -> None:
        check_channels(self.channels)

    @classmethod
    def in_file(
        cls, path: Path, spans: Sequence[tuple[int, int]], type: SampleType, channels: int = 1
    ) -> "Track":
        return cls(path.name, lambda: path.open("rb"), spans, type, channels)

    @property
    def stride(self) -> int:
        return self.type.size * self.channels

    @property
    def size(self) -> int:
        return self._starts[-1]

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(max(size, 0) for _, size in self.spans)]

    def read(self, file: IO[bytes], start: int, count: int) -> Complex:
        """(count, channels) samples, or fewer if the file ends before it should."""
        pieces, at, stop = [], start * self.stride, (start + count) * self.stride
        while at < min(stop, self.size):
            span = bisect_right(self._starts, at) - 1
            file.seek(self.spans[span][0] + at - self._starts[span])
            if not (more := file.read(min(stop, self._starts[span + 1]) - at)):
                break
            pieces.append(more)
            at += len(more)
        data = b"".join(pieces)
        whole = data[: len(data) - len(data) % self.stride]
        return self.type.samples(whole).reshape(-1, self.channels)


class Recording:
    """A `SampleSource`. Integers are scaled to ±1. A file that is cut is read as far as it goes.

    Args:
        tracks: side by side, they give the channels.
        files: all that were read to open it.
        gaps: the stream's count of each sample at which that count jumps.
    """

    format = "raw"
    states_its_layout = True
    """Otherwise the sample type, and the channels in each file, are guesses."""

    def __init__(
        self,
        path: Path,
        tracks: Sequence[Track],
        sample_rate: float | None,
        files: Sequence[Path],
        gaps: Mapping[int, int] | None = None,
    ) -> None:
        self.path, self.tracks, self.files = path, list(tracks), list(files)
        self.sample_rate = None if sample_rate is None else checked_rate(sample_rate)
        self.recorded_keys: dict[str, Any] = {}
        """The configuration that irs-link saved with it, if it did."""
        self.annotations: list[dict[str, Any]] = []
        self.symbol_period: float | None = None
        """Samples a symbol, if that has been measured."""
        self._gaps = {0: 0, **(gaps or {})}
        self._reading: Iterator[Chunk] | None = None
        check_channels(self.channels)
        for track in tracks:
            if track.size < track.stride:
                raise InputError(f"{track.name} holds no samples")

    @property
    def channels(self) -> int:
        return sum(track.channels for track in self.tracks)

    @property
    def length(self) -> int:
        return min(track.size // track.stride for track in self.tracks)

    @property
    def full_scale(self) -> float | None:
        """Where the converter clipped, which floats do not tell."""
        return None if any(track.type.kind == "f" for track in self.tracks) else 1.0

    def read_as(self, type: SampleType, channels: int | None = None) -> None:
        """Take the bytes for another type, and for that many `channels` in each file."""
        self.tracks = [
            replace(track, type=type, channels=channels or track.channels) for track in self.tracks
        ]

    def read(self) -> Chunk | None:
        if self._reading is None:
            self._reading = self.chunks()
            for track in self.tracks:
                if track.size % track.stride or track.size // track.stride > 1.1 * self.length:
                    log.warning(
                        "%s is cut short; reading its %d whole samples", self.path, self.length
                    )
                    break
        for chunk in self._reading:
            return chunk
        raise EOFError

    def close(self) -> None:
        self._reading = iter(())

    def chunks(self) -> Iterator[Chunk]:
        """All of it from the start, whatever `read` has taken."""
        starts = sorted(start for start in self._gaps if start < self.length)
        with self.opened() as samples_at:
            for start, stop in zip(starts, [*starts[1:], self.length], strict=False):
                for at in range(start, stop, CHUNK_SAMPLES):
                    if not len(samples := samples_at(at, min(CHUNK_SAMPLES, stop - at))):
                        return
                    yield Chunk(samples, self._gaps[start] + at - start, time.time())

    @contextmanager
    def opened(self) -> Iterator[Callable[[int, int], Complex]]:
        """A function from a start and a count to at most (count, channels) samples."""

        def samples_at(start: int, count: int) -> Complex:
            parts = [track.read(file, start, count) for track, file in pairs]
            if len(parts) == 1:
                return parts[0]
            return np.hstack([part[: min(map(len, parts))] for part in parts])

        with reporting(self.path), ExitStack() as stack:
            pairs = [(track, stack.enter_context(track.open())) for track in self.tracks]
            yield samples_at


def check_channels(count: int) -> None:
    if not 1 <= count <= MAX_CHANNELS:
        raise InputError(f"it claims {count:,} channels, and the receiver takes 1 to 256")


def checked_rate(rate: float, what: str = "its sample rate") -> float:
    if not (math.isfinite(rate) and 0 < rate <= 1e12):
        raise InputError(f"{what} must be above 0 and at most 1e12 a second, not {rate:g}")
    return rate


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Gives whatever goes wrong in reading as one line that names `path`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or path}: {error.strerror or error}"
        ) from None
    except UNPACKING_ERRORS as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None
