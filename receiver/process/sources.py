"""Where the receiver's samples come from: the emulator, a radio or a flowgraph, or a recording."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import takewhile
from typing import TYPE_CHECKING

from irs_link import LinkConfig
from irs_link.sample_io import Chunk, SampleSource
from irs_link.transfer.sink import FILE
from irs_link.transport.messages import (
    Envelope,
    Finished,
    Played,
    Position,
    Received,
    Role,
    SurfaceReport,
    Switched,
)
from irs_link.transport.node import Node
from irs_link.transport.turn_queue import ReadyTurn, TurnQueue
from irs_link.transport.wire import random_id, unpack_samples
from receiver.process.annotation_checks import sound_annotations
from receiver.process.feedback import FeedbackSender
from receiver.process.live_reports import ControllerReports
from receiver.process.outputs import Outputs
from receiver.process.recording_checks import check_layout, plain_frames, samples_per_symbol
from receiver.process.retuning import Retuner
from receiver.stream import Answer, StreamReceiver
from receiver.surface_reports import LATEST_TURNS, RecordedReports, SurfaceReports, TurnReports
from receiver.sync.symbol_framer import SymbolFramer

if TYPE_CHECKING:
    from irs_link.sample_io.recording import Recording
    from irs_link.sample_io.soapy_source import SoapySource

log = logging.getLogger(__name__)

_POSITION_SECONDS = 0.01
# Long beside the time that a state takes to reach the surface, and its samples to come back.
_SEARCH_SECONDS = 0.2
_LINGER_SECONDS = 1.0
# After the transmitter's goodbye, how long its last turns may still be on their way.
_STRAGGLER_SECONDS = 2.0


class EndOfStream:
    """In place of a chunk: no more samples of this stream will come."""


class Source:
    """`chunks` yields samples, None while there are none, and an `EndOfStream`.

    Each chunk has been answered by the time that the next is asked for.
    """

    peers: tuple[Role, ...] = ()
    watched: tuple[Role, ...] = ()
    kinds: tuple[type[Envelope], ...] = ()
    reports: SurfaceReports
    samples_per_symbol: float | None = None
    """If not as configured."""
    retuned_hz = 0.0
    """How far above radio.frequency_hz the radio was tuned for the latest chunk."""
    sample_rate: float | None = None
    full_scale: float | None = None
    """The value of I or Q at which the samples clip, if it is known."""
    is_real_time = False
    """Whether samples keep coming, however long the receiver takes."""

    def __init__(
        self, config: LinkConfig, node: Node, feedback: FeedbackSender, outputs: Outputs
    ) -> None:
        self._config, self._node, self._feedback, self._outputs = config, node, feedback, outputs

    def chunks(self, stream: StreamReceiver) -> Iterator[Chunk | EndOfStream | None]:
        raise NotImplementedError

    def has_more(self, latest: object) -> bool:
        """Whether the next chunk will come too soon to wait for a frame's decoding meanwhile."""
        return latest is not None


class EmulatorSource(Source):
    """Answers every turn, since in lockstep the link waits for that."""

    peers, watched, kinds = ("channel",), ("transmitter",), (Received,)

    def __init__(
        self, config: LinkConfig, node: Node, feedback: FeedbackSender, outputs: Outputs
    ) -> None:
        super().__init__(config, node, feedback, outputs)
        self.reports: TurnReports = TurnReports()
        self._turns = TurnQueue(node, config)

    def has_more(self, latest: object) -> bool:
        return self._turns.has_backlog

    def chunks(self, stream: StreamReceiver) -> Iterator[Chunk | EndOfStream | None]:
        node, outputs, heard = self._node, self._outputs, time.monotonic()
        one_stream = node.limits.frames is not None or (outputs.file and outputs.file.kind == FILE)
        for ready in self._turns:
            if ready is None:
                yield None
                ended = node.transmitter_stopped and time.monotonic() - heard > _STRAGGLER_SECONDS
            else:
                yield from self._take(ready, stream)
                ended, heard = ready.header.last, time.monotonic()
            if ended and one_stream:
                break
        self._count_unheard()

    def _take(self, ready: ReadyTurn, stream: StreamReceiver) -> Iterator[Chunk | EndOfStream]:
        node, turn, feedback, reports = self._node, ready.header, self._feedback, self.reports
        if turn.epoch != node.epoch:
            if reports.turn >= 0:
                yield EndOfStream()
                self._count_unheard()
                stream.restart()
                reports.restart()
            node.epoch = turn.epoch
            feedback.forget()
            self._outputs.new_stream(max(turn.turn - 1, 0))
        self.is_real_time, feedback.paced, feedback.turn = turn.paced, turn.paced, turn.turn
        reports.add(turn.turn, ready.phases, feedback.precoder_of(ready.feedback_frame))
        samples = unpack_samples(ready.samples, self._config.arrays.bs_antennas)
        yield Chunk(samples, turn.first, turn.due)
        if turn.last:
            yield EndOfStream()
            self._outputs.records.flush()
            node.forget_kept()
            node.publish(Finished(epoch=node.epoch), keep=True)
        elif feedback.last_frame != turn.turn:
            feedback.send(Answer(turn.turn, stream.idle_feedback()))
        self._outputs.give_up_before(turn.turn - LATEST_TURNS * (not turn.last))
        node.start_clock()

    def _count_unheard(self) -> None:
        """Frames that were sent after the last one to arrive are lost too."""
        node = self._node
        if not node.has_enough_frames:
            self._outputs.give_up_before(self.reports.turn)
        if node.stream_is_over and not node.has_enough_frames:
            self._outputs.give_up_before(node.frames_sent)


