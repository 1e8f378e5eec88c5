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
from irs_link.sample_io.soapy_device import ERROR_NAMES, NOT_SUPPORTED, OVERFLOW, TIMEOUT, Radio
from irs_link.transport.sockets import POLL_SECONDS

log = logging.getLogger(__name__)

_CHUNK_SECONDS = 0.005
_QUEUE_CHUNKS = 400
_WAIT_US = 100_000
_FAILURES_BEFORE_REOPENING = 20
_REOPEN_SECONDS = 0.5


class TimestampCheck:
    """Finds lost samples from a radio's timestamps, unless the timestamps themselves are wrong."""

    _JUMPS_TO_DISTRUST = 2
    _READS_TO_TRUST = 50

    def __init__(self, sample_rate: float, events: Counter[str]) -> None:
        self._rate, self._events = sample_rate, events
        self._stamp_ns: int | None = None
        self._since = self._jumps = self._doubt = 0

    def missing(self, stamp_ns: int | None, count: int) -> int:
        """The samples lost before a read of `count`. A read without a time continues the last."""
        last, since = self._stamp_ns, self._since
        if stamp_ns is None:
            self._since += count
            return 0
        self._stamp_ns, self._since = stamp_ns, count
        jump = 0 if last is None else round((stamp_ns - last) * 1e-9 * self._rate) - since
        if abs(jump) <= 1:
            self._jumps, self._doubt = 0, max(self._doubt - 1, 0)
            return 0
        self._jumps += 1
        if jump > 0 and self._jumps < self._JUMPS_TO_DISTRUST and not self._doubt:
            return jump
        # Time that stands still, runs backward or jumps at every read: count samples instead.
        self._events["radio_bad_timestamps"] += not self._doubt
        self._doubt = self._READS_TO_TRUST
        return 0


class SoapySource:
    """Faults count in `events`, and show as gaps between chunks. A failing radio is reopened."""

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        self._config, self._events = config, events
        # Only known keys change from here on, so other threads can read the counter safely.
        causes = ("short_read", "timestamp_jump", "bad_timestamps", "reopened", "backlog")
        events.update(dict.fromkeys([*ERROR_NAMES.values(), *(f"radio_{c}" for c in causes)], 0))
        self._radio: Radio | None = self._open()
        self.sample_rate: float | None = self._radio.sample_rate
        self._chunks: queue.Queue[Chunk] = queue.Queue(_QUEUE_CHUNKS)
        self._next = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def read(self) -> Chunk | None:
        try:
            return self._chunks.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None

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
            self._radio, self._next = None, self._next + 1
            while self._radio is None and not self._closing.is_set():
                try:
                    self._radio = self._open()
                    self._events["radio_reopened"] += 1
                except (InputError, RuntimeError):
                    self._closing.wait(_REOPEN_SECONDS)

    def _stream(self, radio: Radio) -> None:
        """Read until closed, or until the radio needs to be opened again."""
        size = max(256, round(_CHUNK_SECONDS * radio.sample_rate))
        buffer, filled = np.empty((radio.channels, size), np.complex64), 0
        stamps, failures, announced = TimestampCheck(radio.sample_rate, self._events), 0, False
        # After a loss, a LimeSDR's channels no longer line up.
        slips = radio.channels > 1 and "lime" in str(self._config.radio.receive_device).lower()
        while not self._closing.is_set() and failures < _FAILURES_BEFORE_REOPENING:
            views = list(buffer[:, filled:])
            result = radio.device.readStream(radio.stream, views, size - filled, timeoutUs=_WAIT_US)
            count, lost = max(result.ret, 0), 0
            if result.ret <= 0:
                self._events[ERROR_NAMES.get(result.ret or TIMEOUT, "radio_stream_error")] += 1
                failures += result.ret != OVERFLOW
                # The loss is of unknown length; a gap of one sample stands for it.
                lost = int(result.ret not in (0, TIMEOUT))
                announced |= bool(lost)
            else:
                self._events["radio_short_read"] += count < size - filled
                timed = result.flags & radio.soapy.SOAPY_SDR_HAS_TIME
                lost = stamps.missing(result.timeNs if timed else None, count)
                self._events["radio_timestamp_jump"] += bool(lost) and not announced
                failures, announced = 0, False
            if lost:
                self._deliver(buffer[:, :filled])
                buffer[:, :count] = buffer[:, filled : filled + count].copy()
                filled, self._next = 0, self._next + lost
                if slips:
                    return
            filled += count
            if filled == size:
                self._deliver(buffer)
                filled = 0

    def _deliver(self, samples: np.ndarray) -> None:
        if samples.size:
            try:
                self._chunks.put_nowait(Chunk(samples.T.copy(), self._next, time.time()))
            except queue.Full:
                self._events["radio_backlog"] += 1
            self._next += samples.shape[1]
