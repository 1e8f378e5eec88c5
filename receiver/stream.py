"""The whole receiver on a stream of samples, with no I/O of its own."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.compiling.notice import announce_compilation
from irs_link.phy.code import FrameCode
from receiver.dark.start import DarkStart
from receiver.decoding.coded_link import CodedLink
from receiver.probing.slow_surface import SlowSurface
from receiver.receiver import Receiver
from receiver.results import Detection, Estimate
from receiver.steering_status import SteeringStatus
from receiver.surface_reports import AsCommanded, Command, SurfaceReports, SurfaceState
from receiver.sync.data_image import DataImage
from receiver.sync.framers import open_framer
from receiver.sync.interface import Body, Head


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
        notes: says what the surface did. Without it, the surface is taken to do as it is asked.
        samples_per_symbol: of the input, if not as configured.
        events: where to count what happens.
        receiver: one with stages of your choice, in place of the configured one.
    """

    def __init__(
        self,
        config: LinkConfig,
        notes: SurfaceReports | None = None,
        samples_per_symbol: float | None = None,
        events: Counter[str] | None = None,
        receiver: Receiver | None = None,
    ) -> None:
        self.events: Counter[str] = Counter() if events is None else events
        self.receiver = receiver or Receiver(config)
        self.framer = open_framer(
            config, samples_per_symbol, self.events, self.receiver.estimator.uses_noise_hint
        )
        self.coded = CodedLink(config, self.receiver, self.events) if config.coded else None
        self._data_image = (
            DataImage(config, self.framer.image)
            if DataImage.suits(config) and not config.adapts
            else None
        )
        self._config, self._code = config, FrameCode(config)
        # `note_on` is the method's name in programs for the first release.
        self._report_on = getattr(notes, "note_on", None) or (notes or AsCommanded()).report_on
        step = samples_per_symbol or config.waveform.samples_per_symbol
        self._dark = DarkStart(config, self.receiver, self.framer, step)
        self.slow_surface: SlowSurface | None = None
        """With `irs.switch_seconds`, what steers in the place of the trainings."""
        if config.probes:
            self.slow_surface = SlowSurface(config, self.receiver, step, self.events)
            if self.coded is not None and self.coded.chooses_symbols:
                self.slow_surface.precoder_for = self.coded.modes_of
        self._commands = getattr(notes, "commands", self._as_asked)
        self._asked: list[Command] = []
        self.last_training: tuple[Complex, Integers | None] | None = None
        """The newest good one that the surface has played, and its windows."""
        self.last_blocks: Complex | None = None
        self._last_body_frame = self._trained_frame = -1
        self._held: tuple[Body, SurfaceState | None] | None = None
        self._next_sample = 0
        self._passed = -math.inf
        """A sample within the last blocks that were decoded."""

    def warm_up(self) -> None:
        """Compile or load every kernel now, so that no frame waits for it."""
        self.receiver.warm_up()
        with announce_compilation():
            self.framer.warm_up()
            if self.coded is not None:
                self.coded.warm_up()

    def push(self, samples: ArrayLike, first: int | None = None) -> Iterator[Answer | DecodedFrame]:
        """Take any number of (T, M) samples. The work is done as the results are read.

        `first` is the stream's count of the first one. Give it after a gap.
        """
        array, antennas = np.asarray(samples), self._config.arrays.bs_antennas
        if array.shape[1:] != (antennas,):
            if array.ndim != 1 or antennas != 1:
                raise InputError(f"samples must have shape (T, {antennas}), not {array.shape}")
            array = array[:, None]
        first = self._next_sample if first is None else first
        ended = self._end_count() if first < self._next_sample else ()
        self._next_sample = first + len(array)
        if self.slow_surface is not None:
            return chain(ended, self._probe(self.slow_surface, array, first))
        self._dark.hear(array)
        return chain(ended, self._handle(self.framer.push(array, first)))

    def flush(self) -> Iterator[Answer | DecodedFrame]:
        return self._handle(self.framer.flush())

    def catch_up(self) -> None:
        """Use an idle moment for work that the next frame would otherwise wait for."""
        self.receiver.catch_up()

    def steering_status(self) -> SteeringStatus | None:
        """None while trainings steer the surface."""
        return (self.slow_surface or self._dark).status()

    def idle_feedback(self) -> Feedback:
        """For a frame whose head was not found. Until one is, other phases may show the signal."""
        if self.slow_surface is not None:
            feedback = self.slow_surface.feedback
        elif self.framer.symbol_at(0) is not None:
            feedback = self._dark.standing_feedback()
        else:
            feedback = self._dark.search(self._next_sample)
        return self._answer(self._last_body_frame + 1, feedback, None).feedback

    def _end_count(self) -> Iterator[Answer | DecodedFrame]:
        """The samples are counted afresh, so blocks that still wait must go by the old count."""
        yield from self.flush()
        self._passed = -math.inf
        if self.slow_surface is not None:
            self.slow_surface.reset()

    def _answer(self, frame: int, feedback: Feedback, estimate: Estimate | None) -> Answer:
        if self.coded is not None:
            feedback = self.coded.complete(frame, feedback, estimate)
        return Answer(frame, feedback)

    def _probe(
        self, surface: SlowSurface, samples: Complex, first: int
    ) -> Iterator[Answer | DecodedFrame]:
        """Patterns go by the clock, with or without frames, and after all that a chunk teaches."""
        end = self._next_sample
        surface.hear(samples, first, self._commands(first, end))
        yield from self._handle(self.framer.push(samples, first))
        if self.framer.symbol_at(end) is None:
            surface.learn(end)
        for feedback in surface.due_feedback(end):
            self._asked = [*self._asked[-8:], Command(end, feedback.phases)]
            yield self._answer(self._last_body_frame + 1, feedback, None)

    def _as_asked(self, first: int, end: int) -> list[Command]:
        asked, self._asked = self._asked, []
        return asked

    def _handle(self, segments: Iterable[Head | Body]) -> Iterator[Answer | DecodedFrame]:
        """The link waits for the feedback, so a head goes before the blocks that came with it."""
        receiver = self.receiver
        for segment in segments:
            restarted = segment.frame <= self._last_body_frame
            if restarted and segment.position < self._passed:
                continue  # a search has gone back over a frame that has been decoded
            if restarted or isinstance(segment, Body) or not receiver.steers_early or self.coded:
                yield from self._decode_held()
            if restarted:
                receiver.reset()
                if self.coded is not None:
                    self.coded.reset()
                self._last_body_frame = self._trained_frame = -1
            if self.coded is not None and self._config.ofdm and isinstance(segment, Head):
                self.coded.see_preamble(self.framer.status().wide, self.framer.noise_variance)
            if self._data_image is not None:
                if restarted:
                    self._data_image.reset()
                self._data_image.clean(segment)
            if isinstance(segment, Body):
                self._held = segment, self._report_on(segment)
                self._dark.see_body(*self._held)
                self._last_body_frame, self.last_blocks = segment.frame, segment.blocks
                self._passed = segment.position + self._config.block_symbols
                continue
            if self.slow_surface is not None:
                yield from self._decode_held()
                self.slow_surface.see_preamble(self.framer.status())
                self.slow_surface.learn(segment.position)
                continue
            estimate = self._steer(segment)
            feedback = self._dark.answer(segment, estimate)
            yield self._answer(segment.frame, feedback, estimate or receiver.estimate)
            yield from self._decode_held()
            if estimate is not None:
                receiver.begin_frame()
                self._trained_frame = segment.frame
        yield from self._decode_held()

    def _decode_held(self) -> Iterator[DecodedFrame]:
        if self._held is not None:
            (body, state), self._held = self._held, None
            phases, precoder = (None, None) if state is None else (state.phases, state.precoder)
            if (surface := self.slow_surface) is not None:
                self.receiver.expect(surface.estimate)
                phases = precoder = None
            if self.coded is None:
                found = self.receiver.track(body.blocks, phases, precoder)
                found.payload = self._code.decode(found.bits, found.llrs, found.valid)
            else:
                found = self.coded.receive(body.frame, body.blocks, phases, precoder)
            if surface is not None:
                surface.see_blocks(body, found)
                phases = surface.commanded
            if self._data_image is not None:
                self._data_image.see_decisions(body.blocks, found)
            trained = self._trained_frame == body.frame
            yield DecodedFrame(body.frame, found, self.receiver.estimate, trained, phases)

    def _steer(self, head: Head) -> Estimate | None:
        """None unless the head holds a good training."""
        if head.training is None:
            return None
        self.receiver.noise_hint = self.framer.noise_variance
        if (state := self._report_on(head)) is None:
            self.events["untrained_frame"] += 1
        elif (estimate := self.receiver.steer(head.training, state.windows)).valid:
            windows = None if state.windows is None else np.array(state.windows)
            self.last_training = head.training, windows
            return estimate
        else:
            self.events["bad_training"] += 1
        return None
