"""Opens a recording for the receiver, and works out what neither it nor the user has said."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from irs_link import LinkConfig
from irs_link.errors import ConfigError, InputError
from irs_link.phy.waveform import Waveform, waveform_of
from irs_link.sample_io.formats import open_recording
from irs_link.sample_io.raw_reader import RawReader
from irs_link.sample_io.sample_types import SampleType
from receiver.process.recording_checks import check_layout, samples_per_symbol

if TYPE_CHECKING:
    from receiver.process.reading_search import Reading, ReadingSearch

log = logging.getLogger(__name__)

_ANTENNAS, _OVERSAMPLING = "arrays.bs_antennas", "waveform.samples_per_symbol"
_SYMBOL_RATE = "waveform.symbol_rate"


class Replay:
    """A `recording` and the `config` to decode it with. The user's `keys` and flags win."""

    def __init__(
        self,
        path: Path,
        keys: Mapping[str, Any],
        type_name: str | None = None,
        sample_rate: float | None = None,
    ) -> None:
        self._keys, self._type_name, self._rate = keys, type_name, sample_rate
        self.recording = recording = open_recording(
            path, type_name, sample_rate, keys.get(_ANTENNAS)
        )
        self._oversampling_is_set = _OVERSAMPLING in {*keys, *recording.recorded_keys}
        self._found = True
        is_settled = recording.states_its_layout and self._oversampling_is_set
        if is_settled:
            self.config = self._configure(recording.channels, 1)
        if not is_settled or self._frame_needs_the_rate:
            self._infer()
        elif recording.format != "SigMF" or len(recording.tracks) > 1:
            check_layout(self.config, recording)
            self._announce()

    def advice(self) -> str:
        """What to change, once no frame has been found."""
        recording = self.recording
        if not recording.recorded_keys and (contradiction := self._contradiction()):
            return contradiction
        if self._found:
            return "check the waveform and frame keys"
        unsure = [
            name
            for name, is_known in (
                ("--input-type", recording.states_its_layout or self._type_name),
                (_ANTENNAS, recording.states_its_layout or _ANTENNAS in self._keys),
                (f"{_OVERSAMPLING} (or --input-rate and --symbol-rate)", self._oversampling_is_set),
                (f"the transmitter's {_SYMBOL_RATE}", not self._frame_needs_the_rate),
            )
            if not is_known
        ]
        ofdm = " (OFDM is not inferred)" * (
            not (self._waveform.has_subcarriers or recording.recorded_keys)
        )
        return (
            f"check the waveform and frame keys{ofdm}"
            + f", and give {', '.join(unsure)}" * bool(unsure)
        )

    @property
    def _waveform(self) -> Waveform:
        return waveform_of(self.config)

    @property
    def _frame_needs_the_rate(self) -> bool:
        """Whether keys of the frame follow from a symbol rate that nobody has given."""
        return bool(self.config.derived_keys()) and self._keys.get(_SYMBOL_RATE) is None

    def _configure(
        self,
        antennas: int,
        period: float,
        symbol_rate: float | None = None,
        keys: Mapping[str, Any] | None = None,
    ) -> LinkConfig:
        whole = 1 if period == 1 else min(max(round(period), 2), 256)
        guesses = {_OVERSAMPLING: whole, _SYMBOL_RATE: symbol_rate}
        defaults = guesses | self.recording.recorded_keys | {_ANTENNAS: antennas}
        return LinkConfig.load(None, self._keys if keys is None else keys, defaults)

    def _infer(self) -> None:
        from receiver.process.reading_search import ReadingSearch  # SciPy takes a while to import

        recording, channels = self.recording, None
        stated = recording.states_its_layout
        given = self._configure(recording.channels if stated else 2, 2)
        if not stated and _ANTENNAS in self._keys:
            channels = max(given.arrays.bs_antennas // len(recording.tracks), 1)
        elif not stated and len(recording.tracks) > 1:
            channels = 1
        types = recording.types if isinstance(recording, RawReader) else []
        search = ReadingSearch(
            recording, self._configure, types, channels, self._period(given), waveform_of(given)
        )
        if channels is not None:
            recording.read_as(types[0], channels)
        if stated or channels is not None:
            check_layout(given, recording)
        reading = search.with_frames()
        self._found = reading is not None
        self._adopt(search, reading or search.best_guess())
        self._announce()

    def _period(self, given: LinkConfig) -> float | None:
        """If the keys and the rates settle it."""
        rate, symbol_rate = self.recording.sample_rate, given.waveform.symbol_rate
        too_slow = (
            rate
            and symbol_rate
            and rate < waveform_of(given).least_samples_per_symbol * symbol_rate
        )
        if too_slow and not self._oversampling_is_set:
            return None
        by_rates = samples_per_symbol(given, self.recording)
        return by_rates or (
            given.waveform.samples_per_symbol if self._oversampling_is_set else None
        )

    def _adopt(self, search: "ReadingSearch", reading: "Reading") -> None:
        search.apply(reading)
        recording, period = self.recording, reading.period
        try:
            self.config = self._configure(recording.channels, period, reading.symbol_rate)
        except ConfigError:  # other keys may ask for a shaped waveform
            self.config = self._configure(recording.channels, period := max(period, 4))
        if self._waveform.has_carrier and period != self.config.waveform.samples_per_symbol:
            recording.symbol_period = period

    def _description(self) -> str:
        recording, config = self.recording, self.config
        period = samples_per_symbol(config, recording) or config.waveform.samples_per_symbol
        return _describe(recording.tracks[0].type, recording.channels, period, self._waveform)

    def _announce(self) -> None:
        recording, facts = self.recording, self._description()
        rate, names = recording.sample_rate, [track.name for track in recording.tracks]
        facts += f", {rate / 1e6:.6g} MS/s" if rate else ", sample rate unknown"
        facts += f", from {names[0]} to {names[-1]}" * (len(names) > 1)
        verb = "reading" if self._found else "guessing at"
        log.info("%s %s as %s %s", verb, recording.path, recording.format, facts)

    def _contradiction(self) -> str | None:
        """If frames show once the settings that describe the samples are left out."""
        from receiver.process.reading_search import ReadingSearch

        describing = (_ANTENNAS, _OVERSAMPLING, _SYMBOL_RATE)
        settings = [f"{name} = {self._keys[name]}" for name in describing if name in self._keys]
        settings += [f"--input-type {self._type_name}"] * bool(self._type_name)
        if not settings:
            return None
        settings += [f"--input-rate {self._rate:g}"] if self._rate else []
        keys = {name: value for name, value in self._keys.items() if name not in describing}
        try:
            free = open_recording(self.recording.path)
        except InputError:  # it opens only with the flags
            return None
        types = free.types if isinstance(free, RawReader) else []
        search = ReadingSearch(
            free, partial(self._configure, keys=keys), types, None, None, self._waveform
        )
        if (reading := search.with_frames()) is None:
            return None
        facts = _describe(free.tracks[0].type, free.channels, reading.period, self._waveform)
        if facts == self._description():
            return None
        return f"it has frames as {facts}, which does not agree with {', '.join(settings)}"


def _describe(type: SampleType, antennas: int, period: float, waveform: Waveform) -> str:
    oversampling = "plain symbols" if period == 1 else f"{period:.5g} samples a symbol"
    if waveform.has_subcarriers:
        oversampling = f"OFDM at {period:.5g} times its symbol rate"
    return f"{type}, {antennas} antenna{'s' * (antennas > 1)}, {oversampling}"
