"""Keeps each frame's estimates, and writes them as a file that `channel.file` replays."""

import json
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from irs_link import LinkConfig
from irs_link.config.settings import USUAL_SYMBOL_RATE
from irs_link.files import replacing
from irs_link.phy.ofdm.grid import Grid
from irs_link.sample_io.recorded_keys import keys_to_record
from receiver.stream import DecodedFrame
from receiver.surface_reports import Command, SurfaceReports, SurfaceState
from receiver.sync.interface import Body, Head

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
# Small enough to be written in the moment that `loopback` gives its processes to stop.
MOST_BYTES = 64 << 20
_REMEMBERED_REPORTS = 8


class ChannelSaver:
    """Stands between the receiver and its `reports`, to learn each frame's precoder."""

    def __init__(self, config: LinkConfig, path: Path, reports: SurfaceReports) -> None:
        self._config, self._path, self._reports = config, path, reports
        self._states: dict[int, SurfaceState | None] = {}
        m, q, n = config.arrays.bs_antennas, config.arrays.ue_antennas, config.elements
        blocks = config.blocks
        band = config.band_shape
        trained = [
            ("trained_frame", "i8"),
            ("R", "c8", (*band, m, q, n)),
            ("D", "c8", (*band, m, q)),
        ]
        decoded = [("frame", "i8"), ("W", "c8", (blocks, m, q)), ("valid", "?", (blocks,))]
        applied = [("phases", "c8", (n,)), ("precoder", "c8", config.precoder_shape)]
        # Memory is taken only as the rows are filled.
        self._trainings, self._frames = (
            np.zeros(MOST_BYTES // kind.itemsize + 1, kind)
            for kind in (np.dtype(trained), np.dtype([*decoded, *applied]))
        )
        self._training_count = self._frame_count = 0
        self._full, self._savemat = False, None
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat  # slow to load, and the end of a run has little time

            self._savemat = savemat

    def report_on(self, segment: Head | Body) -> SurfaceState | None:
        state = self._reports.report_on(segment)
        if isinstance(segment, Body):
            self._states[segment.frame] = state
            if len(self._states) > _REMEMBERED_REPORTS:
                del self._states[next(iter(self._states))]
        return state

    def commands(self, first: int, end: int) -> list[Command]:
        commands: list[Command] = self._reports.commands(first, end)  # type: ignore[attr-defined]
        return commands

    def add(self, decoded: DecodedFrame) -> None:
        if self._full:
            return
        estimate, found, state = decoded.estimate, decoded.found, self._states.get(decoded.frame)
        if decoded.trained:
            parts = estimate.wide or estimate
            direct = 0 if parts.direct is None else parts.direct
            self._trainings[self._training_count] = decoded.frame, parts.cascaded, direct
            self._training_count += 1
        applied: tuple[Any, Any] = np.nan, np.nan
        if state is not None and state.phases is not None:
            precoder = estimate.feedback.precoder if state.precoder is None else state.precoder
            streams = self._config.arrays.ue_antennas
            applied = state.phases, np.eye(streams) if precoder is None else precoder
        self._frames[self._frame_count] = decoded.frame, found.channel, found.valid, *applied
        self._frame_count += 1
        self._full = sum(table.nbytes for table in self._tables()) >= MOST_BYTES
        if self._full:
            log.warning(
                "--save-channels has reached its %d MiB; frames after %d are left out",
                MOST_BYTES >> 20,
                decoded.frame,
            )

    def close(self) -> None:
        if not self._frame_count:
            log.warning("no frame was decoded, so %s is not written", self._path)
            return
        if not self._training_count:
            log.warning("no frame was trained, so %s has no channel to replay", self._path)
        arrays: dict[str, Any] = {
            name: table[name] for table in self._tables() for name in table.dtype.names
        }
        if not arrays["D"].any():
            del arrays["D"]
        arrays |= {
            "format_version": FORMAT_VERSION,
            "holds_through_frame": 1,
            "config": json.dumps(keys_to_record(self._config)),
        }
        if self._config.band_shape:
            rate = self._config.waveform.symbol_rate or USUAL_SYMBOL_RATE
            arrays["frequencies"] = Grid(self._config).frequencies * rate
        with replacing(self._free_path()) as draft:
            if self._savemat is None:
                with draft.open("wb") as file:
                    np.savez(file, **arrays)
            else:
                # MATLAB rounds whatever is computed from an integer, such as a frame's time.
                arrays |= {name: arrays[name].astype(float) for name in ("frame", "trained_frame")}
                self._savemat(str(draft), arrays, appendmat=False, oned_as="column")

    def _tables(self) -> tuple[Any, Any]:
        return self._trainings[: self._training_count], self._frames[: self._frame_count]

    def _free_path(self) -> Path:
        """Another run may have taken the name meanwhile, and neither measurement may be lost."""
        if not os.path.lexists(self._path):
            return self._path
        other = self._path.with_stem(f"{self._path.stem}-{os.getpid()}")
        log.warning("%s has appeared during the run, so the channels go to %s", self._path, other)
        return other
