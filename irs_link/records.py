"""Per-frame records for observers, sent in batches so that watching costs the link little."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_link.config import LinkConfig
from irs_link.messages import Envelope, Index
from irs_link.node import Node

Records = NDArray[np.void]

_BATCH_SECONDS = 0.05
_BATCH_BYTES = 1 << 20


class Batch(Envelope, kw_only=True):
    """`count` packed records of the type that `record_type` gives."""

    count: Index

    @classmethod
    def record_type(cls, config: LinkConfig) -> np.dtype[np.void]:
        m, q = config.arrays.bs_antennas, config.arrays.ue_antennas
        shared = [
            ("frame", "<i8"),
            ("cascaded", "<c8", (m, q, config.elements)),
            ("channel", "<c8", (config.frame.blocks, m, q)),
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


class FrameBatch(Batch, kw_only=True):
    """The receiver's estimates of R and W, and how each frame went."""

    topic = b"frames"

    @classmethod
    def own_fields(cls, config: LinkConfig) -> list[Any]:
        return [
            ("trained", "?"),
            ("quality", "<f4", (config.frame.blocks, 3)),  # validity, noise variance, EVM
            *[(name, "<i8") for name in ("blocks_lost", "bits", "bit_errors", "unchecked_bits")],
            *[(name, "<f8") for name in ("expected_errors", "time", "latency")],
        ]


class BatchWriter:
    """Collects records in a buffer made once, and publishes it when it is full or old."""

    def __init__(self, node: Node, config: LinkConfig, kind: type[Batch]) -> None:
        record = kind.record_type(config)
        self._node, self._kind = node, kind
        self._buffer = np.zeros(max(1, _BATCH_BYTES // record.itemsize), record)
        self._count = self._epoch = 0
        self._deadline = 0.0

    def add(self, epoch: int, record: tuple[Any, ...]) -> None:
        """Append one record, with its fields in the order of the record type."""
        if epoch != self._epoch or self._count == len(self._buffer):
            self.flush()
        self._epoch = epoch
        with np.errstate(over="ignore"):  # wild samples give estimates beyond single precision
            self._buffer[self._count] = record
        self._count += 1

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._deadline:
            self.flush()

    def flush(self) -> None:
        if self._count:
            header = self._kind(epoch=self._epoch, count=self._count)
            self._node.publish(header, self._buffer[: self._count].tobytes())
        self._count = 0
        self._deadline = time.monotonic() + _BATCH_SECONDS
