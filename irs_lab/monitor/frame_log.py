"""One line for each frame, as CSV or JSON Lines."""

import csv
import json
from pathlib import Path

import numpy as np

from irs_link import InputError
from irs_link.transport.records import Records

LOG_VERSION = 1


class FrameLog:
    """The name's ending chooses the form. An unknown figure is empty or null."""

    def __init__(self, path: Path) -> None:
        self._path, self._as_csv = path, path.suffix.lower() == ".csv"
        if not self._as_csv and path.suffix.lower() not in (".jsonl", ".ndjson"):
            raise InputError(f"--log {path} must end in .csv or .jsonl")
        try:
            self._file = path.open("x", newline="", encoding="utf-8")
        except OSError as error:
            raise InputError(f"--log {path}: {error.strerror}") from None
        self._headed = False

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
        lines = zip(
            *(np.ma.masked_invalid(column).tolist() for column in columns.values()), strict=True
        )
        try:
            if self._as_csv:
                csv.writer(self._file).writerows([*([] if self._headed else [columns]), *lines])
            else:
                self._file.writelines(
                    json.dumps(dict(zip(columns, line, strict=True))) + "\n" for line in lines
                )
            self._file.flush()
        except OSError as error:
            raise InputError(f"--log {self._path}: {error.strerror}") from None
        self._headed = True

    def close(self) -> None:
        self._file.close()
        if not self._headed:  # so that the command can be run again
            self._path.unlink(missing_ok=True)
