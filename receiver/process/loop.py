"""The receiver process: one loop from any source of samples to feedback, bits and records."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from irs_link import InputError, LinkConfig
from irs_link.sample_io import Chunk
from irs_link.transfer.ends import Place, open_sink
from irs_link.transport.messages import Adjustment, Control, Counts, Envelope
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.workers import usable_cores
from receiver.precompile import RarePaths
from receiver.process.feedback import FeedbackSender
from receiver.process.health_reports import HealthReports
from receiver.process.live_reports import RecordingReports
from receiver.process.outputs import Outputs
from receiver.process.pace import Pace
from receiver.process.saved_channels import ChannelSaver
from receiver.process.sources import EmulatorSource, PortSource, RecordingSource, Source
from receiver.process.steering_reports import SteeringReports
from receiver.receiver import Receiver
from receiver.steering.beamforming.baselines import RandomBeamformer
from receiver.stream import Answer, DecodedFrame, StreamReceiver

if TYPE_CHECKING:
    from irs_link.sample_io.recording import Recording
    from irs_link.sample_io.sigmf_writer import SigmfWriter

log = logging.getLogger(__name__)


def run_receiver(
    config: LinkConfig,
    limits: RunLimits,
    recording: "Recording | None" = None,
    record_to: Path | None = None,
    payload_to: Place | None = None,
    channels_to: Path | None = None,
    greeting: str | None = None,
) -> Counts:
    """Decode the emulator's stream, a radio's, GNU Radio's or a `recording`, until a limit.

    The `greeting` is logged once all input has been accepted.

    Raises:
        TransferError: if a file was expected at `payload_to`, and did not arrive whole.
    """
    if limits.lockstep and config.radio.receive_device and not recording:
        raise InputError("--lockstep is for simulation; a radio keeps its own time")
    on_port = config.radio.receive_device or config.gnuradio.receive_from
    live = PortSource if on_port else EmulatorSource
    kind = RecordingSource if recording else live
    kinds: list[type[Envelope]] = [*kind.kinds, *([] if recording else [Control])]
    with ExitStack() as stack:
        node = stack.enter_context(
            open_node("receiver", config, limits, kind.peers, kinds, not recording, kind.watched)
        )
        file = writer = None
        if payload_to is not None:
            file = stack.enter_context(closing(open_sink(config, payload_to)))
            node.tally = file.tally
        feedback, outputs = FeedbackSender(config, node), Outputs(config, node, file)
        parts = config, node, feedback, outputs
        source = RecordingSource(*parts, recording) if recording else live(*parts)
        with node.starting():
            receiver, reports = Receiver(config), source.reports
            if record_to is not None:
                writer = stack.enter_context(closing(_open_recording(config, record_to)))
                reports = RecordingReports(reports, writer)
            if channels_to is not None:
                reports = outputs.saver = ChannelSaver(config, channels_to, reports)
                stack.callback(outputs.saver.close)
                receiver.measures_channel = True
            step = source.samples_per_symbol
            stream = StreamReceiver(config, reports, step, node.events, receiver, usable_cores())
            stream.warm_up(rare_paths=False)
            rare = stack.enter_context(closing(RarePaths(config, receiver.tracker)))
        if not recording:
            _offer_steering_switch(node, receiver)
        health = HealthReports(config, node, stream, source)
        steering = SteeringReports(config, node, stream, is_recording=recording is not None)
        _decode(source, stream, feedback, outputs, health, steering, writer, rare, greeting)
        if file is not None:
            file.confirm()
        return steering.totals()


def _decode(
    source: Source,
    stream: StreamReceiver,
    feedback: FeedbackSender,
    outputs: Outputs,
    health: HealthReports,
    steering: SteeringReports,
    writer: "SigmfWriter | None",
    rare: RarePaths,
    greeting: str | None,
) -> None:
    due, pace = time.time(), Pace(stream.receiver.config)
    dues: dict[int, float] = {}  # of a frame that is still being decoded

    def pass_on(results: Iterator[Answer | DecodedFrame]) -> None:
        for result in results:
            if isinstance(result, Answer):
                feedback.send(result)
            else:
                outputs.deliver(result, dues.pop(result.frame, due))
                pace.count(result.found.second_fits)
                health.watch.see_frame(result)
                steering.see_frame(result)
        stream.catch_up()

    for chunk in source.chunks(stream):
        if greeting:  # a radio has been opened only now
            log.info("%s", greeting)
            greeting = None
        if isinstance(chunk, Chunk):
            if writer is not None:
                writer.write(chunk.samples, chunk.first)
            due = chunk.arrived
            spare_fits = pace.spare_fits(due, time.time()) * rare.are_ready()
            pass_on(
                stream.push(
                    chunk.samples, chunk.first, spare_fits if source.is_real_time else math.inf
                )
            )
            pace.finish(time.time())
            if (body := stream.pipeline.last_body) is not None:
                dues = {body.frame: dues.get(body.frame, due)}
            health.watch.see_samples(chunk.samples)
        elif chunk is not None:
            health.watch.see_end()
            pass_on(stream.flush())
            if outputs.file is not None:
                outputs.file.end_stream()
        if not source.has_more(chunk):
            pass_on(stream.collect())
        outputs.records.flush_if_due()
        health.send_if_due()
        steering.send_if_due()
    outputs.records.flush()
    health.finish()


def _offer_steering_switch(node: Node, receiver: Receiver) -> None:
    """The monitor's page can put random phases, with no precoder, in the beamformer's place."""
    beamformers = receiver.beamformer, RandomBeamformer(receiver.config)

    def switch(changes: Adjustment) -> None:
        if changes.random_phases is not None:
            node.settings["random_phases"] = changes.random_phases
            receiver.beamformer = beamformers[changes.random_phases]

    node.settings["random_phases"], node.on_control = False, switch


def _open_recording(config: LinkConfig, path: Path) -> "SigmfWriter":
    from irs_link.sample_io.sigmf_writer import SigmfWriter

    return SigmfWriter(path, config, config.arrays.bs_antennas)
