"""Where decoded frames go: the counters, the bits socket and the observers' records."""

import time

import numpy as np

from irs_link import LinkConfig
from irs_link.messages import DetectedBits
from irs_link.node import Node
from irs_link.prbs import frame_bits
from irs_link.records import BatchWriter, FrameBatch
from receiver.stream import DecodedFrame
from receiver.tally import count_errors


class Outputs:
    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._config, self._node = config, node
        self._bits_socket = node.network.publisher("bits")
        self.records = BatchWriter(node, config, FrameBatch)
        self._next_frame: int | None = None
        frame_bits(config, 0)  # builds the PRBS table before the first frame

    def expect(self, frame: int) -> None:
        """Count every frame before `frame` that has not come as lost.

        An earlier one starts afresh.
        """
        if self._next_frame is not None and frame > self._next_frame:
            missed = frame - self._next_frame
            self._node.lost_blocks["missing"] += missed * self._config.frame.blocks
        self._next_frame = frame

    def new_stream(self) -> None:
        self._next_frame = None

    def deliver(self, decoded: DecodedFrame, due: float) -> None:
        """`due` is the Unix time at which the frame's last sample was."""
        config, node, (frame, found, estimate, trained) = self._config, self._node, decoded
        self.expect(frame)
        self._next_frame = frame + 1
        valid = found.valid
        blocks, bits, errors = count_errors(config, frame, found.bits, valid)
        if blocks < config.frame.blocks:
            node.lost_blocks["invalid"] += config.frame.blocks - blocks
        node.count_frame(blocks, bits)
        node.counts.bit_errors += errors
        if self._bits_socket.has_listeners():
            payload = found.bits[: config.payload_blocks]
            header = DetectedBits(
                epoch=node.epoch,
                frame=frame,
                bit_count=payload.size,
                valid=valid.tolist(),
                snr_db=found.snr_db.round(2).tolist(),
                evm=found.evm.round(4).tolist(),
            )
            self._bits_socket.send(header, np.packbits(payload).tobytes())
        quality = (trained, valid, found.noise_variance, found.evm, bits, errors, time.time() - due)
        self.records.add(node.epoch, (frame, estimate.cascaded, found.channel, *quality))
