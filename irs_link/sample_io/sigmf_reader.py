"""Reads SigMF recordings, ours or others': interleaved, a collection, or an archive of either."""

import json
import logging
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from irs_link import InputError
from irs_link.config.reading import decode_text
from irs_link.sample_io.recorded_keys import keys_to_trust
from irs_link.sample_io.recording import Recording, Track, checked_rate, reporting
from irs_link.sample_io.sample_types import SampleType
from irs_link.sample_io.sigmf_names import RECORDING_VERSION, RecordingNames, read_journal
from irs_link.sample_io.sigmf_store import Archive, Disk, Store

log = logging.getLogger(__name__)

ARCHIVE_ENDINGS = (".sigmf", ".tar", ".gz", ".tgz", ".xz", ".bz2", ".zip")
_LARGEST_METADATA = 1 << 30
_MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


class _Part(NamedTuple):
    metadata: dict[str, Any]
    track: Track
    rate: float | None
    files: tuple[Path, Path]


class SigmfReader(Recording):
    """`path` is any file of a recording, a collection, an archive, or their common stem."""

    format = "SigMF"

    def __init__(self, path: Path) -> None:
        with reporting(path):
            try:
                self._open(path)
            except InputError:
                raise
            except KeyError as error:
                raise InputError(f"it is not valid SigMF: {error} is missing") from None
            except _MALFORMED as error:
                raise InputError(f"it is not valid SigMF: {error}") from None

    def _open(self, path: Path) -> None:
        store, index = _locate(path)
        metas = _streams(store, index) if index.suffix.lower() == ".sigmf-collection" else [index]
        parts = [_read_part(store, meta) for meta in metas]
        rates = sorted({part.rate for part in parts if part.rate is not None})
        if rates and rates[-1] > 1.0001 * rates[0]:
            raise InputError(f"its recordings differ in sample rate: {rates[0]:g}, {rates[-1]:g}")
        metadata = parts[0].metadata
        fields = metadata["global"]
        version = fields.get("irs_link:format_version", RECORDING_VERSION)
        if version != RECORDING_VERSION:
            raise InputError(f"its irs_link:format_version is {version!r}; this release reads 1")
        notes = read_journal(RecordingNames.of(path).journal)
        journalled = {s: [f for n, f in notes if n == s] for s in ("captures", "annotations")}
        offset = int(fields.get("core:offset", 0))
        gaps = {
            max(int(capture["core:sample_start"]) - offset, 0): int(capture["core:global_index"])
            for capture in metadata["captures"] + journalled["captures"]
            if "core:global_index" in capture
        }
        if not all(0 <= index < 1 << 62 for index in gaps.values()):
            raise InputError("a core:global_index is negative or too large")
        files = [file for part in parts for file in part.files] if isinstance(store, Disk) else []
        tracks = [part.track for part in parts]
        super().__init__(path, tracks, rates[0] if rates else None, files, gaps)
        self.recorded_keys = keys_to_trust(fields.get("irs_link:config") or {})
        self.annotations = journalled["annotations"] or _annotations(metadata["annotations"], path)


def collection_of(path: Path) -> Path | None:
    """The collection beside it that lists the recording to which `path` belongs."""
    meta, found = RecordingNames.of(path).meta, []
    for collection in sorted(path.parent.glob("*.sigmf-collection")):
        with suppress(OSError, *_MALFORMED):  # a damaged neighbour is no fault of this recording
            if meta in _streams(Disk(), collection):
                found.append(collection)
    if len(found) > 1:
        raise InputError(f"{path} is in several collections; name one of {_listed(found)}")
    return found[0] if found else None


def _locate(path: Path) -> tuple[Store, Path]:
    """The collection, or else the metadata of the one recording."""
    names, ending = RecordingNames.of(path), path.suffix.lower()
    if ending in ARCHIVE_ENDINGS and path.is_file():
        archive = Archive(path)
        found = archive.ending_in(".sigmf-collection") or archive.ending_in(".sigmf-meta")
        if not found:
            state = "is cut short before any" if archive.is_cut else "holds no"
            raise InputError(f"the archive {state} SigMF metadata; unpack it, and name a file")
        if len(found) > 1:
            raise InputError(
                f"it holds several recordings, and no one collection of them ({_listed(found)}); "
                "unpack it, and name one"
            )
        if archive.is_cut:
            log.warning("%s is cut short; reading it as far as it goes", path)
        return archive, found[0]
    if ending in (".sigmf-meta", ".sigmf-collection") and path.exists():
        return Disk(), path
    if ending == ".sigmf-collection" or (names.collection.exists() and not names.meta.exists()):
        return Disk(), names.collection
    if names.archive.is_file() and not names.meta.exists():
        return _locate(names.archive)
    return Disk(), names.meta


