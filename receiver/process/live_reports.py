"""The controller's reports, as they reach a running receiver."""

import time
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.phy.training import training_design
from irs_link.transport.messages import Played, SurfaceReport, Switched
from irs_link.transport.node import Node
from irs_link.transport.wire import Message, unpack_phases
from receiver.surface_reports import (
    Command,
    SurfaceReports,
    SurfaceState,
    as_annotation,
    command_as_annotation,
)
from receiver.sync.interface import Body, Head

if TYPE_CHECKING:
    from irs_link.sample_io.sigmf_writer import SigmfWriter

_PATIENCE_SECONDS = 0.05
_REMEMBERED = 64
_WILD = 1e100


class ControllerReports:
    """For a real surface, which reports when each state really took hold."""

    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._node, self._layout = node, FrameLayout(config)
        self._design, self._step = training_design(config), config.waveform.samples_per_symbol
        self._played: dict[int, list[tuple[int, int]]] = {}
        self._states: dict[int, tuple[int, Complex]] = {}
        self._commands: deque[Command] = deque(maxlen=_REMEMBERED)

    def poll(self, wait: bool = False) -> None:
        while (message := self._node.receive(wait)) is not None:
            wait = False
            self._take(message)
            for reports in (self._played, self._states):
                if len(reports) > _REMEMBERED:
                    del reports[next(iter(reports))]

    def commands(self, first: int, end: int) -> list[Command]:
        self.poll()
        return [self._commands.popleft() for _ in range(len(self._commands))]

    def report_on(self, segment: Head | Body) -> SurfaceState | None:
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
        return SurfaceState(windows=windows.tolist()) if usable else None

    def _take(self, message: Message) -> None:
        match message.header:
            case header if header.epoch != self._node.epoch:
                self._node.dropped["other_epoch"] += 1
            case Played() as played:
                self._played[played.frame] = played.spans
            case Switched(sample=sample):
                phases = unpack_phases(message.payload, len(message.payload) // 16)
                if np.abs(phases).max() < _WILD:
                    self._commands.append(Command(sample, phases))
                else:
                    self._node.dropped["malformed"] += 1
            case SurfaceReport() as report:
                phases = unpack_phases(message.payload, len(message.payload) // 16)
                self._states[report.turn - 1] = (report.phases_from, phases)

    def _state_during(self, frame: int) -> SurfaceState | None:
        """The newest state, if it took hold before the blocks began."""
        earlier = [state for number, state in self._states.items() if number <= frame]
        if not earlier or earlier[-1][0] > self._layout.blocks_start(frame) * self._step:
            return None
        return SurfaceState(phases=earlier[-1][1])


class RecordingReports:
    """Passes reports on, and writes each into a recording."""

    def __init__(self, reports: SurfaceReports, writer: "SigmfWriter") -> None:
        self._reports, self._writer = reports, writer

    def report_on(self, segment: Head | Body) -> SurfaceState | None:
        state = self._reports.report_on(segment)
        if state is not None:
            self._writer.annotate(segment.position, as_annotation(segment, state))
        return state

    def commands(self, first: int, end: int) -> list[Command]:
        commands: list[Command] = self._reports.commands(first, end)  # type: ignore[attr-defined]
        for command in commands:
            self._writer.annotate(min(command.sample, end), command_as_annotation(command))
        return commands
