"""Transmits through a SoapySDR radio."""

from collections import Counter
from contextlib import suppress

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.sample_io.soapy_device import ERROR_NAMES, NOT_SUPPORTED, TIME_ERROR, TIMEOUT, Radio

_WRITE_SAMPLES = 8192
_WAIT_US = 100_000
_TAIL_SAMPLES = 1024
_TAIL_TRIES = 20


class SoapySink:
    """Samples must lie within ±1: some radios wrap where others clip. Faults count in `events`."""

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        self._radio = radio = Radio(config, "transmit")
        self._events = events
        self._timed_start = self._has_status = True
        radio.device.activateStream(radio.stream)

    def write(self, samples: Complex, end_burst: bool = False) -> int:
        radio = self._radio
        # The binding needs one contiguous complex64 buffer for each channel.
        buffers = np.ascontiguousarray(samples[:_WRITE_SAMPLES].T, np.complex64)
        flags, start = radio.soapy.SOAPY_SDR_END_BURST * end_burst, 0
        if self._timed_start:
            flags, start = flags | radio.soapy.SOAPY_SDR_HAS_TIME, radio.start_time()
        count = buffers.shape[1]
        result = radio.device.writeStream(
            radio.stream, list(buffers), count, flags, start, _WAIT_US
        )
        if result.ret > 0 or result.ret in (NOT_SUPPORTED, TIME_ERROR):
            self._timed_start = False
        if result.ret < 0 and result.ret != NOT_SUPPORTED:
            self._events[ERROR_NAMES.get(result.ret, "radio_stream_error")] += 1
        self._events["radio_short_write"] += 0 < result.ret < count
        self._poll_status()
        return max(int(result.ret), 0)

    def _poll_status(self) -> None:
        """Late and starved transmission shows only here."""
        if self._has_status:
            code = self._radio.device.readStreamStatus(self._radio.stream, timeoutUs=0).ret
            self._has_status = code != NOT_SUPPORTED
            if code in ERROR_NAMES and code != TIMEOUT:
                self._events[ERROR_NAMES[code]] += 1

    def close(self) -> None:
        """End with zeros, since some radios hold the last sample as a carrier."""
        tail = np.zeros((_TAIL_SAMPLES, self._radio.channels), np.complex64)
        with suppress(RuntimeError):
            for _ in range(_TAIL_TRIES):
                if len(tail):
                    tail = tail[self.write(tail, end_burst=True) :]
        self._radio.close()
