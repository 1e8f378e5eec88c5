"""Hands samples to a transmitting radio in bursts, and starts a new one after each gap."""

import logging
import time
from collections import Counter

import numpy as np

from irs_link.arrays import Complex
from irs_link.sample_io.soapy_buffers import LEAD_SECONDS
from irs_link.sample_io.soapy_clocks import TransmitQueue
from irs_link.sample_io.soapy_device import (
    ERROR_NAMES,
    NOT_SUPPORTED,
    START_DELAY_SECONDS,
    TIME_ERROR,
    TIMEOUT,
    UNDERFLOW,
    Radio,
)

log = logging.getLogger(__name__)

_WAIT_US = 100_000
_RETRY_SECONDS = 0.02
# The samples are ready by then, so this need only cover reading the clock and one write.
_LEAST_DELAY_SECONDS = 0.02
# SoapyUHD reports a write of no samples as a timeout.
_BURST_END_SAMPLES = 16
_TAIL_SAMPLES = 1024
_PATIENCE_SECONDS = 2.0
# A HackRF's library holds four buffers beyond the driver's queue, and drops them when it stops.
_BUFFERS_IN_FLIGHT = 5
# A Pluto returns the log level SOAPY_SDR_ERROR where it means a failure.
_FAILED_WRITE, _STREAM_ERROR = 3, -2
_ADVICE = {
    "radio_underflow": "the radio ran out of samples, which leaves gaps on the air: give "
    "`transmit` a core of its own, or lower waveform.symbol_rate or waveform.samples_per_symbol",
    "radio_stream_error": "the radio fails to take samples; check its cable and its power",
}


class BurstWriter:
    """Only one thread may write. Faults count in `events`, and each gap counts once."""

    def __init__(self, radio: Radio, events: Counter[str]) -> None:
        self._radio, self._events = radio, events
        # Only known keys change from here on, so other threads can read the counter safely.
        events.update(dict.fromkeys([*ERROR_NAMES.values(), "radio_short_write"], 0))
        radio.device.activateStream(radio.stream)
        self._clock_runs = radio.clock_runs()
        self._has_bursts = self._clock_runs or radio.device.hasHardwareTime()
        # A bladeRF waits for status by its own clock: for ever, if that stands still.
        self._has_status = self._clock_runs or not self._has_bursts
        # A clock that stands still may start with the stream, so it can time only the first burst.
        self._timed = self._clock_runs or (self._has_bursts and radio.channels > 1)
        self._delay = _LEAST_DELAY_SECONDS if self._clock_runs else START_DELAY_SECONDS
        self._unseen_delay = self._delay * (self._timed and not self._clock_runs)
        self._start_ns = 0
        self.queue = self._empty_queue()
        self.is_starved = True
        """Before the first write, and from a gap until the next write."""

    def write(self, samples: Complex) -> int:
        """Some of the (channels, T) complex64 samples, whose rows are contiguous. Says how many."""
        radio, queue = self._radio, self.queue
        if (excess := queue.seconds(time.monotonic()) - LEAD_SECONDS - radio.buffer_seconds) > 0:
            time.sleep(min(excess, _RETRY_SECONDS))
            return 0
        self.is_starved = False
        count = radio.within_buffer(queue.written, samples.shape[1])
        taken = self._offer(samples[:, :count])
        self._events["radio_short_write"] += 0 < taken < count
        return taken

    def recover(self) -> None:
        """Call before each write. Counts any gap since the last call, and ends its burst."""
        reported = self._reported_gap()
        # A bladeRF has a status, but its library never reports an underflow there.
        by_clock = self._has_bursts or not self._has_status
        ran_dry = self.queue.ran_dry(time.monotonic()) and by_clock
        if self.is_starved or not (reported or ran_dry):
            return
        self._count(reported or UNDERFLOW)
        self.is_starved = True
        if reported == TIME_ERROR:
            self._delay = min(2 * self._delay, START_DELAY_SECONDS)
        if self._has_bursts:
            self._end_burst(_BURST_END_SAMPLES)
            # One channel may still be airing what the other has discarded.
            time.sleep(self.queue.seconds(time.monotonic()))
            self.queue = self._empty_queue()

    def finish(self) -> None:
        """Returns once all is aired, since drivers drop their queue when they stop."""
        radio, queue = self._radio, self.queue
        if queue.written:
            # Some radios hold the last sample as a carrier, and some never send half a buffer.
            self._end_burst(_TAIL_SAMPLES + -(queue.written + _TAIL_SAMPLES) % radio.buffer_samples)
            in_flight = _BUFFERS_IN_FLIGHT * radio.buffer_seconds
            time.sleep(queue.most_seconds(time.monotonic()) + in_flight + self._unseen_delay)

    def _empty_queue(self) -> TransmitQueue:
        radio = self._radio
        return TransmitQueue(radio.sample_rate, radio.buffer_samples, radio.queue_samples)

    def _offer(self, samples: Complex, flags: int = 0) -> int:
        radio, count, start = self._radio, samples.shape[1], 0
        if timed := self._timed and not self.queue.written:
            start = self._start_ns = radio.start_time(self._delay)
            flags |= radio.soapy.SOAPY_SDR_HAS_TIME
        asked = time.monotonic()
        result = radio.device.writeStream(
            radio.stream, list(samples), count, flags, start, _WAIT_US
        )
        if (code := int(result.ret)) == _FAILED_WRITE != count:
            code = _STREAM_ERROR
        if code > 0:
            if timed and self._clock_runs:
                self.queue.hold_until(asked + self._delay)
            self.queue.add(code, time.monotonic())
            self._timed &= self._clock_runs
        elif timed and code in (NOT_SUPPORTED, TIME_ERROR):
            self._timed = code == TIME_ERROR and self._clock_runs
        else:
            self._count(code or TIMEOUT)
            time.sleep(_RETRY_SECONDS * (code != TIMEOUT))
        return max(code, 0)

    def _end_burst(self, length: int) -> None:
        radio, moved = self._radio, time.monotonic()
        zeros = np.zeros((radio.channels, length), np.complex64)
        while length and time.monotonic() - moved < _PATIENCE_SECONDS:
            count = radio.within_buffer(self.queue.written, length)
            flags = radio.soapy.SOAPY_SDR_END_BURST * (count == length)
            if taken := self._offer(zeros[:, :count], flags):
                length, moved = length - taken, time.monotonic()

    def _reported_gap(self) -> int | None:
        """UNDERFLOW or TIME_ERROR. Each channel reports its own, which may come after a restart."""
        if not self._has_status:
            return None
        radio = self._radio
        status = radio.device.readStreamStatus(radio.stream, timeoutUs=0)
        code, self._has_status = int(status.ret), status.ret != NOT_SUPPORTED
        if code in (UNDERFLOW, TIME_ERROR):
            if status.flags & radio.soapy.SOAPY_SDR_HAS_TIME and self._clock_runs:
                return code if status.timeNs >= self._start_ns else None
            # A radio that starts by itself is starved until its first buffer is full.
            return code if self.queue.written >= 2 * radio.buffer_samples else None
        if code in ERROR_NAMES and code != TIMEOUT:
            self._count(code)
        return None

    def _count(self, code: int) -> None:
        event = ERROR_NAMES.get(code, "radio_stream_error")
        if event in _ADVICE and not self._events[event]:
            log.warning("%s", _ADVICE[event])
        self._events[event] += 1
