"""Reads SigMF recordings, ours or others': interleaved, a collection, or an archive."""

import json
import logging
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sigmf import sigmffile

from irs_link import InputError
from irs_link.config.reading import decode_text
from irs_link.sample_io import Chunk
from irs_link.sample_io.recorded_keys import keys_to_trust
from irs_link.sample_io.sigmf_names import RECORDING_VERSION, RecordingNames, read_journal

log = logging.getLogger(__name__)

_CHUNK_SAMPLES = 1 << 16


class SigmfReader:
    """Integer samples are scaled to ±1. A file that is cut short is read as far as it goes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with warnings.catch_warnings(action="ignore"):
                self._parts = _open_parts(path)
            self._read_metadata(self._parts[0])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        except Exception as error:  # the package has many ways to report a damaged file
            raise InputError(f"{path} is not a valid SigMF recording: {error!r}") from None
        self._chunks = self._read_all()

    def _read_metadata(self, first: Any) -> None:
        self.channels = sum(int(part.num_channels) for part in self._parts)
        self._length = min(int(part.sample_count) for part in self._parts)
        rate = first.get_global_field("core:sample_rate")
        self.sample_rate = None if rate is None else float(rate)
        version = first.get_global_field("irs_link:format_version", RECORDING_VERSION)
        if version != RECORDING_VERSION:
            raise InputError(f"its irs_link:format_version is {version}; this release reads 1")
        self.recorded_keys = keys_to_trust(first.get_global_field("irs_link:config") or {})
        """The configuration that irs-link saved with it, if it did."""
        notes = read_journal(RecordingNames.of(self.path).journal)
        journalled = {s: [f for n, f in notes if n == s] for s in ("captures", "annotations")}
        self.annotations: list[dict[str, Any]] = (
            journalled["annotations"] or first.get_annotations()
        )
        offset = int(first.get_global_field("core:offset", 0))
        self._captures = {0: 0} | {
            max(int(capture["core:sample_start"]) - offset, 0): int(capture["core:global_index"])
            for capture in first.get_captures() + journalled["captures"]
            if "core:global_index" in capture
        }

    @property
    def files(self) -> list[Path]:
        """The sample files that the metadata points to, and their own metadata."""
        data = [Path(part.data_file) for part in self._parts if part.data_file]
        return [*data, *(RecordingNames.of(path).meta for path in data)]

    def read(self) -> Chunk | None:
        for chunk in self._chunks:
            return chunk
        raise EOFError

    def close(self) -> None:
        self._chunks = iter(())

    def _read_all(self) -> Iterator[Chunk]:
        starts = sorted(start for start in self._captures if start < self._length)
        for start, stop in zip(starts, [*starts[1:], self._length], strict=False):
            for at in range(start, stop, _CHUNK_SAMPLES):
                count = min(_CHUNK_SAMPLES, stop - at)
                with np.errstate(all="ignore"):
                    columns = [
                        part.read_samples(at, count).reshape(count, -1) for part in self._parts
                    ]
                yield Chunk(np.hstack(columns), self._captures[start] + at - start, time.time())


def _load_json(path: Path) -> Any:
    try:
        return json.loads(decode_text(path.read_bytes()))
    except ValueError as error:
        raise InputError(f"{path.name} is damaged or cut short: {error}") from None


def _open_parts(path: Path) -> list[Any]:
    names, ending = RecordingNames.of(path), path.suffix.lower()
    if ending in (".sigmf", ".gz", ".xz", ".zip") and path.is_file():
        return [_checked(sigmffile.fromarchive(path, skip_checksum=True))]
    if ending == ".sigmf-collection" or (names.collection.exists() and not names.meta.exists()):
        streams = _load_json(names.collection)["collection"]["core:streams"]
        stems = [s["name"] if isinstance(s, dict) else s[0] for s in streams]
        return [_open_one(RecordingNames.of(path.parent / stem).meta) for stem in stems]
    if names.archive.is_file() and not names.meta.exists():
        return _open_parts(names.archive)
    return [_open_one(path if ending == ".sigmf-meta" else names.meta)]


def _open_one(meta: Path) -> Any:
    metadata = {"captures": [], "annotations": []} | _load_json(meta)
    fields = metadata["global"]
    fields.setdefault("core:num_channels", 1)
    fields["core:datatype"] = str(fields["core:datatype"]).strip().lower()
    data = (
        meta.parent / fields["core:dataset"]
        if "core:dataset" in fields
        else RecordingNames.of(meta).data
    )
    captures = metadata["captures"]
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError("headers between captures are not supported")
    header = captures[0].get("core:header_bytes", 0) if captures else 0
    size = data.stat().st_size - header - fields.get("core:trailing_bytes", 0)
    recording = sigmffile.SigMFFile(metadata=metadata)
    whole, cut = divmod(size, recording.get_sample_size() * recording.num_channels)
    if whole <= 0:
        raise InputError(f"{data.name} holds no samples")
    if cut:
        log.warning("%s is cut short; reading its %d whole samples", data, whole)
    recording.set_data_file(data, skip_checksum=True, offset=header, size_bytes=size - cut)
    return _checked(recording)


def _checked(recording: Any) -> Any:
    datatype = recording.get_global_field("core:datatype")
    if not sigmffile.dtype_info(datatype)["is_complex"]:
        raise InputError(f"its samples are real ({datatype}), and the receiver needs I and Q")
    return recording
