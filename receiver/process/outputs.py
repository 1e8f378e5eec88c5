"""Where decoded frames go: the counters, a file, the bits socket and the observers."""

import math
import time

import numpy as np

from irs_link import LinkConfig
from irs_link.transfer.assembler import FileAssembler
from irs_link.transport.messages import DetectedBits, Snapshot
from irs_link.transport.node import HEARTBEAT_SECONDS, Node
from irs_link.transport.records import BatchWriter, FrameBatch
from receiver.detection.bit_check import BitChecker, FrameCheck
from receiver.stream import DecodedFrame

_SNAPSHOT_POINTS = 240
_LISTENER_SECONDS = 0.01


class Outputs:
    def __init__(self, config: LinkConfig, node: Node, assembler: FileAssembler | None) -> None:
        self._config, self._node, self._assembler = config, node, assembler
        self._bits_socket = node.network.publisher("bits")
        self._checker = BitChecker(config, expects_packets=assembler is not None)
        self.records = BatchWriter(node, config, FrameBatch)
        self._unrecorded_losses = 0
        self._last_snapshot = self._listeners_checked = 0.0
        self._has_listeners = False

    def expect(self, frame: int) -> None:
        """Count the frames before `frame` that have not come as lost.

        An earlier one starts afresh.
        """
        counts = self._node.counts
        if counts.next_frame is None or frame < counts.next_frame:
            counts.first_frame = frame
        elif missed := (frame - counts.next_frame) * self._config.frame.blocks:
            self._node.lost_blocks["missing"] += missed
            self._unrecorded_losses += missed
        counts.next_frame = frame

    def new_stream(self) -> None:
        self._node.counts.next_frame = None

    def deliver(self, decoded: DecodedFrame, due: float) -> None:
        """`due` is the Unix time at which the frame's last sample was."""
        frame, found = decoded.frame, decoded.found
        self.expect(frame)
        check = self._checker.check(frame, found)
        self._count(frame, check)
        if self._assembler is not None and check.packets is not None:
            self._assembler.add(frame, check.packets)
            self._node.publish(self._assembler.receipt(self._node.epoch), keep=True)
        now = time.time()
        if abs(now - self._listeners_checked) > _LISTENER_SECONDS:
            self._has_listeners, self._listeners_checked = self._bits_socket.has_listeners(), now
        if self._has_listeners:
            self._send_bits(decoded)
        lost, self._unrecorded_losses = self._unrecorded_losses, 0
        record = (
            frame,
            decoded.estimate.cascaded,
            found.channel,
            decoded.trained,
            found.quality[:, :3],
            lost,
            check.bits,
            check.bit_errors,
            check.unchecked_bits,
            check.expected_errors,
            now,
            now - due,
        )
        self.records.add(self._node.epoch, record)
        if abs(now - self._last_snapshot) > HEARTBEAT_SECONDS:
            self._last_snapshot = now
            self._send_snapshot(decoded)

    def _count(self, frame: int, check: FrameCheck) -> None:
        node, counts = self._node, self._node.counts
        counts.next_frame = frame + 1
        if invalid := self._config.frame.blocks - check.blocks:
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
        payload = found.bits[: self._config.payload_blocks]
        header = DetectedBits(
            epoch=self._node.epoch,
            frame=decoded.frame,
            bit_count=payload.size,
            valid=found.valid.tolist(),
            snr_db=found.snr_db.round(2).tolist(),
            evm=found.evm.round(4).tolist(),
        )
        self._bits_socket.send(header, np.packbits(payload).tobytes())

    def _send_snapshot(self, decoded: DecodedFrame) -> None:
        found = decoded.found
        symbols = np.concatenate(found.symbols[:_SNAPSHOT_POINTS], axis=1)[:, :_SNAPSHOT_POINTS]
        phases = np.zeros(0) if decoded.phases is None else np.angle(decoded.phases, deg=True)
        snapshot = Snapshot(
            epoch=self._node.epoch,
            symbols=np.nan_to_num(symbols.copy().view(np.float32)).astype(float).round(3).tolist(),
            phases_deg=phases.round().astype(int).tolist(),
        )
        self._node.publish(snapshot)
