"""The receiver process: samples in; feedback, bits and records out."""

import logging
import math
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from irs_link import LinkConfig
from irs_link.sample_io import Chunk, SampleSource
from irs_link.transfer.assembler import FileAssembler
from irs_link.transport.messages import (
    Choice,
    Counts,
    Envelope,
    Finished,
    Played,
    Position,
    Received,
    Role,
    SurfaceReport,
)
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.transport.turn_queue import ReadyTurn, TurnQueue
from irs_link.transport.wire import pack_feedback, random_id, unpack_samples
from receiver.process.live_notes import ControllerNotes, RecordingNotes, TurnNotes
from receiver.process.outputs import Outputs
from receiver.stream import Answer, DecodedFrame, StreamReceiver
from receiver.surface_notes import RecordedNotes, SurfaceNotes

if TYPE_CHECKING:
    from irs_link.sample_io.sigmf_reader import SigmfReader

log = logging.getLogger(__name__)

_POSITION_SECONDS = 0.01
_SEARCH_SECONDS = 1.0
_LINGER_SECONDS = 1.0


def run_receiver(
    config: LinkConfig,
    limits: RunLimits,
    recording: "SigmfReader | None" = None,
    record_to: Path | None = None,
    payload_to: Path | None = None,
) -> Counts:
    """Decode the emulator's stream, a radio's, GNU Radio's or a `recording`, until a limit.

    Raises:
        TransferError: if a file was expected at `payload_to`, and did not arrive whole.
    """
    live_port = config.radio.receive_device or config.gnuradio.receive_from
    peers: tuple[Role, ...] = () if recording else ("controller",) if live_port else ("channel",)
    kinds: tuple[type[Envelope], ...] = (Played, SurfaceReport) if live_port else (Received,)
    with ExitStack() as stack:
        node = stack.enter_context(
            open_node("receiver", config, limits, peers, kinds, not recording)
        )
        file = (
            stack.enter_context(closing(FileAssembler(config, payload_to))) if payload_to else None
        )
        loop = _Loop(config, node, stack, record_to, file)
        if recording is not None:
            loop.replay(recording)
        elif live_port:
            loop.follow_port()
        else:
            loop.follow_emulator()
        loop.outputs.records.flush()
        if file is not None:
            file.confirm()
        return node.totals()


