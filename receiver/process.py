"""The receiver process: samples in; feedback, bits and records out."""

import time

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.layout import FrameLayout
from irs_link.messages import (
    Choice,
    Counts,
    DetectedBits,
    Finished,
    Received,
    Role,
    SurfaceReport,
    Turn,
)
from irs_link.node import Node, RunLimits, open_node
from irs_link.prbs import frame_bits
from irs_link.records import BatchWriter, FrameBatch
from irs_link.turn_queue import ReadyTurn, TurnQueue
from irs_link.wire import pack_feedback, unpack_samples
from receiver.receiver import Receiver
from receiver.results import Detection, Estimate
from receiver.tally import count_errors


def run_receiver(config: LinkConfig, limits: RunLimits) -> Counts:
    """Decode frames until a limit is reached."""
    peers: tuple[Role, ...] = ("channel", "controller")
    with open_node("receiver", config, limits, peers, [Received, SurfaceReport]) as node:
        _Stream(config, node).run()
        return node.totals()


class _Stream:
    def __init__(self, config: LinkConfig, node: Node) -> None:
        self._config, self._node = config, node
        self._layout = FrameLayout(config)
        self._bits_socket = node.network.publisher("bits")
        self._records = BatchWriter(node, config, FrameBatch)
        self._receiver = Receiver(config)
        self._receiver.warm_up()
        frame_bits(config, 0)  # builds the PRBS table before the first frame
        self._next_frame = 0
        # Training on nothing gives the blank estimate that stands until the first real one.
        self._estimate = self._train(None)
        self._trained_frame = -1

    def run(self) -> None:
        node = self._node
        for turn in TurnQueue(node, self._config):
            if turn is not None:
                self._handle(turn)
                if turn.header.last and node.limits.frames is not None:
                    break
            self._records.flush_if_due()
        self._records.flush()

    def _handle(self, ready: ReadyTurn) -> None:
        node, turn = self._node, ready.header
        if turn.epoch != node.epoch:
            self._join(turn)
        samples = unpack_samples(ready.samples, self._config.arrays.bs_antennas)
        length = self._layout.blocks * self._layout.block if turn.turn else 0
        frame, estimate = turn.turn - 1, self._estimate
        trained = self._trained_frame == frame
        found = None
        if length:
            blocks = samples[:, :length].reshape(len(samples), self._layout.blocks, -1)
            found = self._receiver.track(blocks.swapaxes(0, 1), ready.phases)
        # Feedback goes first: the other processes are waiting for it, and the bits are not urgent.
        if not turn.last:
            self._answer(turn, None if ready.phases is None else samples[:, length:])
        if found is not None:
            self._deliver(frame, found, estimate, trained, turn.due)
        if turn.last:
            self._records.flush()
            node.forget_kept()
            node.publish(Finished(epoch=node.epoch), keep=True)
        node.start_clock()

    def _join(self, turn: Turn) -> None:
        self._node.epoch = turn.epoch
        self._node.forget_kept()
        self._receiver.reset()
        self._next_frame, self._trained_frame = max(turn.turn - 1, 0), -2

    def _train(self, samples: Complex | None) -> Estimate:
        shape = (self._config.arrays.bs_antennas, self._config.training_symbols)
        return self._receiver.train(np.zeros(shape) if samples is None else samples)

    def _answer(self, turn: Turn, training: Complex | None) -> None:
        """Train and feed back. `training` is None if the patterns were not reported as played."""
        self._estimate = self._train(training)
        if self._estimate.valid:
            self._trained_frame = turn.turn
        else:
            self._node.events["bad_training"] += 1
        feedback = self._estimate.feedback
        precoded = feedback.precoder is not None
        choice = Choice(epoch=turn.epoch, frame=turn.turn, paced=turn.paced, precoded=precoded)
        self._node.publish(choice, pack_feedback(feedback), keep=True)

    def _deliver(
        self, frame: int, found: Detection, estimate: Estimate, trained: bool, due: float
    ) -> None:
        config, node = self._config, self._node
        if frame > self._next_frame:
            node.lost_blocks["missing"] += (frame - self._next_frame) * config.frame.blocks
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
        self._records.add(node.epoch, (frame, estimate.cascaded, found.channel, *quality))
