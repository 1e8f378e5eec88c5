"""Per-frame records for observers, sent in batches so that watching costs the link little."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_link.arrays import Integers
from irs_link.config import LinkConfig
from irs_link.transport.messages import Envelope, Index
from irs_link.transport.node import Node

Records = NDArray[np.void]

CODED_COUNTS = (
    "good_bits",
    "codewords",
    "codeword_errors",
    "repeats",
    "channel_bits",
    "channel_errors",
)
"""What `Counts`, a frame's record and `CodedFrame` all have, on a coded link."""
_BATCH_SECONDS = 0.1
_BATCH_BYTES = 1 << 20
_FEWEST_RECORDED, _MOST_RECORDED, _RECORDED_VALUES = 4, 32, 1 << 15


def recorded_subcarriers(config: LinkConfig) -> Integers:
    """The S of OFDM's F data subcarriers on which a record has R. All would be too large."""
    entries = config.arrays.bs_antennas * config.arrays.ue_antennas * config.elements
    most = min(_MOST_RECORDED, config.data_subcarriers)
    count = min(max(_RECORDED_VALUES // entries, _FEWEST_RECORDED), most)
    return (2 * np.arange(count) + 1) * config.data_subcarriers // (2 * count)


class Batch(Envelope, kw_only=True):
    """`count` packed records of the type that `record_type` gives."""

    count: Index
    direct_energies: tuple[float, ...] = ()
    """‖D‖² of the direct path, for each record. Empty if there is none."""

    def records(self, payload: memoryview, config: LinkConfig) -> Records:
        """The records, each with its `direct_energy` as one more field."""
        packed = np.frombuffer(payload, self.record_type(config))
        records = np.zeros(len(packed), self.read_type(config))
        records[list(packed.dtype.names or ())] = packed
        if len(self.direct_energies) == len(records):
            records["direct_energy"] = self.direct_energies
        return records

    @classmethod
    def read_type(cls, config: LinkConfig) -> np.dtype[np.void]:
        return np.dtype([*cls.record_type(config).descr, ("direct_energy", "<f8")])

    @classmethod
    def record_type(cls, config: LinkConfig) -> np.dtype[np.void]:
        m, q = config.arrays.bs_antennas, config.arrays.ue_antennas
        band = (len(recorded_subcarriers(config)),) * len(config.band_shape)
        shared = [
            ("frame", "<i8"),
            ("cascaded", "<c8", (*band, m, q, config.elements)),
            ("channel", "<c8", (config.blocks, m, q)),
        ]
        return np.dtype(shared + cls.own_fields(config))

    @classmethod
    def own_fields(cls, config: LinkConfig) -> list[Any]:
        return []

    def payload_bytes(self, config: LinkConfig) -> int:
        return self.count * self.record_type(config).itemsize


class TruthBatch(Batch, kw_only=True):
    """The emulator's true R and W. The receiver never subscribes to it."""

    topic = b"truth"

    @classmethod
    def own_fields(cls, config: LinkConfig) -> list[Any]:
        return [("capacity", "<f4")] * config.coded  # bits a symbol; NaN if the noise is unknown


class FrameBatch(Batch, kw_only=True):
    """The receiver's estimates of R and W, and how each frame went."""

    topic = b"frames"

    @classmethod
    def own_fields(cls, config: LinkConfig) -> list[Any]:
        streams = config.arrays.ue_antennas
        return [
            ("trained", "?"),
            ("quality", "<f4", (config.blocks, 3)),  # validity, noise variance, EVM
            *[(name, "<i8") for name in ("blocks_lost", "bits", "bit_errors", "unchecked_bits")],
            *[(name, "<f8") for name in ("expected_errors", "time", "latency")],
            *[(name, "<i8") for name in CODED_COUNTS if config.coded],
            *[("depths", "u1", (streams,)), ("backoffs", "u1", (streams,)), ("code_rate", "<f4")]
            * config.coded,
        ]


class BatchWriter:
    """Collects records, and publishes them when they are many or old."""

    def __init__(self, node: Node, config: LinkConfig, kind: type[Batch]) -> None:
        self._node, self._kind, self._type = node, kind, kind.record_type(config)
        self._capacity = max(1, _BATCH_BYTES // self._type.itemsize)
        self._records: list[tuple[Any, ...]] = []
        self._direct: list[float] = []
        self._epoch, self._deadline = 0, 0.0

    def add(self, epoch: int, record: tuple[Any, ...], direct_energy: float = 0.0) -> None:
        """Append one record, with its fields in the order of the record type. It is not copied."""
        if epoch != self._epoch or len(self._records) == self._capacity:
            self.flush()
        self._epoch = epoch
        self._records.append(record)
        self._direct.append(direct_energy if math.isfinite(direct_energy) else 0.0)

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._deadline:
            self.flush()

    def flush(self) -> None:
        if self._records:
            with np.errstate(over="ignore"):  # wild samples give estimates beyond single precision
                packed = np.array(self._records, self._type)
            direct = tuple(self._direct) if any(self._direct) else ()
            header = self._kind(epoch=self._epoch, count=len(packed), direct_energies=direct)
            self._node.publish(header, packed.tobytes())
        self._records, self._direct = [], []
        self._deadline = time.monotonic() + _BATCH_SECONDS
