"""Writes SigMF recordings that stay readable however the writer ends.

The metadata is written first. Captures and annotations that come later go to a journal, one JSON
object a line, which a clean close folds into the metadata.
"""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from sigmf import SigMFFile

from irs_link import InputError, LinkConfig, __version__
from irs_link.arrays import Complex
from irs_link.files import replace_text, writing
from irs_link.sample_io.recorded_keys import keys_to_record
from irs_link.sample_io.sigmf_names import RECORDING_VERSION, RecordingNames, read_journal


class SigmfWriter:
    """One interleaved `cf32_le` recording. It never replaces an existing one."""

    def __init__(
        self, path: Path, config: LinkConfig, channels: int, sample_rate: float | None = None
    ) -> None:
        if path.is_dir():
            raise InputError(
                f"{path} is a folder; name the recording, as in {path / 'run.sigmf-meta'}"
            )
        self._names = names = RecordingNames.of(path)
        self._fields: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:num_channels": channels,
            "core:recorder": f"irs-link {__version__}",
            "core:extensions": [{"name": "irs_link", "version": "1.0.0", "optional": True}],
            "irs_link:format_version": RECORDING_VERSION,
            "irs_link:config": keys_to_record(config),
        }
        if config.waveform.symbol_rate is not None:
            nominal = config.waveform.symbol_rate * config.waveform.samples_per_symbol
            self._fields["core:sample_rate"] = sample_rate or nominal
        frequency = config.radio.frequency_hz
        self._tuning = {} if frequency is None else {"core:frequency": frequency}
        self.written = 0
        self._next, self._failed = 0, False
        for existing in (names.meta, names.data):
            if existing.exists():
                raise InputError(f"{existing} exists; remove it, or choose another name")
        self._write_metadata([])
        with self._reporting(names.data):
            self._data = names.data.open("xb", buffering=0)
        with self._reporting(names.journal):
            self._journal = names.journal.open("wb", buffering=0)

    def write(self, samples: Complex, first: int | None = None) -> int:
        """Append (T, channels) samples. A `first` that does not follow on starts a new capture."""
        if first is not None and first != self._next:
            self._note("captures", {"core:global_index": first, **self._tuning}, self.written)
            self._next = first
        self._append(self._data, samples.astype("<c8", order="C", copy=False).tobytes())
        self.written += len(samples)
        self._next += len(samples)
        return len(samples)

    def annotate(self, position: int, fields: Mapping[str, Any]) -> None:
        """Add an annotation at a recent `position` in the stream."""
        self._note("annotations", fields, max(self.written - (self._next - position), 0))

    def close(self) -> None:
        if self._data.closed:
            return
        # On a full disk the journal stays, and readers take it from there.
        with suppress(InputError) if self._failed else nullcontext():
            for file in (self._data, self._journal):
                with self._reporting(file.name):
                    file.close()
            self._write_metadata(read_journal(self._names.journal))
            self._names.journal.unlink()

    def _note(self, section: str, fields: Mapping[str, Any], start: int) -> None:
        line = json.dumps([section, {"core:sample_start": start, **fields}]) + "\n"
        self._append(self._journal, line.encode())

    def _append(self, file: io.FileIO, data: bytes) -> None:
        rest = memoryview(data)
        with self._reporting(file.name):
            while rest:
                rest = rest[file.write(rest) :]

    def _write_metadata(self, notes: list[tuple[str, dict[str, Any]]]) -> None:
        recording = SigMFFile(global_info=self._fields)
        recording.add_capture(0, {"core:global_index": 0, **self._tuning})
        for section, fields in notes:
            if section == "captures":
                recording.add_capture(fields["core:sample_start"], fields)
        # The package sorts after every addition, which is too slow for a long recording.
        annotations = [fields for section, fields in notes if section == "annotations"]
        annotations.sort(key=lambda fields: fields["core:sample_start"])
        metadata = recording.ordered_metadata() | {"annotations": annotations}
        replace_text(self._names.meta, json.dumps(metadata) + "\n")

    @contextmanager
    def _reporting(self, path: str | Path) -> Iterator[None]:
        try:
            with writing(path, f"the {self.written:,} samples so far can be read"):
                yield
        except InputError:
            self._failed = True  # closing may fail too, and must not hide this
            raise
