"""What the receiver is told of the surface, and how that is kept in a recording."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np

from irs_link import InputError
from irs_link.arrays import Complex
from receiver.sync.interface import Body, Head

LATEST_TURNS = 8
"""A channel with delay may hand the receiver a turn's samples up to this many turns later."""
LATE_HEADS = (
    "trainings arrive after their frame's blocks have left, so the surface is steered by the frame "
    "before; raise waveform.turnaround_symbols to cover the channel's delay"
)


class SurfaceState(msgspec.Struct):
    """A report on one segment. For a head it means that the patterns were played."""

    windows: list[tuple[int, int]] | None = None
    """When each pattern held, as `Receiver.train` takes it; None if exactly on time."""
    phases: Complex | None = None
    """The state during the blocks; None if it was the one asked for."""
    precoder: Complex | None = None
    """The one that was chosen with those phases; None if it was this frame's own."""


class Command(NamedTuple):
    """A slow surface was sent these (N,) phases when the receiver's count was at `sample`."""

    sample: int
    phases: Complex


class SurfaceReports(Protocol):
    """One for a slow surface also has `commands(first, end)`, which gives the new `Command`s
    before each chunk of samples."""

    def report_on(self, segment: Head | Body) -> SurfaceState | None:
        """None if the surface's state is unknown."""


class AsCommanded:
    """A surface that plays every training on time, and takes every feedback."""

    def report_on(self, segment: Head | Body) -> SurfaceState | None:
        return SurfaceState()


def reporter(reports: SurfaceReports | None) -> Callable[[Head | Body], SurfaceState | None]:
    """Its `report_on`, which programs for the first release call `note_on`."""
    return getattr(reports, "note_on", None) or (reports or AsCommanded()).report_on


class TurnReports:
    """For the emulated link, where one report covers a whole turn."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.turn = -1
        self.phases: Complex | None = None
        self.precoder: Complex | None = None
        self._commanded: Complex | None = None
        self._earlier: dict[int, tuple[Complex | None, Complex | None]] = {}

    def add(self, turn: int, phases: Complex | None, precoder: Complex | None = None) -> None:
        """Before the turn's samples. `phases` is None if the controller said nothing."""
        self._earlier[self.turn] = self.phases, self.precoder
        if len(self._earlier) > LATEST_TURNS:
            del self._earlier[next(iter(self._earlier))]
        self.turn, self.phases, self.precoder = turn, phases, precoder

    def commands(self, first: int, end: int) -> list[Command]:
        """The emulator commands the surface as a turn starts."""
        if self.phases is None or np.array_equal(self.phases, self._commanded):  # type: ignore[arg-type]
            return []
        self._commanded = self.phases
        return [Command(first, self.phases)]

    def report_on(self, segment: Head | Body) -> SurfaceState | None:
        turn, phases, precoder = (
            segment.frame + isinstance(segment, Body),
            self.phases,
            self.precoder,
        )
        if turn != self.turn:
            phases, precoder = self._earlier.get(turn, (None, None))
        if phases is None:
            return None
        return SurfaceState(None, phases, precoder) if turn > segment.frame else SurfaceState()


def as_annotation(segment: Head | Body, state: SurfaceState) -> dict[str, Any]:
    """The fields of a SigMF annotation."""
    fields: dict[str, Any] = {"core:label": _label(segment), "irs_link:frame": segment.frame}
    if state.windows is not None:
        fields["irs_link:windows"] = state.windows
    for name, values in (("phases", state.phases), ("precoder", state.precoder)):
        if values is not None:
            fields[f"irs_link:{name}"] = values.view(float).tolist()
    return fields


def command_as_annotation(command: Command) -> dict[str, Any]:
    return {
        "core:label": "switch",
        "irs_link:commanded": command.sample,
        "irs_link:phases": command.phases.view(float).tolist(),
    }


def _label(segment: Head | Body) -> str:
    return "training" if isinstance(segment, Head) else "blocks"


class RecordedReports:
    """Gives a replay the reports that the live receiver had."""

    def __init__(self, annotations: Iterable[Mapping[str, Any]]) -> None:
        self._states: dict[tuple[str, int], deque[SurfaceState]] = defaultdict(deque)
        self._commands: deque[Command] = deque()
        try:
            for fields in annotations:
                if "irs_link:commanded" in fields:
                    sent = np.array(fields["irs_link:phases"], float).view(complex)
                    self._commands.append(Command(int(fields["irs_link:commanded"]), sent))
                if "irs_link:frame" in fields:
                    phases, precoder = (
                        None if pairs is None else np.array(pairs, float).view(complex)
                        for pairs in map(fields.get, ("irs_link:phases", "irs_link:precoder"))
                    )
                    state = SurfaceState(fields.get("irs_link:windows"), phases, precoder)
                    self._states[fields["core:label"], fields["irs_link:frame"]].append(state)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"an irs_link annotation is damaged: {error!r}") from None

    def commands(self, first: int, end: int) -> list[Command]:
        due = []
        while self._commands and self._commands[0].sample < end:
            due.append(self._commands.popleft())
        return due

    def report_on(self, segment: Head | Body) -> SurfaceState | None:
        states = self._states.get((_label(segment), segment.frame))
        return states.popleft() if states else None