def _listed(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths[:4]) + ", …" * (len(paths) > 4)


def _load_json(store: Store, path: Path) -> dict[str, Any]:
    if store.size(path) > _LARGEST_METADATA:
        raise InputError(f"{path.name} is over 1 GiB, the limit for metadata")
    with store.open(path) as file:
        try:
            content = json.loads(decode_text(file.read()))
        except ValueError as error:
            raise InputError(f"{path.name} is damaged or cut short: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path.name} is not valid SigMF: it holds no JSON object")
    return content


def _streams(store: Store, collection: Path) -> list[Path]:
    streams = _load_json(store, collection)["collection"]["core:streams"]
    if not 1 <= len(streams) <= 256:
        raise InputError(f"it lists {len(streams):,} recordings, and the receiver takes 1 to 256")
    stems = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    metas = [RecordingNames.of(collection.parent / stem).meta for stem in stems]
    if not isinstance(store, Archive):
        return metas
    # The specification gives each packed recording a folder of its own.
    packed = store.ending_in(".sigmf-meta")
    by_name = {path.name: path for path in packed}
    return [meta if meta in packed else by_name.get(meta.name, meta) for meta in metas]


def _read_part(store: Store, meta: Path) -> _Part:
    metadata = _load_json(store, meta)
    metadata |= {name: metadata.get(name) or [] for name in ("captures", "annotations")}
    fields, data = metadata["global"], RecordingNames.of(meta).data
    if "core:dataset" in fields:
        data = meta.parent / fields["core:dataset"]
    (type, channels), offset = _type_and_antennas(fields), _count(fields, "core:offset", 0)
    end = store.size(data) - _count(fields, "core:trailing_bytes", 0)
    spans, at, sample = [], 0, 0
    for number, capture in enumerate(metadata["captures"]):
        if header := _count(capture, "core:header_bytes", 0):
            start = _count(capture, "core:sample_start", 0) - offset if number else 0
            size = max(start - sample, 0) * type.size * channels
            spans.append((at, min(size, end - at)))
            at, sample = at + size + header, start
    track = Track(data.name, partial(store.open, data), [*spans, (at, end - at)], type, channels)
    rate = fields.get("core:sample_rate")
    if rate is not None:
        rate = checked_rate(_number(fields, "core:sample_rate"), "its core:sample_rate")
    return _Part(metadata, track, rate, (data, meta))


def _type_and_antennas(fields: dict[str, Any]) -> tuple[SampleType, int]:
    """Real channels are taken in pairs, since sigmf_convert labels a WAV's I and Q that way."""
    name, channels = str(fields["core:datatype"]), _count(fields, "core:num_channels", 1)
    if not name.startswith("r") or channels % 2:
        return SampleType.named(name), channels
    # It also calls the unsigned bytes of a WAV signed.
    if name == "ri8" and "WAV converter" in str(fields.get("core:recorder")):
        name = "ru8"
    return SampleType.named(f"c{name[1:]}"), channels // 2


def _annotations(listed: Any, path: Path) -> list[dict[str, Any]]:
    """The samples can be decoded without them, so damage here is no reason to stop."""
    entries = listed if isinstance(listed, list) else [None]
    sound = [fields for fields in entries if isinstance(fields, dict)]
    if len(sound) < len(entries):
        log.warning("%s has annotations that are no JSON objects; they are left out", path)
    return sound


def _number(fields: dict[str, Any], name: str) -> float:
    try:
        return float(fields[name])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"its {name} must be a number, not {fields[name]!r:.40}") from None


def _count(fields: dict[str, Any], name: str, default: int) -> int:
    value = float(default) if fields.get(name) is None else _number(fields, name)
    if not (value.is_integer() and 0 <= value < 1e18):
        raise InputError(f"its {name} must be a whole number from 0 to 1e18, not {value:g}")
    return int(value)
