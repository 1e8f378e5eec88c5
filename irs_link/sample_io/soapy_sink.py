"""Transmits through a SoapySDR radio, from its own thread, while the next frame is built."""

import sys
import threading
import time
from collections import Counter, deque

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.sample_io.soapy_buffers import LEAD_SECONDS
from irs_link.sample_io.soapy_bursts import BurstWriter
from irs_link.sample_io.soapy_device import Radio
from irs_link.transport.scheduling import IO_SLICE_NS, time_slice

_PIECE_BUFFERS, _PIECE_SECONDS = 4, 0.02
_WAIT_SECONDS = 0.01
_PATIENCE_SECONDS = 2.0
# The writer takes the GIL back after each call. Python's 5 ms is most of a Pluto's queue.
_SWITCH_SECONDS = 0.0002


class SoapySink:
    """Samples must lie within ±1: some radios wrap where others clip. Faults count in `events`.

    Its queue and the driver's together stay only a little ahead of the air, so that the precoder
    is fresh. Its own is filled before the radio starts, and half filled after a gap.
    """

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        self._radio = radio = Radio(config, "transmit")
        self._writer = BurstWriter(radio, events)
        longest = max(round(_PIECE_SECONDS * radio.sample_rate), 64)
        self._piece_samples = min(_PIECE_BUFFERS * radio.buffer_samples, longest)
        self._pieces: deque[Complex] = deque()
        self._waiting = 0
        """The samples in `_pieces`, and what is left of the one being written."""
        self._changed = threading.Condition()
        self._closing = False
        self._failure: Exception | None = None
        self._usual_switch = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._thread = threading.Thread(target=self._run, daemon=True)
        with time_slice(IO_SLICE_NS):
            self._thread.start()

    def write(self, samples: Complex) -> int:
        if self._failure is not None:
            raise self._failure
        with self._changed:
            if self._is_full():
                self._changed.wait(_WAIT_SECONDS)
                return 0
        # The binding needs one contiguous complex64 buffer for each channel.
        piece = np.array(samples[: self._piece_samples].T, np.complex64, order="C")
        with self._changed:
            self._pieces.append(piece)
            self._waiting += piece.shape[1]
            self._changed.notify()
        return int(piece.shape[1])

    def close(self) -> None:
        """Returns once all is aired, or once the radio has stopped taking samples."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        sys.setswitchinterval(self._usual_switch)
        self._radio.close()

    def _is_full(self, share: float = 1.0) -> bool:
        radio, in_radio = self._radio, self._writer.queue.most_seconds(time.monotonic())
        ahead = self._waiting / radio.sample_rate + in_radio
        return bool(self._pieces) and ahead >= share * (LEAD_SECONDS + radio.buffer_seconds)

    def _await_samples(self, share: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._is_full(share) or self._closing)

    def _run(self) -> None:
        try:
            self._await_samples(1.0)
            while (piece := self._next_piece()) is not None and self._send(piece):
                pass
            self._writer.finish()
        except Exception as error:  # `write` raises it
            self._failure = error

    def _next_piece(self) -> Complex | None:
        with self._changed:
            self._changed.wait_for(lambda: self._pieces or self._closing)
            self._changed.notify()
            return self._pieces.popleft() if self._pieces else None

    def _send(self, piece: Complex) -> bool:
        """False if the run has ended and the radio takes no more."""
        writer, moved = self._writer, time.monotonic()
        while piece.size:
            writer.recover()
            if writer.is_starved:
                self._await_samples(0.5)
            if taken := writer.write(piece):
                piece, moved = piece[:, taken:], time.monotonic()
                with self._changed:
                    self._waiting -= taken
            elif self._closing and time.monotonic() - moved > _PATIENCE_SECONDS:
                return False
        return True