class PortSource(Source):
    """A radio or a flowgraph. It tells the controller where the stream is."""

    peers, kinds = ("controller",), (Played, SurfaceReport, Switched)

    def __init__(
        self, config: LinkConfig, node: Node, feedback: FeedbackSender, outputs: Outputs
    ) -> None:
        super().__init__(config, node, feedback, outputs)
        self.reports: ControllerReports = ControllerReports(config, node)
        self._told = self._searched = time.monotonic()
        self._file_arrived = math.inf
        self._radio: SoapySource | None = None
        self._retuner = Retuner(config)

    def chunks(self, stream: StreamReceiver) -> Iterator[Chunk | EndOfStream | None]:
        self._node.epoch = random_id()
        with closing(self._open()) as port:
            while not (self._node.done or self._transfer_is_over()):
                self.reports.poll()
                if (chunk := port.read()) is not None:
                    self.retuned_hz = self._retuner.offset
                yield chunk
                if chunk is not None:
                    self._tell_position(chunk, stream)
                    self._follow_carrier(chunk, stream)
        yield EndOfStream()

    def _open(self) -> SampleSource:
        if self._config.radio.receive_device:
            from irs_link.sample_io.soapy_source import SoapySource

            self._radio, self.is_real_time = SoapySource(self._config, self._node.events), True
            return self._radio
        from irs_link.sample_io.gnuradio import GnuRadioSource

        return GnuRadioSource(self._config, self._node.dropped)

    def _follow_carrier(self, chunk: Chunk, stream: StreamReceiver) -> None:
        if self._radio is None:
            return
        status, retuner = stream.framer.status(), self._retuner
        if retuner.advise(status, len(chunk.samples)):
            self._radio.retune(retuner.offset)
            self._node.events["radio_retuned"] += 1
            why = "nothing locks" if status.state == "searching" else "the signal is near the edge"
            log.info("%s: tuning to %+.1f kHz from radio.frequency_hz", why, retuner.offset / 1e3)

    def _tell_position(self, chunk: Chunk, stream: StreamReceiver) -> None:
        """Until there is one, other phases may show the signal."""
        waveform, end, now = (
            self._config.waveform,
            chunk.first + len(chunk.samples),
            time.monotonic(),
        )
        own_count = stream.slow_surface is not None
        symbol = end / waveform.samples_per_symbol if own_count else stream.framer.symbol_at(end)
        if symbol is not None and now - self._told > _POSITION_SECONDS:
            position = Position(
                epoch=self._node.epoch,
                sample=symbol * waveform.samples_per_symbol,
                age=time.time() - chunk.arrived,
                symbol_rate=waveform.symbol_rate,
            )
            self._node.publish(position)
            self._told = self._searched = now
        elif symbol is None and now - self._searched > _SEARCH_SECONDS:
            self._feedback.send(Answer(0, stream.idle_feedback()))
            self._searched = now

    def _transfer_is_over(self) -> bool:
        """No message ends the stream here, so the last receipt is repeated for a while."""
        if (file := self._outputs.file) is None:
            return False
        if file.complete:
            self._file_arrived = min(self._file_arrived, time.monotonic())
        return file.stalled or time.monotonic() - self._file_arrived > _LINGER_SECONDS


class RecordingSource(Source):
    def __init__(
        self,
        config: LinkConfig,
        node: Node,
        feedback: FeedbackSender,
        outputs: Outputs,
        recording: "Recording",
    ) -> None:
        super().__init__(config, node, feedback, outputs)
        check_layout(config, recording)
        self._recording = recording
        self.reports = RecordedReports(sound_annotations(config, recording.annotations))
        self.samples_per_symbol = samples_per_symbol(config, recording)
        self.sample_rate, self.full_scale = recording.sample_rate, recording.full_scale

    def chunks(self, stream: StreamReceiver) -> Iterator[Chunk | EndOfStream | None]:
        only_frames = None
        if isinstance(stream.framer, SymbolFramer):
            limits = self._node.limits
            ahead = takewhile(lambda _: not limits.interrupted, self._recording.chunks())
            only_frames = plain_frames(self._config, self._recording, ahead)
        self._node.start_clock()
        try:
            while not self._node.done:
                chunk = self._recording.read()
                if chunk is not None and chunk.first < stream.pipeline.end:
                    yield EndOfStream()
                    stream.restart()
                if isinstance(stream.framer, SymbolFramer):
                    stream.framer.only_frames = only_frames
                yield chunk
                self._node.receive(wait=False)
        except EOFError:
            yield EndOfStream()
