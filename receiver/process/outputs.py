"""Where decoded frames go: the counters, a file, the bits socket and the observers."""

import logging
import math
import time

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import mean_energy
from irs_link.transfer.sink import PayloadSink
from irs_link.transport.messages import DetectedBits, Snapshot, SoftBits
from irs_link.transport.node import HEARTBEAT_SECONDS, Node
from irs_link.transport.records import CODED_COUNTS, BatchWriter, FrameBatch
from receiver.detection.bit_check import BitChecker, FrameCheck
from receiver.detection.tally import add_coded
from receiver.process.saved_channels import ChannelSaver
from receiver.recorded_estimate import recorded_cascaded
from receiver.results import ITERATIONS, CodedFrame
from receiver.stream import DecodedFrame

log = logging.getLogger(__name__)

_SNAPSHOT_POINTS = 240
_LISTENER_SECONDS = 0.01


class Outputs:
    def __init__(self, config: LinkConfig, node: Node, assembler: PayloadSink | None) -> None:
        self._config, self._node, self.file = config, node, assembler
        self._bits_socket = node.network.publisher("bits")
        self._checker = BitChecker(config, expects_packets=assembler is not None)
        self.records = BatchWriter(node, config, FrameBatch)
        self.saver: ChannelSaver | None = None
        self._unrecorded_losses = 0
        self._last_snapshot = self._listeners_checked = 0.0
        self._wants_bits = self._wants_llrs = self._said_no_llrs = False

    def expect(self, frame: int) -> None:
        """Count the frames before `frame` that have not come as lost.

        An earlier one is the start of a new stream.
        """
        counts = self._node.counts
        if counts.next_frame is None or frame < counts.next_frame:
            counts.first_frame = frame
            if self.file is not None:
                self.file.start_over(frame)
        elif missed := (frame - counts.next_frame) * self._config.blocks:
            self._node.lost_blocks["missing"] += missed
            self._unrecorded_losses += missed
        counts.next_frame = frame

    def give_up_before(self, frame: int) -> None:
        """Count the frames before `frame` as lost, unless they have come."""
        if frame > (self._node.counts.next_frame or 0):
            self.expect(frame)

    def new_stream(self, first_frame: int) -> None:
        self._node.counts.next_frame = None
        self.expect(first_frame)

    def deliver(self, decoded: DecodedFrame, due: float) -> None:
        """`due` is the Unix time at which the frame's last sample was."""
        if self._node.has_enough_frames:
            return
        frame, found = decoded.frame, decoded.found
        self.expect(frame)
        check = self._checker.check(frame, found)
        self._count(frame, check)
        if found.coded is not None:
            self._take_coded(found.coded)
        if self.saver is not None:
            self.saver.add(decoded)
        if self.file is not None and check.packets is not None:
            self.file.add(frame, check.packets)
            self._send_receipt(self.file)
        now = time.time()
        if abs(now - self._listeners_checked) > _LISTENER_SECONDS:
            topics, self._listeners_checked = self._bits_socket.subscriptions(), now
            self._wants_bits = any(b"bits ".startswith(topic[:5]) for topic in topics)
            # Only when asked for by name: a program that takes everything expects bits alone.
            self._wants_llrs = any(topic.startswith(SoftBits.topic) for topic in topics)
        if self._wants_bits:
            self._send_bits(decoded)
        if self._wants_llrs:
            self._send_llrs(decoded)
        lost, self._unrecorded_losses = self._unrecorded_losses, 0
        record = (
            frame,
            recorded_cascaded(self._config, decoded.estimate),
            found.channel,
            decoded.trained,
            found.quality[:, :ITERATIONS],
            lost,
            check.bits,
            check.bit_errors,
            check.unchecked_bits,
            check.expected_errors,
            now,
            now - due,
            *self._coded_fields(found.coded),
        )
        direct = (decoded.estimate.wide or decoded.estimate).direct
        self.records.add(self._node.epoch, record, mean_energy(direct))
        if abs(now - self._last_snapshot) > HEARTBEAT_SECONDS:
            self._last_snapshot = now
            self._send_snapshot(decoded)

    def _take_coded(self, coded: CodedFrame) -> None:
        add_coded(self._node.counts, coded)
        if self.file is not None:
            for each in coded.deliveries:
                if each.is_whole and self.file.accepts(each.kind):
                    self.file.add_chunk(each.frame, np.packbits(each.bits).tobytes())
            self.file.settle(coded.settled)
            self._send_receipt(self.file)

    def _send_receipt(self, file: PayloadSink) -> None:
        if (receipt := file.receipt(self._node.epoch)) is not None:
            self._node.publish(receipt, keep=True)

    def _coded_fields(self, coded: CodedFrame | None) -> tuple[object, ...]:
        if coded is None:
            return ()
        return *(getattr(coded, name) for name in CODED_COUNTS), *(coded.scheme or (0, 0, 0.0))

    def _count(self, frame: int, check: FrameCheck) -> None:
        node, counts = self._node, self._node.counts
        counts.next_frame = frame + 1
        if invalid := self._config.blocks - check.blocks:
            node.lost_blocks["invalid"] += invalid
            self._unrecorded_losses += invalid
        node.count_frame(check.blocks, check.bits)
        counts.bit_errors += check.bit_errors
        counts.unchecked_bits += check.unchecked_bits
        if check.unchecked_bits and not math.isnan(check.expected_errors):
            counts.expected_errors = (counts.expected_errors or 0.0) + check.expected_errors
        if check.packets is not None:
            counts.packets += self._checker.packets_a_run
            counts.packet_errors += self._checker.packets_a_run - len(check.packets)

    def _send_bits(self, decoded: DecodedFrame) -> None:
        found = decoded.found
        if found.coded is not None:
            payloads = [(d.frame, d.bits, [d.is_whole]) for d in found.coded.deliveries]
        else:
            assert found.payload is not None
            payloads = [(decoded.frame, found.payload.bits, found.valid.tolist())]
        for frame, bits, valid in payloads:
            header = DetectedBits(
                epoch=self._node.epoch,
                frame=frame,
                bit_count=bits.size,
                valid=valid,
                snr_db=found.snr_db.round(2).tolist(),
                evm=found.evm.round(4).tolist(),
            )
            self._bits_socket.send(header, np.packbits(bits).tobytes())

    def _send_llrs(self, decoded: DecodedFrame) -> None:
        found = decoded.found
        if found.payload is None or (llrs := found.payload.llrs) is None:
            if not self._said_no_llrs:
                why = "the link decodes them" if found.coded else "this receiver.tracker gives none"
                log.warning("a subscriber asks for LLRs, but %s", why)
            self._said_no_llrs = True
            return
        header = SoftBits(
            epoch=self._node.epoch,
            frame=decoded.frame,
            bit_count=llrs.size,
            valid=found.valid.tolist(),
        )
        self._bits_socket.send(header, llrs.astype("<f4", copy=False).tobytes())

    def _send_snapshot(self, decoded: DecodedFrame) -> None:
        found = decoded.found
        symbols = np.concatenate(found.symbols[:_SNAPSHOT_POINTS], axis=1)[:, :_SNAPSHOT_POINTS]
        if self._config.band_shape:  # the first blocks are all at one edge of the band
            blocks = np.linspace(0, len(found.symbols) - 1, _SNAPSHOT_POINTS).astype(int)
            symbols = found.symbols[
                blocks, :, -1 - np.arange(len(blocks)) % found.symbols.shape[2]
            ].T
        if found.coded is not None and found.coded.scheme is not None:
            symbols = symbols[found.coded.scheme.amplitudes > 0]
        phases = np.zeros(0) if decoded.phases is None else np.angle(decoded.phases, deg=True)
        snapshot = Snapshot(
            epoch=self._node.epoch,
            symbols=np.nan_to_num(symbols.copy().view(np.float32)).astype(float).round(3).tolist(),
            phases_deg=phases.round().astype(int).tolist(),
        )
        self._node.publish(snapshot)
