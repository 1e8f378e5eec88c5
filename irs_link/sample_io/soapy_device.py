"""Opens and tunes a SoapySDR radio, in the process that will use it."""

from typing import Any, Literal

from irs_link import InputError, LinkConfig
from irs_link.sample_io.soapy_binding import load_soapy

Direction = Literal["transmit", "receive"]

TIMEOUT, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -4, -5, -6, -7
ERROR_NAMES = {
    TIMEOUT: "radio_timeout",
    -2: "radio_stream_error",
    -3: "radio_corruption",
    OVERFLOW: "radio_overflow",
    TIME_ERROR: "radio_late",
    UNDERFLOW: "radio_underflow",
}
_START_DELAY_NS = 150_000_000
_RATE_TOLERANCE = 20e-6


class Radio:
    """One direction of a device, with one stream for all channels so that they stay aligned."""

    def __init__(self, config: LinkConfig, direction: Direction) -> None:
        self.soapy = load_soapy()
        self.key = f"radio.{direction}_device"
        arguments = getattr(config.radio, f"{direction}_device")
        transmits = direction == "transmit"
        self.channels = config.arrays.ue_antennas if transmits else config.arrays.bs_antennas
        self._way = self.soapy.SOAPY_SDR_TX if transmits else self.soapy.SOAPY_SDR_RX
        try:
            self.device: Any = self.soapy.Device(arguments)
        except RuntimeError as error:
            raise InputError(
                f'{self.key}: cannot open "{arguments}" ({error}); check the cable, and that '
                "the driver's soapysdr-module-* package is installed"
            ) from None
        try:
            self._check_channels(
                "arrays.ue_antennas" if transmits else "arrays.bs_antennas", direction
            )
            self._tune(config, direction)
            self.stream: Any = self.device.setupStream(
                self._way, self.soapy.SOAPY_SDR_CF32, list(range(self.channels))
            )
        except (RuntimeError, InputError) as error:
            self.device.close()
            raise InputError(f"{self.key}: {error}") from None

    def start_time(self) -> int:
        """A moment ahead on the radio's clock. Several channels only start together when timed."""
        return int(self.device.getHardwareTime()) + _START_DELAY_NS

    def close(self) -> None:
        try:
            self.device.deactivateStream(self.stream)
            self.device.closeStream(self.stream)
        finally:
            self.device.close()

    def _check_channels(self, key: str, direction: Direction) -> None:
        available = self.device.getNumChannels(self._way)
        if available < self.channels:
            remedy = f"set {key} = {available}" if available else "name another radio"
            raise InputError(
                f"it has {available} {direction} channel(s), but {key} is {self.channels}; "
                f"{remedy}. "
                "A 2 × 2 Pluto board shows one channel unless its driver supports both"
            )

    def _tune(self, config: LinkConfig, direction: Direction) -> None:
        device, radio = self.device, config.radio
        if _offered("radio.clock_source", radio.clock_source, device.listClockSources()):
            device.setClockSource(radio.clock_source)
        if _offered("radio.time_source", radio.time_source, device.listTimeSources()):
            device.setTimeSource(radio.time_source)
        antenna = getattr(radio, f"{direction}_antenna")
        wanted = float(config.waveform.symbol_rate or 0) * config.waveform.samples_per_symbol
        for channel in range(self.channels):
            device.setSampleRate(self._way, channel, wanted)
            device.setFrequency(self._way, channel, float(radio.frequency_hz or 0))
            # Automatic gain would change the channel between patterns.
            if device.hasGainMode(self._way, channel):
                device.setGainMode(self._way, channel, False)
            device.setGain(self._way, channel, float(getattr(radio, f"{direction}_gain_db")))
            if _offered(
                f"radio.{direction}_antenna", antenna, device.listAntennas(self._way, channel)
            ):
                device.setAntenna(self._way, channel, antenna)
        self.sample_rate = float(device.getSampleRate(self._way, 0))
        if abs(self.sample_rate / wanted - 1) > _RATE_TOLERANCE:
            raise InputError(
                f"asked for {wanted:,.0f} samples a second, it gives {self.sample_rate:,.0f}; "
                "change waveform.symbol_rate or waveform.samples_per_symbol to suit it"
            )
        tuned = float(device.getFrequency(self._way, 0))
        if abs(tuned - (radio.frequency_hz or 0)) > 0.05 * wanted:
            raise InputError(f"it tuned to {tuned:,.0f} Hz, not to radio.frequency_hz")


def _offered(key: str, value: str | None, choices: Any) -> bool:
    """Whether there is a value to set.

    Drivers ignore unknown ones silently, so those are refused.
    """
    if value is not None and value not in choices:
        raise InputError(f"{key} = {value!r}, but it offers {', '.join(choices) or 'no choice'}")
    return value is not None
