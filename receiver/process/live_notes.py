"""The controller's reports, as they reach a running receiver."""

import time
from typing import TYPE_CHECKING

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.phy.training import training_design
from irs_link.transport.messages import Played, SurfaceReport
from irs_link.transport.node import Node
from irs_link.transport.wire import Packet, unpack_phases
from receiver.surface_notes import SurfaceNote, SurfaceNotes, as_annotation
from receiver.sync.segments import Body, Head

if TYPE_CHECKING:
    from irs_link.sample_io.sigmf_writer import SigmfWriter

_PATIENCE_SECONDS = 0.05
_REMEMBERED = 64


class TurnNotes:
    """For the emulated link, where one report covers a whole turn."""

    def __init__(self) -> None:
        self.turn = -1
        self.phases: Complex | None = None

    def note_on(self, segment: Head | Body) -> SurfaceNote | None:
        if self.phases is None or segment.frame + isinstance(segment, Body) != self.turn:
            return None
        return SurfaceNote(phases=self.phases) if isinstance(segment, Body) else SurfaceNote()


class ControllerNotes:
    """For a real surface, which reports when each state really took hold."""

    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._node, self._layout = node, FrameLayout(config)
        self._design, self._step = training_design(config), config.waveform.samples_per_symbol
        self._played: dict[int, list[tuple[int, int]]] = {}
        self._states: dict[int, tuple[int, Complex]] = {}

    def poll(self, wait: bool = False) -> None:
        while (packet := self._node.receive(wait)) is not None:
            wait = False
            match packet:
                case Packet(header, _) if header.epoch != self._node.epoch:
                    self._node.dropped["other_epoch"] += 1
                case Packet(Played() as played, _):
                    self._played[played.frame] = played.spans
                case Packet(SurfaceReport() as report, payload):
                    phases = unpack_phases(payload, len(payload) // 16)
                    self._states[report.turn - 1] = (report.phases_from, phases)
            for reports in (self._played, self._states):
                if len(reports) > _REMEMBERED:
                    del reports[next(iter(reports))]

    def note_on(self, segment: Head | Body) -> SurfaceNote | None:
        self.poll()
        if isinstance(segment, Body):
            return self._state_during(segment.frame)
        deadline = time.monotonic() + _PATIENCE_SECONDS * self._node.hears("controller")
        while segment.frame not in self._played and time.monotonic() < deadline:
            self.poll(wait=True)
        design, spans = self._design, self._played.pop(segment.frame, None)
        if spans is None or len(spans) != len(design.slot_patterns):
            return None
        start = self._layout.training_start(segment.frame)
        windows = (np.array(spans) // self._step - start).clip(0, design.symbols)
        usable = np.diff(windows).min() >= design.streams
        return SurfaceNote(windows=windows.tolist()) if usable else None

    def _state_during(self, frame: int) -> SurfaceNote | None:
        """The newest state, if it took hold before the blocks began."""
        earlier = [state for number, state in self._states.items() if number <= frame]
        if not earlier or earlier[-1][0] > self._layout.blocks_start(frame) * self._step:
            return None
        return SurfaceNote(phases=earlier[-1][1])


class RecordingNotes:
    """Passes notes on, and writes each into a recording."""

    def __init__(self, notes: SurfaceNotes, writer: "SigmfWriter") -> None:
        self._notes, self._writer = notes, writer

    def note_on(self, segment: Head | Body) -> SurfaceNote | None:
        note = self._notes.note_on(segment)
        if note is not None:
            self._writer.annotate(segment.position, as_annotation(segment, note))
        return note
