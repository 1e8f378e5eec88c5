"""Where turns go: to the emulator as messages, or into a radio, GNU Radio or a file."""

import logging
import time
from typing import Protocol

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.sample_io import SampleSink
from irs_link.transport.messages import Clock, Transmitted
from irs_link.transport.node import Node
from irs_link.transport.wire import pack_samples
from transmitter.inbox import GRACE_SECONDS, Inbox
from transmitter.ofdm_modulator import modulator_for

log = logging.getLogger(__name__)

_EMULATOR_SECONDS = 3.0
# How long the last turn is offered to a receiver that does not answer.
_FAREWELL_SECONDS = 5.0
_FULL_SCALE = 0.95
# Pushes the last frame through the filters of whatever comes next.
_TAIL_SYMBOLS = 256


class Outlet(Protocol):
    def send(self, turn: int, samples: Complex, last: bool, lateness: float) -> bool:
        """Pass on a turn's (T, Q) samples. False if the run has ended before they could go."""

    def finish(self) -> None:
        """After the last turn."""


class EmulatorOutlet:
    def __init__(self, config: LinkConfig, node: Node, inbox: Inbox, paced: bool) -> None:
        self._layout, self._node, self._inbox, self._paced = FrameLayout(config), node, inbox, paced
        self._meant_for_radios = config.radio.receive_device is not None

    def send(self, turn: int, samples: Complex, last: bool, lateness: float) -> bool:
        node, inbox, paced = self._node, self._inbox, self._paced
        keep = turn == 0 or last or not paced
        node.forget_kept()
        if paced or turn == 0:
            answered = inbox.feedback_frame if turn else None
            clock = Clock(epoch=node.epoch, turn=turn, last=last, feedback_frame=answered)
            node.publish(clock, keep=keep)
        header = Transmitted(
            epoch=node.epoch,
            turn=turn,
            first=self._layout.turn_start(turn) * self._layout.waveform.samples_per_symbol,
            count=len(samples),
            last=last,
            paced=paced,
            due=time.time() - lateness,
            lead=max(-lateness, 0.0),
        )
        if inbox.feedback is not None and inbox.feedback.precoder is not None:
            header.precoder = inbox.feedback.precoder.view(float).ravel().tolist()
        node.publish(header, pack_samples(samples), keep=keep)
        if turn == 0:
            self._say_if_alone()
        # The stream starts once turn 0 is answered, so that no frame is spent on a peer's start-up.
        return turn > 0 or inbox.await_feedback(0)

    def _say_if_alone(self) -> None:
        """It goes on waiting afterwards, since processes may start in any order."""
        node, deadline = self._node, time.monotonic() + _EMULATOR_SECONDS
        while not self._meant_for_radios and not node.done and time.monotonic() < deadline:
            self._inbox.wait()
            if node.hears("channel") or self._inbox.feedback is not None:
                return
        if not node.limits.interrupted:
            cause = (
                "radio.receive_device names a radio, but radio.transmit_device does not"
                if self._meant_for_radios
                else "no emulator answers"
            )
            log.warning(
                "waiting for somewhere to send: %s. Set radio.transmit_device or "
                "gnuradio.transmit_to, give --output, or start `irs-link channel`",
                cause,
            )

    def finish(self) -> None:
        started = time.monotonic()
        while not self._inbox.finished:
            patience = GRACE_SECONDS if self._node.limits.interrupted else _FAREWELL_SECONDS
            if time.monotonic() - started > patience:
                return
            self._inbox.wait()


class PortOutlet:
    """Scales a waveform that is meant for a radio to stay within its full scale."""

    def __init__(self, config: LinkConfig, node: Node, inbox: Inbox, sink: SampleSink) -> None:
        self._node, self._inbox, self._sink = node, inbox, sink
        modulator = modulator_for(config)
        waveform = modulator.waveform
        self._scale = _FULL_SCALE / modulator.peak if waveform.has_carrier else 1.0
        tail = _TAIL_SYMBOLS * waveform.samples_per_symbol * waveform.has_carrier
        self._tail = np.zeros((tail, config.arrays.ue_antennas), np.complex64)

    def send(self, turn: int, samples: Complex, last: bool, lateness: float) -> bool:
        return self._write(self._scale * samples)

    def finish(self) -> None:
        self._write(self._tail)

    def _write(self, samples: Complex) -> bool:
        node, moved = self._node, time.monotonic()
        while len(samples):
            over = node.limits.interrupted or node.out_of_time
            if written := self._sink.write(samples):
                samples, moved = samples[written:], time.monotonic()
            elif over and time.monotonic() - moved > GRACE_SECONDS:
                return False
            self._inbox.read_all()
        return True
