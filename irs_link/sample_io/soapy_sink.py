"""Transmits through a SoapySDR radio."""

import logging
import time
from collections import Counter
from contextlib import suppress

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.sample_io.soapy_clocks import TransmitQueue
from irs_link.sample_io.soapy_device import (
    ERROR_NAMES,
    LEAD_SECONDS,
    NOT_SUPPORTED,
    START_DELAY_SECONDS,
    TIME_ERROR,
    TIMEOUT,
    UNDERFLOW,
    Radio,
)

log = logging.getLogger(__name__)

_WRITE_SAMPLES = 8192
_WRITE_SECONDS = 0.02
_WAIT_US = 100_000
_TAIL_SAMPLES = 1024
_TAIL_PATIENCE_SECONDS = 2.0
# A HackRF's library holds four buffers beyond the driver's queue, and drops them when it stops.
_BUFFERS_IN_FLIGHT = 5
# A Pluto returns the log level SOAPY_SDR_ERROR where it means a failure.
_FAILED_WRITE, _STREAM_ERROR = 3, -2
_ADVICE = {
    "radio_underflow": "the radio ran out of samples, which leaves gaps on the air: lower "
    "waveform.symbol_rate or waveform.samples_per_symbol, or give `transmit` a core of its own",
    "radio_stream_error": "the radio fails to take samples; check its cable and its power",
}


class SoapySink:
    """Samples must lie within ±1: some radios wrap where others clip. Faults count in `events`.

    It stays only a little ahead of the air, however much the driver would queue, so that the
    precoder is fresh.
    """

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        self._radio = radio = Radio(config, "transmit")
        self._events, self._queue = events, TransmitQueue(radio.sample_rate)
        self._most_at_once = min(_WRITE_SAMPLES, max(round(_WRITE_SECONDS * radio.sample_rate), 64))
        radio.device.activateStream(radio.stream)
        self._timed_start, self._clock_runs = radio.channels > 1, radio.clock_runs()
        # A bladeRF waits for status by its own clock: for ever, if that stands still.
        self._has_status = self._clock_runs or not radio.device.hasHardwareTime()

    def write(self, samples: Complex, end_burst: bool = False) -> int:
        radio, queue = self._radio, self._queue
        if (excess := queue.seconds(time.monotonic()) - LEAD_SECONDS - radio.buffer_seconds) > 0:
            time.sleep(min(excess, _WRITE_SECONDS))
            return 0
        count = radio.within_buffer(queue.written, min(len(samples), self._most_at_once))
        taken = self._offer(samples[:count], end_burst and count == len(samples))
        self._events["radio_short_write"] += 0 < taken < count
        self._poll_status()
        return taken

    def _offer(self, samples: Complex, end_burst: bool) -> int:
        radio, now = self._radio, time.monotonic()
        # The binding needs one contiguous complex64 buffer for each channel.
        buffers = list(np.ascontiguousarray(samples.T, np.complex64))
        flags, start, delay = radio.soapy.SOAPY_SDR_END_BURST * end_burst, 0, 0.0
        if self._timed_start:
            flags, start = flags | radio.soapy.SOAPY_SDR_HAS_TIME, radio.start_time()
            delay = START_DELAY_SECONDS * self._clock_runs
        count = len(samples)
        result = radio.device.writeStream(radio.stream, buffers, count, flags, start, _WAIT_US)
        if (code := int(result.ret)) == _FAILED_WRITE != count:
            code = _STREAM_ERROR
        if code > 0 or code in (NOT_SUPPORTED, TIME_ERROR):
            self._timed_start = False
        if code > 0:
            self._queue.add(code, now + delay)
        elif code != NOT_SUPPORTED:
            self._count(code or TIMEOUT)
            time.sleep(_WRITE_SECONDS * (code != TIMEOUT))
        return max(code, 0)

    def _poll_status(self) -> None:
        """Late and starved transmission shows only here, or else by the clock."""
        radio = self._radio
        if self._has_status:
            code = radio.device.readStreamStatus(radio.stream, timeoutUs=0).ret
            self._has_status = code != NOT_SUPPORTED
        else:
            code = UNDERFLOW if self._queue.ran_dry() else TIMEOUT
        # A radio that starts by itself is starved until its first buffer is full.
        starting = code == UNDERFLOW and self._queue.written < 2 * radio.buffer_samples
        if code in ERROR_NAMES and code != TIMEOUT and not starting:
            self._count(code)

    def _count(self, code: int) -> None:
        event = ERROR_NAMES.get(code, "radio_stream_error")
        if event in _ADVICE and not self._events[event]:
            log.warning("%s", _ADVICE[event])
        self._events[event] += 1

    def close(self) -> None:
        """Returns once all is aired, since drivers drop their queue when they stop."""
        radio = self._radio
        with suppress(RuntimeError):
            if self._queue.written:
                self._end_with_zeros()
                in_flight = _BUFFERS_IN_FLIGHT * radio.buffer_seconds
                unseen_delay = START_DELAY_SECONDS * (radio.channels > 1 and not self._clock_runs)
                time.sleep(self._queue.most_seconds(time.monotonic()) + in_flight + unseen_delay)
        radio.close()

    def _end_with_zeros(self) -> None:
        """Some radios hold the last sample as a carrier, and some never send half a buffer."""
        radio, moved = self._radio, time.monotonic()
        length = _TAIL_SAMPLES + -(self._queue.written + _TAIL_SAMPLES) % radio.buffer_samples
        tail = np.zeros((length, radio.channels), np.complex64)
        while len(tail) and time.monotonic() - moved < _TAIL_PATIENCE_SECONDS:
            if taken := self.write(tail, end_burst=True):
                tail, moved = tail[taken:], time.monotonic()
