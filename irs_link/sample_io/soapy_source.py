"""Receives from a SoapySDR radio, on its own thread, so that the driver never has to wait."""

import logging
import queue
import threading
import time
from collections import Counter
from contextlib import suppress

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.sample_io import Chunk
from irs_link.sample_io.soapy_clocks import ArrivalClock, TimestampCheck
from irs_link.sample_io.soapy_device import (
    ERROR_NAMES,
    NOT_SUPPORTED,
    OVERFLOW,
    START_DELAY_SECONDS,
    TIMEOUT,
    Radio,
)
from irs_link.transport.sockets import POLL_SECONDS

log = logging.getLogger(__name__)

_CHUNK_SECONDS = 0.005
_QUEUE_CHUNKS = 400
_WAIT_SECONDS = 0.1
_RETUNE_SECONDS = 0.02
_FAILURES_BEFORE_REOPENING = 20
_REOPEN_SECONDS = 0.5


class SoapySource:
    """Faults count in `events`, and show as gaps between chunks. A failing radio is reopened."""

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        self._config, self._events = config, events
        # Only known keys change from here on, so other threads can read the counter safely.
        causes = ("short_read", "timestamp_jump", "bad_timestamps", "reopened", "backlog")
        events.update(dict.fromkeys([*ERROR_NAMES.values(), *(f"radio_{c}" for c in causes)], 0))
        self._radio: Radio | None = self._open()
        self.sample_rate: float | None = self._radio.sample_rate
        self._chunks: queue.Queue[tuple[float, Chunk]] = queue.Queue(_QUEUE_CHUNKS)
        """Each with the offset that the radio was tuned to."""
        self._arrivals = ArrivalClock(self._radio.sample_rate)
        self._next = 0
        self._wanted_offset = self._offset = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def read(self) -> Chunk | None:
        try:
            offset, chunk = self._chunks.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        return chunk if offset == self._wanted_offset else None

    def retune(self, offset_hz: float) -> None:
        """Chunks from now on are received this far from radio.frequency_hz, after a gap."""
        self._wanted_offset = offset_hz

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)

    def _open(self) -> Radio:
        radio = Radio(self._config, "receive")
        code = radio.device.activateStream(
            radio.stream, radio.soapy.SOAPY_SDR_HAS_TIME, radio.start_time()
        )
        if code == NOT_SUPPORTED:
            code = radio.device.activateStream(radio.stream)
        if code:
            radio.close()
            raise InputError(
                f"{radio.key}: the stream does not start: {radio.soapy.errToStr(code)}"
            )
        return radio

    def _run(self) -> None:
        while self._radio is not None:
            try:
                self._stream(self._radio)
            except RuntimeError as error:
                log.warning("the radio failed: %s", error)
            with suppress(RuntimeError):
                self._radio.close()
            self._radio, self._next, self._offset = None, self._next + 1, 0.0
            self._arrivals.forget()
            complained = False
            while self._radio is None and not self._closing.is_set():
                try:
                    self._radio = self._open()
                    self._events["radio_reopened"] += 1
                except (InputError, RuntimeError) as error:
                    if not complained:
                        log.warning("trying to open the radio again: %s", error)
                    complained = True
                    self._closing.wait(_REOPEN_SECONDS)

    def _stream(self, radio: Radio) -> None:
        """Read until closed, or until the radio needs to be opened again."""
        size = max(256, round(_CHUNK_SECONDS * radio.sample_rate))
        buffer, filled = np.empty((radio.channels, size), np.complex64), 0
        stamps = TimestampCheck(radio.sample_rate, self._events, radio.buffer_samples)
        failures, announced, done, stale = 0, False, 0, 0
        # After a loss, a LimeSDR's channels no longer line up.
        slips = radio.channels > 1 and "lime" in str(self._config.radio.receive_device).lower()
        while not self._closing.is_set() and failures < _FAILURES_BEFORE_REOPENING:
            if self._offset != self._wanted_offset:
                stale, filled, self._next = self._retune(radio), 0, self._next + filled
            wanted = radio.within_buffer(done, size - filled)
            wait = _WAIT_SECONDS + radio.buffer_seconds + START_DELAY_SECONDS * (not done)
            views, asked_at = list(buffer[:, filled:]), time.time()
            result = radio.device.readStream(radio.stream, views, wanted, 0, round(1e6 * wait))
            count, lost = max(result.ret, 0), 0
            if result.ret <= 0:
                self._events[ERROR_NAMES.get(result.ret or TIMEOUT, "radio_stream_error")] += 1
                failures += result.ret != OVERFLOW
                # The loss is of unknown length; a gap of one sample stands for it.
                lost = int(result.ret not in (0, TIMEOUT))
                announced |= bool(lost)
            else:
                self._events["radio_short_read"] += count < wanted
                timed = result.flags & radio.soapy.SOAPY_SDR_HAS_TIME
                lost = stamps.missing(result.timeNs if timed else None, count)
                self._events["radio_timestamp_jump"] += bool(lost) and not announced
                failures, announced = 0, False
            if lost:
                self._deliver(buffer[:, :filled])
                buffer[:, :count] = buffer[:, filled : filled + count].copy()
                filled, self._next = 0, self._next + lost
                self._arrivals.forget()
                if slips:
                    return
            if not count:
                continue
            # Reading a long buffer out takes a while, but all of it came when the wait ended.
            now, is_first = (
                time.time(),
                radio.buffer_samples > size and not done % radio.buffer_samples,
            )
            is_fresh = is_first and now - asked_at > max(
                radio.buffer_seconds / 4, 2 * _CHUNK_SECONDS
            )
            self._arrivals.note(
                self._next + filled + (radio.buffer_samples if is_fresh else count), now
            )
            filled, done = filled + count, done + count
            if stale > 0:
                stale, filled, self._next = stale - filled, 0, self._next + filled
            # What ends a long buffer must not wait for the next one.
            elif filled == size or radio.within_buffer(done - 1, 2) == 1:
                self._deliver(buffer[:, :filled])
                filled = 0

    def _retune(self, radio: Radio) -> int:
        """Returns how many samples to drop: those in the driver, and while the tuner settles."""
        self._offset = self._wanted_offset
        try:
            radio.tune((self._config.radio.frequency_hz or 0) + self._offset)
        except RuntimeError as error:
            log.warning("the radio does not retune: %s", error)
        return radio.buffer_samples + round(_RETUNE_SECONDS * radio.sample_rate)

    def _deliver(self, samples: np.ndarray) -> None:
        if samples.size:
            first, self._next = self._next, self._next + samples.shape[1]
            chunk = Chunk(samples.T.copy(), first, self._arrivals.time_of(self._next))
            try:
                self._chunks.put_nowait((self._offset, chunk))
            except queue.Full:
                self._events["radio_backlog"] += 1
