"""Decides where to tune the receive radio, when the carrier may lie beyond the sampled band."""

import math
from collections.abc import Iterator

from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.phy.waveform import waveform_of
from receiver.sync.interface import SyncStatus

# Two crystals of 20 ppm, and a quarter more.
_CRYSTAL_ERROR = 50e-6
# The share of the sampled band that a radio's filters leave flat.
_USABLE_BAND = 0.9
_GUARDS = 0.05
_STEP_IN_REACHES = 1.8
_EDGE_IN_REACHES = 0.85
_DWELL_FRAMES = 2.5
_LEAST_DWELL_SECONDS = 0.5
_HEADERS_TO_STAY = 2


class Retuner:
    """Steps outward while nothing locks, and recentres a signal that is near the band's edge.

    Offsets are in hertz from radio.frequency_hz, and time is counted in samples.
    """

    def __init__(self, config: LinkConfig) -> None:
        symbol_rate, step = config.waveform.symbol_rate or 1.0, config.waveform.samples_per_symbol
        self._rate = symbol_rate * step
        room = _USABLE_BAND * step - waveform_of(config).bandwidth
        self._reach = max(room, _GUARDS) * symbol_rate / 2
        """How far off centre the whole signal is still received. OFDM without oversampling has
        only its guard bands."""
        self._span = _CRYSTAL_ERROR * (config.radio.frequency_hz or 0)
        frames = _DWELL_FRAMES * FrameLayout(config).longest * step
        self._dwell = max(frames, _LEAST_DWELL_SECONDS * self._rate)
        self.offset = self._home = 0.0
        self._waited = self._unread_headers = 0
        self._followed_band = False
        self._sweep: Iterator[float] | None = None

    def advise(self, status: SyncStatus, samples: int) -> bool:
        """Take the status after `samples` more. True if the radio should move to a new `offset`."""
        before = self.offset
        if status.state == "searching":
            self._waited += samples
            if self._waited >= self._dwell:
                self._waited, self.offset = 0, self._next_try(status)
        else:
            self._waited, self._unread_headers, self._sweep = 0, 0, None
            off_centre = (status.carrier_offset or 0.0) * self._rate
            if status.state == "locked" and abs(off_centre) > _EDGE_IN_REACHES * self._reach:
                self.offset += round(off_centre)
            self._home, self._followed_band = self.offset, False
        return self.offset != before

    def _next_try(self, status: SyncStatus) -> float:
        unread = status.unread_headers - self._unread_headers
        self._unread_headers = status.unread_headers
        if unread >= _HEADERS_TO_STAY:
            return self.offset  # the signal is here, and tuning is not what is wrong
        pointed = 0.0 if status.band is None else status.band.centre * self._rate
        # Never twice in a row, so that someone else's signal cannot hold up the sweep.
        self._followed_band = (
            not self._followed_band
            and self._span > self._reach
            and abs(pointed) > self._reach / 2
            and abs(self.offset + pointed) < self._span + self._reach
        )
        if self._followed_band:
            return self.offset + round(pointed)
        self._sweep = self._sweep or self._stops()
        return next(self._sweep)

    def _stops(self) -> Iterator[float]:
        """It keeps coming back to the last lock, since the transmitter may only be late."""
        step = round(_STEP_IN_REACHES * self._reach) or 1
        rings = math.ceil(max(self._span - self._reach, 0) / step)
        while True:
            if self._home or not rings:
                yield from (0.0, self._home)
            for ring in range(1, rings + 1):
                yield from (ring * step, -ring * step, self._home)
