"""The whole receiver on a stream of samples, with no I/O of its own."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.compile_notice import announce_compilation
from irs_link.surface.grouping import Grouping
from receiver.receiver import Receiver
from receiver.results import Detection, Estimate
from receiver.surface_notes import SurfaceNote, SurfaceNotes
from receiver.sync.segments import Body, Framer, Head
from receiver.sync.symbol_framer import SymbolFramer


class Answer(msgspec.Struct):
    """The feedback for a frame's blocks."""

    frame: int
    feedback: Feedback


class DecodedFrame(NamedTuple):
    frame: int
    found: Detection
    estimate: Estimate
    trained: bool
    """Whether `estimate` comes from this very frame."""
    phases: Complex | None
    """The surface's state, if it was reported."""


class StreamReceiver:
    """Frames the samples, trains where the surface played its patterns, and decodes the blocks.

    Args:
        notes: says what the surface did.
        samples_per_symbol: of the input, if not as configured.
        events: where to count what happens.
    """

    def __init__(
        self,
        config: LinkConfig,
        notes: SurfaceNotes,
        samples_per_symbol: float | None = None,
        events: Counter[str] | None = None,
    ) -> None:
        self.events: Counter[str] = Counter() if events is None else events
        self._config, self._notes, self._step = config, notes, samples_per_symbol
        self._receiver = Receiver(config)
        self.framer = self._make_framer(self.events)
        self._last_body_frame = self._trained_frame = -1
        self._held: tuple[Body, SurfaceNote | None] | None = None
        self._searches = 0

    def warm_up(self) -> None:
        """Compile or load every kernel now, so that no frame waits for it."""
        self._receiver.warm_up()
        if self._config.shaped:
            from receiver.sync.demodulator import load_kernels

            with announce_compilation():
                load_kernels(self._config)

    def push(self, samples: Complex, first: int) -> Iterator[Answer | DecodedFrame]:
        """Take (T, M) samples that start at stream sample `first`."""
        return self._handle(self.framer.push(samples, first))

    def flush(self) -> Iterator[Answer | DecodedFrame]:
        return self._handle(self.framer.flush())

    def catch_up(self) -> None:
        """Use an idle moment for work that the next frame would otherwise wait for."""
        self._receiver.catch_up()

    def idle_feedback(self) -> Feedback:
        """For a frame whose head was not found. Until one is, other phases may show the signal."""
        if self.framer.symbol_at(0) is not None:
            return self._receiver.estimate.feedback
        self._searches += 1
        groups = Grouping.of(self._config.irs)
        turns = np.random.default_rng(self._searches).random(groups.count)
        return Feedback(groups.copy_to_elements(np.exp(2j * np.pi * turns)))

    def _make_framer(self, events: Counter[str]) -> Framer:
        if not self._config.shaped:
            return SymbolFramer(self._config)
        from receiver.sync.front_end import FrontEnd

        return FrontEnd(self._config, self._step, events)

    def _handle(self, segments: Iterable[Head | Body]) -> Iterator[Answer | DecodedFrame]:
        """The link waits for the feedback, so a head goes before the blocks that came with it."""
        receiver = self._receiver
        for segment in segments:
            restarted = segment.frame <= self._last_body_frame
            if restarted or isinstance(segment, Body) or not receiver.steers_early:
                yield from self._decode_held()
            if restarted:
                receiver.reset()
                self._last_body_frame = self._trained_frame = -1
            if isinstance(segment, Body):
                self._held = segment, self._notes.note_on(segment)
                self._last_body_frame = segment.frame
                continue
            estimate = self._steer(segment)
            yield Answer(segment.frame, (estimate or receiver.estimate).feedback)
            yield from self._decode_held()
            if estimate is not None:
                receiver.begin_frame()
                self._trained_frame = segment.frame
        yield from self._decode_held()

    def _decode_held(self) -> Iterator[DecodedFrame]:
        if self._held is not None:
            (body, note), self._held = self._held, None
            phases = None if note is None else note.phases
            found = self._receiver.track(body.blocks, phases)
            trained = self._trained_frame == body.frame
            yield DecodedFrame(body.frame, found, self._receiver.estimate, trained, phases)

    def _steer(self, head: Head) -> Estimate | None:
        """None unless the head holds a good training."""
        if head.training is None:
            return None
        if (note := self._notes.note_on(head)) is None:
            self.events["untrained_frame"] += 1
        elif (estimate := self._receiver.steer(head.training, note.windows)).valid:
            return estimate
        else:
            self.events["bad_training"] += 1
        return None
