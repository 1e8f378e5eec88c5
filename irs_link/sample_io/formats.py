"""Opens a recording of any format, by any of its files."""

import logging
import os
import re
from pathlib import Path

from irs_link import InputError
from irs_link.sample_io.gnuradio_meta_reader import HEADER_BYTES, GnuRadioMetaReader, is_meta_header
from irs_link.sample_io.raw_reader import RawReader, files_of_channels
from irs_link.sample_io.recording import Recording, checked_rate, reporting
from irs_link.sample_io.sample_types import SampleType
from irs_link.sample_io.sdriq_reader import SdriqReader, is_sdriq
from irs_link.sample_io.sigmf_names import RecordingNames
from irs_link.sample_io.sigmf_reader import ARCHIVE_ENDINGS, SigmfReader, collection_of
from irs_link.sample_io.wav_reader import WavReader, is_wav

log = logging.getLogger(__name__)

_DATASET = rb'"core:dataset"\s*:\s*"(\./)?%b"'
_OTHER_FORMATS = {
    b"fLaC": "FLAC",
    b"OggS": "Ogg",
    b"\x93NUMPY": "NumPy",
    b"MATLAB ": "MATLAB",
    b"\x89HDF\r\n": "HDF5",
}


def open_recording(
    path: Path,
    type_name: str | None = None,
    sample_rate: float | None = None,
    antennas: int | None = None,
) -> Recording:
    """What is given wins over what the file says.

    A file that is one of several, each with some of the channels, is opened with the others,
    unless it has all the `antennas` by itself.
    """
    try:
        type = None if type_name is None else SampleType.named(type_name)
    except InputError as error:
        raise InputError(f"--input-type: {error}") from None
    if sample_rate is not None:
        checked_rate(sample_rate, "--input-rate")
    recording = _open(path, type, antennas)
    if type is not None and type != (stated := recording.tracks[0].type):
        log.warning("%s says that it holds %s; using --input-type %s", path, stated, type)
        recording.read_as(type)
    if sample_rate is not None:
        if (rate := recording.sample_rate) not in (None, sample_rate):
            log.warning("%s says %g S/s; using --input-rate %g", path, rate, sample_rate)
        recording.sample_rate = sample_rate
    return recording


def _open(path: Path, type: SampleType | None, antennas: int | None) -> Recording:
    if path.suffix == ".irs-journal":
        path = path.with_suffix(".sigmf-meta")
    names, ending = RecordingNames.of(path), path.suffix.lower()
    detached = path.with_name(f"{path.name}.hdr") if path.name else path
    with reporting(path):
        start = _start_of(path)
        described = any(name.exists() for name in (names.meta, names.collection, names.archive))
        if not (path.is_file() or described) and path.exists():
            raise InputError("it is a folder, pipe or device; name a recording's file")
        if not (described or path.suffix.lower().startswith(".sigmf")):
            path.stat()
        has_detached_header = is_meta_header(_start_of(detached))
        for mark, name in _OTHER_FORMATS.items():
            if start.startswith(mark) and not described:
                raise InputError(f"it is a {name} file; save it as raw samples, WAV or SigMF")
        meta = path.with_suffix(".sigmf-meta") if path.name else path
        is_dataset = bool(
            re.search(_DATASET % re.escape(os.fsencode(path.name)), _start_of(meta, 1 << 16))
        )
    if described or (ending != ".sigmf-data" and ending.startswith(".sigmf")):
        return _open_sigmf(path, antennas)
    if ending in ARCHIVE_ENDINGS or is_dataset:
        return _open_sigmf(meta if is_dataset else path, antennas)
    if is_wav(start) or (ending == ".wav" and type is None):
        return WavReader(path)
    if is_sdriq(start) or (ending == ".sdriq" and type is None):
        return SdriqReader(path)
    if is_meta_header(start):
        return GnuRadioMetaReader(path.with_suffix("") if ending == ".hdr" else path, path)
    if has_detached_header:
        return GnuRadioMetaReader(path, detached)
    if ending == ".hdr":
        raise InputError(f"{path}: it is not a GNU Radio header; name the file of samples")
    with reporting(path):
        files = [path] if antennas == 1 else files_of_channels(path)
    return RawReader(path, files, type)


def _open_sigmf(path: Path, antennas: int | None) -> Recording:
    alone = SigmfReader(path)
    if len(alone.tracks) > 1 or not alone.files or alone.channels == antennas:
        return alone
    collection = collection_of(path)
    return alone if collection is None else SigmfReader(collection)


def _start_of(path: Path, count: int = HEADER_BYTES) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(count)