class _Loop:
    def __init__(
        self,
        config: LinkConfig,
        node: Node,
        stack: ExitStack,
        record_to: Path | None,
        file: FileAssembler | None,
    ) -> None:
        self._config, self._node, self._stack = config, node, stack
        self.outputs = Outputs(config, node, file)
        self._file, self._file_arrived = file, math.inf
        self._writer = None
        if record_to is not None:
            from irs_link.sample_io.sigmf_writer import SigmfWriter

            writer = SigmfWriter(record_to, config, config.arrays.bs_antennas)
            self._writer = stack.enter_context(closing(writer))

    def follow_emulator(self) -> None:
        node, notes = self._node, TurnNotes()
        self._start(notes)
        for ready in TurnQueue(node, self._config):
            if ready is not None:
                notes.turn, notes.phases = ready.header.turn, ready.phases
                self._take_turn(ready)
                if ready.header.last and (node.limits.frames is not None or self._file):
                    break
            self.outputs.records.flush_if_due()

    def follow_port(self) -> None:
        node, notes = self._node, ControllerNotes(self._config, self._node)
        self._start(notes)
        node.epoch = random_id()
        source = self._stack.enter_context(closing(self._open_port()))
        told = searched = time.monotonic()
        while not (node.done or self._transfer_is_over()):
            notes.poll()
            self.outputs.records.flush_if_due()
            if (chunk := source.read()) is None:
                continue
            self._take(chunk, paced=True)
            symbol, now = (
                self._stream.framer.symbol_at(chunk.first + len(chunk.samples)),
                time.monotonic(),
            )
            if symbol is not None and now - told > _POSITION_SECONDS:
                age = time.time() - chunk.arrived
                sample = symbol * self._config.waveform.samples_per_symbol
                node.publish(Position(epoch=node.epoch, sample=sample, age=age))
                told = searched = now
            elif symbol is None and now - searched > _SEARCH_SECONDS:
                self._answer(Answer(0, self._stream.idle_feedback()), paced=True)
                searched = now
        self._finish(time.time())

    def replay(self, recording: "SigmfReader") -> None:
        from receiver.process.recording_checks import check_layout, samples_per_symbol

        config = self._config
        check_layout(config, recording)
        self._start(RecordedNotes(recording.annotations), samples_per_symbol(config, recording))
        self._node.start_clock()
        try:
            while not self._node.done and (chunk := recording.read()) is not None:
                self._take(chunk, paced=True)
                self._node.receive(wait=False)
                self.outputs.records.flush_if_due()
        except EOFError:
            self._finish(time.time())
            if not self._node.counts.frames:
                log.warning(
                    "found no frame in %s; check the waveform and frame keys", recording.path
                )

    def _transfer_is_over(self) -> bool:
        """On a port no message ends the stream, so the last receipt is repeated for a while."""
        if self._file is None:
            return False
        if self._file.complete:
            self._file_arrived = min(self._file_arrived, time.monotonic())
        return self._file.stalled or time.monotonic() - self._file_arrived > _LINGER_SECONDS

    def _start(self, notes: SurfaceNotes, samples_per_symbol: float | None = None) -> None:
        if self._writer is not None:
            notes = RecordingNotes(notes, self._writer)
        self._stream = StreamReceiver(self._config, notes, samples_per_symbol, self._node.events)
        with self._node.starting():
            self._stream.warm_up()

    def _open_port(self) -> SampleSource:
        if self._config.radio.receive_device:
            from irs_link.sample_io.soapy_source import SoapySource

            return SoapySource(self._config, self._node.events)
        from irs_link.sample_io.gnuradio import GnuRadioSource

        return GnuRadioSource(self._config, self._node.dropped)

    def _take_turn(self, ready: ReadyTurn) -> None:
        node, turn = self._node, ready.header
        if turn.epoch != node.epoch:
            node.epoch = turn.epoch
            node.forget_kept()
            self.outputs.new_stream()
            self.outputs.expect(max(turn.turn - 1, 0))
        samples = unpack_samples(ready.samples, self._config.arrays.bs_antennas)
        answered = self._take(Chunk(samples, turn.first, turn.due), turn.paced)
        if turn.last:
            self._finish(turn.due)
            node.forget_kept()
            node.publish(Finished(epoch=node.epoch), keep=True)
        elif answered != turn.turn:
            self._answer(Answer(turn.turn, self._stream.idle_feedback()), turn.paced)
        self.outputs.expect(turn.turn)
        node.start_clock()

    def _take(self, chunk: Chunk, paced: bool) -> int | None:
        """Decode a chunk. Returns the last frame that it answered."""
        if self._writer is not None:
            self._writer.write(chunk.samples, chunk.first)
        answered = None
        for result in self._stream.push(chunk.samples, chunk.first):
            if isinstance(result, Answer):
                self._answer(result, paced)
                answered = result.frame
            else:
                self._deliver(result, chunk.arrived)
        self._stream.catch_up()
        return answered

    def _answer(self, answer: Answer, paced: bool) -> None:
        node, precoded = self._node, answer.feedback.precoder is not None
        choice = Choice(epoch=node.epoch, frame=answer.frame, paced=paced, precoded=precoded)
        node.publish(choice, pack_feedback(answer.feedback), keep=True)

    def _finish(self, due: float) -> None:
        for result in self._stream.flush():
            if isinstance(result, DecodedFrame):
                self._deliver(result, due)
        self.outputs.records.flush()

    def _deliver(self, frame: DecodedFrame, due: float) -> None:
        if not self._node.has_enough_frames:
            self.outputs.deliver(frame, due)
