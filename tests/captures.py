"""Writes samples as other programs do."""

import json
import struct
import zlib

import numpy as np

from irs_link.sample_io.formats import open_recording

STORED = {
    "cf32": ("<f4", 1, 0),
    "cf64": ("<f8", 1, 0),
    "ci16": ("<i2", 32768, 0),
    "ci8": ("i1", 128, 0),
    "cu8": ("u1", 128, 127.5),
}


def as_bytes(samples, type="cf32"):
    if type == "ci24":
        words = (np.ascontiguousarray(samples, complex).view(float) * 2**23).astype("<i4")
        return words.view("u1").reshape(-1, 4)[:, :3].tobytes()
    kind, scale, offset = STORED[type]
    values = np.ascontiguousarray(samples, complex).view(float) * scale + offset
    return (values if scale == 1 else values.round()).astype(kind).tobytes()


def samples_of(path, *given):
    return np.concatenate([chunk.samples for chunk in open_recording(path, *given).chunks()])


def write_sigmf(stem, samples, captures=(), **fields):
    fields = {"datatype": "cf32_le", "num_channels": samples.shape[1]} | fields
    meta = {"global": {f"core:{name}": value for name, value in fields.items()}}
    stem.with_suffix(".sigmf-data").write_bytes(as_bytes(samples))
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta | {"captures": list(captures)}))
    return stem.with_suffix(".sigmf-meta")


def write_collection(folder, samples):
    for antenna in range(samples.shape[1]):
        write_sigmf(folder / f"rx{antenna}", samples[:, [antenna]])
    streams = [{"name": f"rx{antenna}", "hash": ""} for antenna in range(samples.shape[1])]
    path = folder / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    return path


def wav(samples, type="ci16", form="plain", rate=2_000_000, channels=None):
    def chunk(name, body, size=None):
        return name + struct.pack("<I", len(body) if size is None else size) + body

    data, bits = as_bytes(samples, type), int(type[2:])
    code, channels = 3 if type[1] == "f" else 1, channels or 2 * samples.shape[1]
    fields = struct.pack("<HIIHH", channels, rate, 0, channels * bits // 8 % 65536, bits)
    before = chunk(b"fmt ", struct.pack("<H", code) + fields)
    if form == "extensible":
        before = chunk(b"fmt ", b"\xfe\xff" + fields + struct.pack("<HHIH14x", 22, bits, 0, code))
    if form == "rf64":
        before = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 0, 0)) + before
    size = {"unfilled": 0, "wrapped": 96, "rf64": 2**32 - 1, "streamed": 2**32 - 1}.get(form)
    after = b""
    if form in ("chunks", "rf64"):
        before, after = before + chunk(b"auxi", bytes(165)) + b"\0", chunk(b"LIST", bytes(40))
    body = b"WAVE" + before + chunk(b"data", data, size) + after
    return chunk(b"RF64" if form == "rf64" else b"RIFF", body, size)


def meta_header(size, item=16, seconds=0.0, code=5, rate=1e6, link=b"\x09"):
    """As the File Meta Sink. Its dictionaries are linked by 7 up to version 3.8, and then by 9."""
    fields = {
        "strt": struct.pack(">BQ", 11, 150),
        "bytes": struct.pack(">BQ", 11, size),
        "rx_rate": struct.pack(">Bd", 4, rate),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000, 4, seconds),
        "cplx": b"\0",
        "type": struct.pack(">Bi", 3, code),
        "size": struct.pack(">Bi", 3, item),
        "version": struct.pack(">Bi", 3, 0),
    }
    entries = (
        link + struct.pack(">BBH", 7, 2, len(name)) + name.encode() + value
        for name, value in fields.items()
    )
    return b"".join(entries) + b"\6" + b"\6"


def sdriq(samples, bits=24, rate=2_000_000):
    header = struct.pack("<IQQII", rate, 915_000_000, 1_700_000_000_000, bits, 0)
    values = np.ascontiguousarray(samples, complex).view(float) * 2 ** (bits - 1)
    data = values.round().astype("<i2" if bits == 16 else "<i4").tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + data
