"""Feeds the emulator: one turn of samples for each feedback, or for each tick of the clock."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.transfer.sender import Payload
from irs_link.transport.messages import Choice, Clock, Finished, Receipt, Transmitted
from irs_link.transport.node import Node
from irs_link.transport.sockets import POLL_SECONDS
from irs_link.transport.turn_queue import BACKLOG_SECONDS
from irs_link.transport.wire import Packet, pack_samples, unpack_feedback
from transmitter.modulator import Modulator
from transmitter.transmitter import Transmitter

# How long the last turn is offered to a receiver that does not answer.
_FAREWELL_SECONDS = 5.0
_GRACE_SECONDS = 1.0
_SYMBOLS_AHEAD = 4096


class TurnLoop:
    def __init__(self, config: LinkConfig, node: Node, payload: Payload) -> None:
        self._config, self._node, self._payload = config, node, payload
        self._layout = FrameLayout(config)
        self._transmitter = Transmitter(config)
        self._modulator = Modulator(config)
        self._rate = config.waveform.symbol_rate
        self._feedback: Feedback | None = None
        self._answered_frame = -1
        self._finished = False

    def run(self) -> None:
        node = self._node
        # The clock starts once turn 0 is answered, so that no frame is spent on a peer's start-up.
        self._send(0, self._modulator.turn(0, None), last=False)
        if not self._await_feedback(0):
            return
        node.start_clock()
        origin = time.monotonic()
        frame, last, frames = 0, False, self._frames()
        bits = self._config.payload_blocks * self._config.bits_per_block
        while not last:
            symbols = self._modulator.lay_out(frame + 1, next(frames))
            due = None
            if self._rate is not None:
                due = (
                    origin
                    + (self._layout.blocks_start(frame + 1) - self._layout.head(0)) / self._rate
                )
                self._listen_until(due)
                if (behind := time.monotonic() - due) > BACKLOG_SECONDS:
                    origin, due = origin + behind, due + behind
                    node.events["clock_slip"] += 1
                node.events["late_feedback"] += self._answered_frame < frame
            elif not self._await_feedback(frame):
                return
            node.count_frame(self._layout.blocks, bits)
            frame, last = frame + 1, node.done or self._payload.finished
            self._send(frame, self._modulator.finish(symbols, self._feedback, last), last, due)
        self._await_farewell()

    def _frames(self) -> Iterator[Complex]:
        """The blocks of each frame. Short frames cost far less when several are built at once."""
        layout, payload = self._layout, self._payload
        together = 1 if payload.hears_receipts else max(1, _SYMBOLS_AHEAD // layout.body)
        for first in count(0, together):
            bits = np.array([payload.bits(frame) for frame in range(first, first + together)])
            yield from self._transmitter.frame_blocks(bits)

    def _send(self, turn: int, samples: Complex, last: bool, due: float | None = None) -> None:
        node, paced = self._node, self._rate is not None
        keep = turn == 0 or last or not paced
        node.forget_kept()
        if paced or turn == 0:
            node.publish(Clock(epoch=node.epoch, turn=turn, last=last), keep=keep)
        wall_due = time.time() - (0.0 if due is None else time.monotonic() - due)
        first = self._layout.turn_start(turn) * self._config.waveform.samples_per_symbol
        header = Transmitted(
            epoch=node.epoch,
            turn=turn,
            first=first,
            count=len(samples),
            last=last,
            paced=paced,
            due=wall_due,
        )
        if self._feedback is not None and self._feedback.precoder is not None:
            header.precoder = self._feedback.precoder.view(float).ravel().tolist()
        node.publish(header, pack_samples(samples), keep=keep)

    def _await_feedback(self, frame: int) -> bool:
        """Wait for the feedback on `frame`. False if the run ends first."""
        node, asked = self._node, time.monotonic()
        while self._answered_frame < frame:
            # Once the run is over, a live receiver still gets to close the stream properly.
            if (
                node.out_of_time or node.limits.interrupted
            ) and time.monotonic() - asked > _GRACE_SECONDS:
                return False
            self._handle(node.receive())
        return True

    def _listen_until(self, due: float) -> None:
        while True:
            remaining = due - time.monotonic()
            if remaining > 0:
                time.sleep(min(remaining, POLL_SECONDS))
            while (packet := self._node.receive(wait=False)) is not None:
                self._handle(packet)
            if remaining <= POLL_SECONDS or self._node.limits.interrupted:
                return

    def _await_farewell(self) -> None:
        started = time.monotonic()
        while not self._finished:
            patience = _GRACE_SECONDS if self._node.limits.interrupted else _FAREWELL_SECONDS
            if time.monotonic() - started > patience:
                return
            self._handle(self._node.receive())

    def _handle(self, packet: Packet | None) -> None:
        if packet is None:
            return
        match packet.header:
            case header if header.epoch != self._node.epoch:
                self._node.dropped["other_epoch"] += 1
            case Choice() as choice if choice.frame > self._answered_frame:
                self._feedback = unpack_feedback(packet.payload, self._config)
                self._answered_frame = choice.frame
            case Receipt() as receipt:
                self._payload.hear(receipt)
            case Finished():
                self._finished = True
