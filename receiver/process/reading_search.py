"""Finds how a recording is to be read, by trying the likely ways until one shows frames."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.errors import InputError
from irs_link.phy.digest import layout_digest
from irs_link.phy.layout import FrameLayout
from irs_link.phy.waveform import ShapedPulses, Waveform
from irs_link.sample_io.channel_ranking import likeliest_channels, likely_channels
from irs_link.sample_io.recording import CHUNK_SAMPLES, Recording
from irs_link.sample_io.sample_types import SampleType
from receiver.chain import open_framer
from receiver.process.recording_checks import MOST_PERIOD
from receiver.sync.pilot_evidence import PilotEvidence
from receiver.sync.survey import symbol_period

_EXCERPT = 1 << 17
_LONGEST_TRIAL = 1 << 22
_PROBES, _PROBE_SAMPLES = 256, 2048
_TYPES_TO_TRY = 3
# For a signal too short or too weak to show its symbol rate.
_USUAL_PERIODS = (4.0, 2.0, 8.0)
_OFDM_PERIODS = (2.0, 1.0, 4.0, 3.0, 8.0)


class Reading(NamedTuple):
    type: SampleType | None
    """None, like `channels`, leaves that as the recording states it."""
    channels: int | None
    """In each file."""
    period: float
    """Samples a symbol; 1 for plain symbols."""
    symbol_rate: float | None = None
    """The one to assume, unless the user has set it."""


class ReadingSearch:
    """Leaves the recording set to any of the readings; `apply` the one that you choose.

    Args:
        configure: the configuration for a number of antennas, a period and a symbol rate.
        types: to try, likeliest first; none if the recording states its type and channels.
        channels, period: if they are known.
    """

    def __init__(
        self,
        recording: Recording,
        configure: Callable[[int, float, float | None], LinkConfig],
        types: list[SampleType],
        channels: int | None,
        period: float | None,
        waveform: Waveform,
    ) -> None:
        self._has_subcarriers = waveform.has_subcarriers
        self._recording, self._configure = recording, configure
        self._types: list[SampleType | None] = [*types[:_TYPES_TO_TRY]] or [None]
        self._channels, self._period = channels, period

    def apply(self, reading: Reading) -> None:
        if reading.type is not None:
            self._recording.read_as(reading.type, reading.channels)

    def with_frames(self) -> Reading | None:
        for type in self._types:
            for candidate in self._candidates(type):
                for reading, config in self._configured(candidate):
                    with suppress(InputError):  # the front end may not take this period
                        if period := self._period_of_frames(reading, config):
                            return reading._replace(period=self._period or period)
        return None

    def best_guess(self) -> Reading:
        """For when none shows frames."""
        type, channels = self._types[0], self._channels
        if type is not None and channels is None:
            channels = likeliest_channels(self._as_one_channel(type))
        self.apply(Reading(type, channels, 1))
        return Reading(type, channels, self._period or self._measured_period() or 1)

    def _candidates(self, type: SampleType | None) -> Iterator[Reading]:
        """The measured ones first, since a front end may lock on a reading that is half right."""
        counts = plain_counts = [self._channels]
        if type is not None and self._channels is None:
            counts = [*likely_channels(self._as_one_channel(type))]
            likely = counts if self._has_subcarriers else counts[::-1]
            plain_counts = list(dict.fromkeys([*likely, 2, 3, 4, 8]))
        if self._period is not None:
            yield from (
                Reading(type, count, self._period)
                for count in (
                    plain_counts if self._period == 1 or self._has_subcarriers else counts
                )
            )
            return
        if self._has_subcarriers:  # its power has no line at the symbol rate to measure
            yield from (Reading(type, n, period) for n in plain_counts for period in _OFDM_PERIODS)
            return
        for count in counts:
            self.apply(Reading(type, count, 1))
            if period := self._measured_period():
                yield Reading(type, count, period)
        yield from (Reading(type, count, 1) for count in plain_counts)
        if type == self._types[0]:
            count = self.best_guess().channels
            yield from (Reading(type, count, period) for period in _USUAL_PERIODS)

    def _configured(self, reading: Reading) -> Iterator[tuple[Reading, LinkConfig]]:
        """OFDM's frame follows from the transmitter's symbol rate, which may have been unset."""
        self.apply(reading)
        recording, tried = self._recording, set()
        rates: list[float | None] = [None]
        if self._has_subcarriers and recording.sample_rate:
            rates.insert(0, recording.sample_rate / reading.period)
        for rate in rates:
            try:
                config = self._configure(recording.channels, reading.period, rate)
            except InputError:  # it may not allow these antennas
                continue
            if (digest := layout_digest(config)) not in tried:
                tried.add(digest)
                yield reading._replace(symbol_rate=rate), config

    def _period_of_frames(self, reading: Reading, config: LinkConfig) -> float | None:
        """None if it shows no frames. The front end may find them at another period."""
        recording = self._recording
        if reading.period == 1 and not self._has_subcarriers:
            evidence = PilotEvidence(config)
            chunks = 1 + 8 * FrameLayout(config).longest // CHUNK_SAMPLES
            found = evidence.can_tell and evidence.frames_in(islice(recording.chunks(), chunks))
            return 1 if found else None
        frames = round(4 * FrameLayout(config).longest * reading.period)
        samples = self._excerpt(min(max(frames, _EXCERPT), _LONGEST_TRIAL))
        front_end = open_framer(config, reading.period)
        if not any(True for _ in front_end.push(samples, 0)) and front_end.symbol_at(0) is None:
            return None
        return _without_clock_error(front_end.status().samples_per_symbol or reading.period)

    def _measured_period(self) -> float | None:
        with np.errstate(all="ignore"):
            period = symbol_period(self._excerpt(_EXCERPT))
        if period is None or not ShapedPulses.least_samples_per_symbol <= period <= MOST_PERIOD:
            return None
        return _without_clock_error(period)

    def _as_one_channel(self, type: SampleType) -> Complex:
        self._recording.read_as(type, 1)
        return self._excerpt(_EXCERPT)[:, 0]

    def _excerpt(self, count: int) -> Complex:
        """From where it first gets loud, since a capture often starts before the transmitter."""
        length = self._recording.length
        with self._recording.opened() as samples_at, np.errstate(all="ignore"):
            start = 0
            if length > count:
                starts = range(0, length, max(length // _PROBES, _PROBE_SAMPLES))
                powers = np.array([_power(samples_at(at, _PROBE_SAMPLES)) for at in starts])
                # A lone click is no signal.
                lasting = np.minimum(powers[:-1], powers[1:])
                loud = int(np.argmax(lasting >= (lasting.max() + lasting.min()) / 2))
                start = min(max(starts[loud] - _PROBE_SAMPLES, 0), length - count)
            samples = _finite(samples_at(start, count))
        return samples if len(samples) else np.zeros((1, samples.shape[1]), np.complex64)


def _without_clock_error(period: float) -> float:
    """The front end follows what two clocks differ by."""
    return float(round(period)) if abs(round(period) / period - 1) < 2e-4 else period


def _finite(samples: Complex) -> Complex:
    return np.where(np.abs(samples) < 1e15, samples, 0)


def _power(samples: Complex) -> float:
    return float(_finite(samples).astype(complex).var(axis=0).sum()) if len(samples) else 0.0
