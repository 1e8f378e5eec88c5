"""One line for each frame, as CSV or JSON Lines."""

import csv
import io
import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from irs_lab.monitor.frame_metrics import is_coded
from irs_link import InputError
from irs_link.files import writing
from irs_link.transport.records import CODED_COUNTS, Records

LOG_VERSION = 1


class FrameLog:
    """The name's ending chooses the form. An unknown figure is empty or null."""

    def __init__(self, path: Path) -> None:
        self._path, self._as_csv = path, path.suffix.lower() == ".csv"
        if not self._as_csv and path.suffix.lower() not in (".jsonl", ".ndjson"):
            raise InputError(f"--log {path} must end in .csv or .jsonl")
        with writing(f"--log {path}"):
            self._file = path.open("xb", buffering=0)
        self._size = 0
        self._heading: list[str] = []

    def add(self, rows: Records) -> None:
        with np.errstate(all="ignore"):
            columns = {
                "format_version": np.full(len(rows), LOG_VERSION),
                **{name: rows[name] for name in ("time", "frame", "blocks", "blocks_lost", "bits")},
                "bit_errors": np.ma.masked_where(rows["unchecked_bits"] > 0, rows["bit_errors"]),
                "ber_estimate": rows["expected_errors"] / rows["unchecked_bits"],
                "snr_db": 10 * np.log10(rows["signal_power"] / rows["noise_power"]),
                "irs_gain_db": 10 * np.log10(rows["steered_power"] / rows["random_phase_power"]),
                "evm": rows["evm"],
                "nmse_cascaded_db": 10 * np.log10(rows["nmse_cascaded"]),
                "nmse_channel_db": 10 * np.log10(rows["nmse_channel"]),
                "latency_ms": 1000 * rows["latency"],
            }
            if is_coded(rows):
                columns |= {
                    **{name: rows[name] for name in CODED_COUNTS},
                    "goodput_bits_per_symbol": rows["goodput"],
                    "capacity_bits_per_symbol": rows["capacity"],
                    "codeword_error_rate": rows["codeword_errors"] / rows["codewords"],
                    "ber_before_decoding": rows["channel_errors"] / rows["channel_bits"],
                    "ber": rows["bit_errors"] / rows["bits"],
                }
        values = {name: np.ma.masked_invalid(column).tolist() for name, column in columns.items()}
        if is_coded(rows):
            values["scheme"] = rows["scheme"].tolist()
        if self._as_csv:  # its columns must stay, even if another kind of link follows
            self._heading = self._heading or list(values)
            values = {name: values.get(name, [None] * len(rows)) for name in self._heading}
        lines = zip(*values.values(), strict=True)
        text = io.StringIO()
        if self._as_csv:
            csv.writer(text).writerows([*([] if self._size else [values]), *lines])
        else:
            text.writelines(
                json.dumps(dict(zip(values, line, strict=True))) + "\n" for line in lines
            )
        with writing(f"--log {self._path}"):
            self._append(text.getvalue().encode())

    def close(self) -> None:
        with writing(f"--log {self._path}"):
            self._file.close()
            if not self._size:  # so that the command can be run again
                self._path.unlink(missing_ok=True)

    def _append(self, lines: bytes) -> None:
        """If the disk fills up, the file ends with the last line that fitted whole."""
        written = 0
        try:
            while written < len(lines):
                written += self._file.write(lines[written:])
        except OSError:
            written = lines.rfind(b"\n", 0, written) + 1
            with suppress(OSError):
                self._file.truncate(self._file.seek(self._size + written))
            raise
        finally:
            self._size += written
