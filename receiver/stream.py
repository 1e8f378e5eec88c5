"""The whole receiver on a stream of samples, with no I/O of its own."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.compile_notice import announce_compilation
from irs_link.grouping import Grouping
from receiver.receiver import Receiver
from receiver.results import Detection, Estimate
from receiver.segments import Body, Framer, Head
from receiver.surface_notes import SurfaceNotes
from receiver.symbol_framer import SymbolFramer


class Answer(NamedTuple):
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
        self._decoded_frame = self._trained_frame = -1
        self._searches = 0

    def warm_up(self) -> None:
        """Compile or load every kernel now, so that no frame waits for it."""
        self._receiver.warm_up()
        if self._config.shaped:
            from receiver.demodulator import load_kernels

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
        from receiver.front_end import FrontEnd

        return FrontEnd(self._config, self._step, events)

    def _handle(self, segments: Iterable[Head | Body]) -> Iterator[Answer | DecodedFrame]:
        receiver = self._receiver
        for segment in segments:
            if segment.frame <= self._decoded_frame:  # the transmitter has started again
                receiver.reset()
                self._decoded_frame = self._trained_frame = -1
            if isinstance(segment, Head):
                if segment.training is not None:
                    self._train(segment)
                yield Answer(segment.frame, receiver.estimate.feedback)
            else:
                note, self._decoded_frame = self._notes.note_on(segment), segment.frame
                phases = None if note is None else note.phases
                found = receiver.track(segment.blocks, phases)
                trained = self._trained_frame == segment.frame
                yield DecodedFrame(segment.frame, found, receiver.estimate, trained, phases)

    def _train(self, head: Head) -> None:
        assert head.training is not None
        note = self._notes.note_on(head)
        if note is None:
            self.events["untrained_frame"] += 1
        elif self._receiver.train(head.training, note.windows).valid:
            self._trained_frame = head.frame
        else:
            self.events["bad_training"] += 1
