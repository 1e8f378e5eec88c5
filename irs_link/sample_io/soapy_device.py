"""Opens and tunes a SoapySDR radio, in the process that will use it."""

import os
import time
from typing import Any

from irs_link import InputError, LinkConfig
from irs_link.sample_io.soapy_binding import load_soapy
from irs_link.sample_io.soapy_buffers import BufferPlan
from irs_link.sample_io.soapy_settings import Direction, PortSettings, choose_references

TIMEOUT, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -4, -5, -6, -7
ERROR_NAMES = {
    TIMEOUT: "radio_timeout",
    -2: "radio_stream_error",
    -3: "radio_corruption",
    OVERFLOW: "radio_overflow",
    TIME_ERROR: "radio_late",
    UNDERFLOW: "radio_underflow",
}
START_DELAY_SECONDS = 0.15
_LONG_BUFFER_SECONDS = 0.005
_CLOCK_TICK_SECONDS = 0.005


class Radio:
    """One direction of a device, with one stream for all channels so that they stay aligned."""

    def __init__(self, config: LinkConfig, direction: Direction) -> None:
        self.soapy = load_soapy()
        if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
            self.soapy.setLogLevel(self.soapy.SOAPY_SDR_WARNING)
        self.key = f"radio.{direction}_device"
        arguments = getattr(config.radio, f"{direction}_device")
        transmits = direction == "transmit"
        self.channels = config.arrays.ue_antennas if transmits else config.arrays.bs_antennas
        self._way = self.soapy.SOAPY_SDR_TX if transmits else self.soapy.SOAPY_SDR_RX
        rate = float(config.waveform.symbol_rate or 0) * config.waveform.samples_per_symbol
        try:
            plan = BufferPlan(self._find(arguments), transmits, self.channels, rate)
            # Of two values for a name the last counts, so the user's own stand.
            ours = [f"{name}={value}" for name, value in plan.device_arguments().items()]
            self.device: Any = self.soapy.Device(",".join([*ours, arguments]))
        except RuntimeError as error:
            raise InputError(
                f'{self.key}: cannot open "{arguments}" ({error}); check the cable, that no other '
                "program has the radio, and that the driver's soapysdr-module-* package, udev "
                "rules and any firmware images are installed"
            ) from None
        try:
            self._check_channels(
                "arrays.ue_antennas" if transmits else "arrays.bs_antennas", direction
            )
            choose_references(self.device, config)
            self._settings = [
                PortSettings(self.device, direction, self._way, channel)
                for channel in range(self.channels)
            ]
            self.sample_rate = min(settings.apply(config) for settings in self._settings)
            self._set_up_stream(plan)
        except (RuntimeError, InputError) as error:
            self.device.close()
            raise InputError(f"{self.key}: {error}") from None

    @property
    def buffer_seconds(self) -> float:
        return self.buffer_samples / self.sample_rate

    def within_buffer(self, done: int, wanted: int) -> int:
        """How many of `wanted` samples one call may move, after `done` have been.

        A call that spans two long buffers waits for the second. If it then times out, a HackRF
        has still moved the samples of the first, and does not say so.
        """
        if self.buffer_seconds < _LONG_BUFFER_SECONDS:
            return wanted
        return min(wanted, self.buffer_samples - done % self.buffer_samples)

    def tune(self, hertz: float) -> None:
        for settings in self._settings:
            settings.tune(hertz)

    def clock_runs(self) -> bool:
        before = self.device.getHardwareTime()
        time.sleep(_CLOCK_TICK_SECONDS)
        return bool(self.device.getHardwareTime() > before)

    def start_time(self, delay: float = START_DELAY_SECONDS) -> int:
        """A moment ahead on the radio's clock. Several channels only start together when timed."""
        return int(self.device.getHardwareTime()) + round(delay * 1e9)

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

    def _find(self, arguments: str) -> dict[str, str]:
        """How the radio is listed. SoapySDR opens the first match, which may be the other end's."""
        listings = [dict(found) for found in self.soapy.Device.enumerate(arguments)]
        choices = {
            next((f"{name}={found[name]}" for name in ("serial", "uri") if name in found), "")
            for found in listings
        } - {""}
        # A Pluto on USB is a network adapter too, so it is listed again, with no serial.
        choices = {choice for choice in choices if choice.startswith("uri=usb:")} or choices
        if len(choices) > 1:
            raise InputError(
                f'{self.key}: "{arguments}" matches {len(choices)} radios; '
                f"add one of {', '.join(sorted(choices))}"
            )
        return listings[0] if listings else {}

    def _set_up_stream(self, plan: BufferPlan) -> None:
        offered = {info.key: info for info in self.device.getStreamArgsInfo(self._way, 0)}
        wishes = plan.stream_arguments(offered)
        self.stream: Any = self._new_stream(wishes)
        self.buffer_samples = plan.buffer_samples(int(self.device.getStreamMTU(self.stream)))
        self.queue_samples = plan.queue_samples(self.buffer_samples)
        # Only a stream can say how long its buffers are.
        if "buffers" in offered:
            self.device.closeStream(self.stream)
            count = plan.buffer_count(self.buffer_samples)
            self.stream = self._new_stream(wishes | {"buffers": str(count)})

    def _new_stream(self, arguments: dict[str, str]) -> Any:
        channels = list(range(self.channels))
        return self.device.setupStream(self._way, self.soapy.SOAPY_SDR_CF32, channels, arguments)
