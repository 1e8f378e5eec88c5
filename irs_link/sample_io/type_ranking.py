"""Tells a sample type from the bytes: the right one describes them in the fewest bits."""

import math
from pathlib import Path

import numpy as np

from irs_link.sample_io.sample_types import SampleType

_USUAL = [SampleType.named(name) for name in ("cf32", "ci16", "cu8", "ci8", "cf64")]
_PROBES, _PROBE_BYTES = 64, 4096


def rank_types(path: Path) -> list[SampleType]:
    """The usual types, likeliest first."""
    size, data = path.stat().st_size, b""
    with path.open("rb") as file:
        for start in range(0, size, max(size // _PROBES // 16 * 16, _PROBE_BYTES)):
            file.seek(start)
            data += file.read(_PROBE_BYTES)
    words = np.frombuffer(data, np.uint64, len(data) // 8)
    data = words[words != 0].tobytes()  # silence looks the same in all
    return sorted(_USUAL, key=lambda type: _bits_a_byte(type, data)) if data else _USUAL


def _bits_a_byte(type: SampleType, data: bytes) -> float:
    """If the numbers are coded as Gaussian noise, each to the precision that it has."""
    with np.errstate(all="ignore"):
        stored = type.numbers(data)
        finite = np.isfinite(stored)
        if finite.mean() < 0.9:
            return math.inf
        stored = stored[finite]
        spread = float(stored.astype(float).std())
        if type.kind != "f":
            return math.log2(4.13 * max(spread, 0.25)) / (type.bits / 8)
        if not 1e-15 < spread < 1e15:
            return math.inf
        steps = np.spacing(np.maximum(np.abs(stored), spread / 256)).astype(float)
        return float(np.log2(4.13 * spread / steps).mean()) / (type.bits / 8)
