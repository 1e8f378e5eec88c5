"""Streams frames into a radio, GNU Radio or a file. The port sets the pace, and nothing waits."""

import time

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.sample_io import SampleSink
from irs_link.transfer.sender import Payload
from irs_link.transport.messages import Choice, Receipt
from irs_link.transport.node import Node
from irs_link.transport.sockets import POLL_SECONDS
from irs_link.transport.wire import Packet, unpack_feedback
from transmitter.modulator import Modulator
from transmitter.transmitter import Transmitter

_FULL_SCALE = 0.95
# Pushes the last frame through the filters of whatever comes next.
_TAIL_SYMBOLS = 256


class PortLoop:
    """Ends on a whole frame, so that the receiver's last blocks are good.

    Args:
        clocked: follow `waveform.symbol_rate`, for a port that would take samples at any speed.
    """

    def __init__(
        self, config: LinkConfig, node: Node, payload: Payload, sink: SampleSink, clocked: bool
    ) -> None:
        self._config, self._node, self._payload, self._sink = config, node, payload, sink
        self._rate = config.waveform.symbol_rate if clocked else None
        self._feedback: Feedback | None = None

    def run(self) -> None:
        config, node = self._config, self._node
        transmitter, modulator, layout = Transmitter(config), Modulator(config), FrameLayout(config)
        scale = _FULL_SCALE / modulator.peak if config.shaped else 1.0
        if not self._write(scale * modulator.turn(0, None)):
            return
        node.start_clock()
        origin, frame, last = time.monotonic(), 0, False
        while not last:
            while self._rate and not node.limits.interrupted:
                early = origin + layout.frame_start(frame) / self._rate - time.monotonic()
                if early <= 0:
                    break
                time.sleep(min(early, POLL_SECONDS))
                self._listen()
            bits = self._payload.bits(frame)
            blocks = transmitter.frame_blocks(bits)
            node.count_frame(len(blocks), bits.size)
            frame, last = frame + 1, node.done or self._payload.finished
            if not self._write(scale * modulator.turn(frame, blocks, self._feedback, last)):
                return
        if config.shaped:
            shape = (_TAIL_SYMBOLS * config.waveform.samples_per_symbol, config.arrays.ue_antennas)
            self._write(np.zeros(shape, np.complex64))

    def _write(self, samples: Complex) -> bool:
        """False if the run was ended while the port would take nothing."""
        node, moved = self._node, time.monotonic()
        while len(samples):
            if written := self._sink.write(samples):
                samples, moved = samples[written:], time.monotonic()
            elif (node.limits.interrupted or node.out_of_time) and time.monotonic() - moved > 1:
                return False
            self._listen()
        return True

    def _listen(self) -> None:
        while (packet := self._node.receive(wait=False)) is not None:
            match packet:
                case Packet(Choice(), payload):
                    self._feedback = unpack_feedback(payload, self._config)
                case Packet(Receipt() as receipt, _):
                    self._payload.hear(receipt)
