"""One stream's way through the stages. All that is known of a stream lives here, and ends here."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import msgspec

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.workers import Job, Workers
from receiver import chain
from receiver.frame import Frame
from receiver.link.interface import Outcome
from receiver.receiver import Receiver
from receiver.results import Detection, Estimate
from receiver.surface_reports import SurfaceReports, reporter
from receiver.sync.interface import Body, Head

_CLOCK_ERROR = 1e-3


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


@dataclass
class _Decoding:
    """A frame that has been handed to a worker, until the stages have learnt from its outcome."""

    frame: Frame
    job: Job[Outcome]
    state: tuple[Estimate, bool, Complex | None]
    """The rest of its `DecodedFrame`."""
    is_tracked_aside: bool
    is_passed_on: bool = False


class Pipeline:
    """From one count of samples. A transmitter may restart within it, which the numbers show.

    A coded frame is decoded aside, while its feedback leaves and the next frame is tracked. The
    stages learn of its outcome just after that, however soon it was known.
    """

    def __init__(
        self,
        config: LinkConfig,
        receiver: Receiver,
        reports: SurfaceReports | None,
        samples_per_symbol: float | None,
        events: Counter[str],
        workers: Workers,
    ) -> None:
        self._config, self._receiver, self._events = config, receiver, events
        self._open_link = partial(chain.open_link_layer, config, events, workers)
        self._layout, self._report_on = FrameLayout(config), reporter(reports)
        step = samples_per_symbol or config.waveform.samples_per_symbol
        measures_noise = receiver.estimator.uses_noise_hint
        self.framer = framer = chain.open_framer(config, samples_per_symbol, events, measures_noise)
        self.steering = chain.open_steering(config, receiver, framer, reports, step, events)
        self.link, self._workers = self._open_link(), workers
        self._image = chain.open_image_cleaner(config, framer)
        self.last_body: Body | None = None
        self.end = 0
        """The count of the next sample."""
        self._held: Frame | None = None
        self._decoding: _Decoding | None = None
        self._spare_fits = math.inf

    def push(
        self, samples: Complex, first: int, spare_fits: float
    ) -> Iterator[Answer | DecodedFrame]:
        self.end, self._spare_fits = first + len(samples), spare_fits
        self.steering.hear(samples, first)
        yield from self._handle(self.framer.push(samples, first))
        if self._decoding is not None and self.framer.symbol_at(self.end) is None:
            yield from self._learn()  # no next frame is on its way
        for feedback in self.steering.due_feedback(self.end, self.link.precoder_for):
            yield self._answer(self._next_frame, feedback, None)

    def flush(self) -> Iterator[Answer | DecodedFrame]:
        yield from self._handle(self.framer.flush())
        yield from self._learn()

    def collect(self, wait: bool = True) -> Iterator[DecodedFrame]:
        """The frame that is being decoded. Without `wait`, not while a worker is still at it."""
        decoding = self._decoding
        if (
            decoding is None
            or decoding.is_passed_on
            or (decoding.job.is_with_a_worker and not wait)
        ):
            return
        found, decoding.is_passed_on = decoding.job.result().found, True
        yield DecodedFrame(decoding.frame.body.frame, found, *decoding.state)

    def idle_feedback(self) -> Feedback:
        return self._answer(self._next_frame, self.steering.idle_feedback(self.end), None).feedback

    @property
    def _next_frame(self) -> int:
        return 0 if self.last_body is None else self.last_body.frame + 1

    def _handle(self, segments: Iterable[Head | Body]) -> Iterator[Answer | DecodedFrame]:
        """The link waits for the feedback, so a head goes before the blocks that came with it."""
        for segment in segments:
            last = self.last_body
            if last is not None and segment.frame <= last.frame:
                if segment.position < last.position + self._config.block_symbols:
                    continue  # a search has gone back over a frame that has been decoded
                yield from self._new_transmission()
            elif last is not None and self._lags_behind(segment, last):
                yield from self._new_transmission()
            answers_early = self.steering.answers_early and self.link.answers_early
            if isinstance(segment, Body) or not answers_early:
                yield from self._track_held()
            self._image.clean(segment)
            if isinstance(segment, Body):
                self._held = self.steering.frame_of(segment, self._report_on(segment))
                self.last_body = segment
                continue
            if self._decoding is not None and self._decoding.frame.body.frame < segment.frame - 1:
                yield from self._learn()  # the blocks in between were lost
            self.link.see_head(self.framer)
            if (choice := self.steering.answer(segment)) is not None:
                yield self._answer(segment.frame, *choice)
            yield from self._track_held()
            self.steering.begin_frame()
        yield from self._track_held()

    def _lags_behind(self, segment: Head | Body, last: Body) -> bool:
        """Whether frames were missed, but fewer than the time since would hold.

        The transmitter may then have restarted, and counted past the last number unseen.
        """
        if segment.frame == last.frame + 1 or (now := self.framer.symbol_at(last.position)) is None:
            return False
        then = self._layout.blocks_start(last.frame)
        since = self._layout.frame_start(segment.frame) - then
        return then - now > self._layout.body / 2 + _CLOCK_ERROR * since

    def _new_transmission(self) -> Iterator[DecodedFrame]:
        """The room is the same, so the lock and the steering stay."""
        yield from self._track_held()
        yield from self._learn()
        self._receiver.reset()
        self.link, self.last_body = self._open_link(), None

    def _answer(self, number: int, feedback: Feedback, estimate: Estimate | None) -> Answer:
        return Answer(number, self.link.complete(self._receiver, number, feedback, estimate))

    def _track_held(self) -> Iterator[DecodedFrame]:
        frame, self._held, receiver = self._held, None, self._receiver
        if frame is None:
            return
        frame.spare_fits, frame.noise_variance = self._spare_fits, self.framer.noise_variance
        frame.least_distortion = self.framer.least_distortion
        frame.measures_channel = receiver.measures_channel
        self.steering.before_tracking()
        self.link.read_header(frame, receiver.estimate)
        state, link = (receiver.estimate, *self.steering.state_during(frame)), self.link
        if (track := receiver.tracker.tracking_aside(frame)) is not None:
            receiver.beamformer.hear(frame.body.blocks)
            link.see_csi(frame)
        found = self._track(frame) if track is None else track

        def decode() -> Outcome:
            return link.decode(frame, found() if callable(found) else found)

        if not link.decodes_aside:
            self.steering.see_decoded(frame, decoded := decode().found)
            yield DecodedFrame(frame.body.frame, decoded, *state)
            return
        if (earlier := self._decoding) is not None:
            earlier.job.result()  # the HARQ processes take one frame at a time
        job = self._workers.start(decode)
        yield from self._learn()
        self._decoding = _Decoding(frame, job, state, is_tracked_aside=track is not None)

    def _track(self, frame: Frame) -> Detection:
        self._receiver.tracker.start_blocks(frame)
        found = self._receiver.track(frame.body.blocks, frame.phases, frame.precoder)
        self._spare_fits -= found.second_fits
        if found.hurried_blocks:
            self._events["hurried_block"] += found.hurried_blocks
        self._image.see_decisions(frame.body.blocks, found)
        return self.link.see_tracked(frame, found)

    def _learn(self) -> Iterator[DecodedFrame]:
        yield from self.collect()
        decoding, self._decoding = self._decoding, None
        if decoding is not None:
            frame, outcome = decoding.frame, decoding.job.result()
            if decoding.is_tracked_aside:
                self._receiver.tracker.see_tracked(frame, outcome.found)
            self.link.learn(frame, outcome)
            self.steering.see_decoded(frame, outcome.found)
