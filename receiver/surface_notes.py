"""What the receiver is told of the surface, and how that is kept in a recording."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import msgspec
import numpy as np

from irs_link import InputError
from irs_link.arrays import Complex
from receiver.sync.segments import Body, Head


class SurfaceNote(msgspec.Struct):
    """A report on one segment. For a head it means that the patterns were played."""

    windows: list[tuple[int, int]] | None = None
    """When each pattern held, as `Receiver.train` takes it; None if exactly on time."""
    phases: Complex | None = None
    """The state during the blocks."""


class SurfaceNotes(Protocol):
    def note_on(self, segment: Head | Body) -> SurfaceNote | None:
        """None if the surface's state is unknown."""


def as_annotation(segment: Head | Body, note: SurfaceNote) -> dict[str, Any]:
    """The fields of a SigMF annotation."""
    fields: dict[str, Any] = {
        "core:label": _label(segment),
        "irs_link:frame": segment.frame,
    }
    if note.windows is not None:
        fields["irs_link:windows"] = note.windows
    if note.phases is not None:
        fields["irs_link:phases"] = note.phases.view(float).tolist()
    return fields


def _label(segment: Head | Body) -> str:
    return "training" if isinstance(segment, Head) else "blocks"


class RecordedNotes:
    """Gives a replay the notes that the live receiver had."""

    def __init__(self, annotations: Iterable[Mapping[str, Any]]) -> None:
        self._notes: dict[tuple[str, int], deque[SurfaceNote]] = defaultdict(deque)
        try:
            for fields in annotations:
                if "irs_link:frame" in fields:
                    pairs = fields.get("irs_link:phases")
                    phases = None if pairs is None else np.array(pairs, float).view(complex)
                    note = SurfaceNote(fields.get("irs_link:windows"), phases)
                    self._notes[fields["core:label"], fields["irs_link:frame"]].append(note)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"an irs_link annotation is damaged: {error!r}") from None

    def note_on(self, segment: Head | Body) -> SurfaceNote | None:
        notes = self._notes.get((_label(segment), segment.frame))
        return notes.popleft() if notes else None
