"""Sets a radio's rate, bandwidth, carrier, gain and ports, and reads them back.

Drivers take values that they cannot give without a word, so each is checked against its range.
"""

import logging
import time
from collections.abc import Sequence
from typing import Any, Literal

from irs_link import InputError, LinkConfig
from irs_link.phy.waveform import waveform_of

log = logging.getLogger(__name__)

Direction = Literal["transmit", "receive"]

_RATE_TOLERANCE = 20e-6
_RATE_REMEDY = "change waveform.symbol_rate or waveform.samples_per_symbol to suit it"
_GAIN_TOLERANCE_DB = 3.0
_REFERENCE_SECONDS = 2.0
# The analog filter passes what the radio's own decimation would, and has its edge outside our band.
_PASSED_SHARE_OF_RATE, _PASSED_SIGNAL_WIDTHS = 0.8, 1.25


def choose_references(device: Any, config: LinkConfig) -> None:
    clock, timing = config.radio.clock_source, config.radio.time_source
    if _offered("radio.clock_source", clock, device.listClockSources()):
        device.setClockSource(clock)
        if clock != "internal" and not _reference_locks(device):
            log.warning("the radio does not lock to its %s reference; check that cable", clock)
    if _offered("radio.time_source", timing, device.listTimeSources()):
        device.setTimeSource(timing)


class PortSettings:
    """Of one channel. `way` is SoapySDR's number for `direction`."""

    def __init__(self, device: Any, direction: Direction, way: int, channel: int) -> None:
        self._device, self._direction, self._channel = device, direction, (way, channel)

    def apply(self, config: LinkConfig) -> float:
        """Returns the sample rate. The gain comes last, since its range depends on the rest."""
        radio, waveform, direction = config.radio, config.waveform, self._direction
        rate = self._set_rate(float(waveform.symbol_rate or 0) * waveform.samples_per_symbol)
        self._set_carrier(radio.frequency_hz or 0, tolerance=0.05 * rate)
        width = waveform_of(config).bandwidth * rate / waveform.samples_per_symbol
        self._set_bandwidth(max(_PASSED_SHARE_OF_RATE * rate, _PASSED_SIGNAL_WIDTHS * width))
        antenna = getattr(radio, f"{direction}_antenna")
        ports = self._device.listAntennas(*self._channel)
        if _offered(f"radio.{direction}_antenna", antenna, ports):
            self._device.setAntenna(*self._channel, antenna)
        self._set_gain(float(getattr(radio, f"{direction}_gain_db")))
        return rate

    def tune(self, hertz: float) -> None:
        # Whole hertz: an RTL-SDR would take what is left over as a correction in ppm.
        self._device.setFrequency(*self._channel, float(round(hertz)))

    def _set_rate(self, wanted: float) -> float:
        device, asked = self._device, f"asked for {wanted:,.0f} samples a second"
        try:
            device.setSampleRate(*self._channel, wanted)
        finally:
            # Only now, since a USRP's range moves with the master clock that it has just chosen.
            if offer := _unless_within(wanted, device.getSampleRateRange(*self._channel), 1e6):
                raise InputError(f"{asked}, it offers {offer} million; {_RATE_REMEDY}")
        rate = float(device.getSampleRate(*self._channel))
        if abs(rate / wanted - 1) > _RATE_TOLERANCE:
            raise InputError(f"{asked}, it gives {rate:,.0f}; {_RATE_REMEDY}")
        return rate

    def _set_carrier(self, wanted: float, tolerance: float) -> None:
        if offer := _unless_within(wanted, self._device.getFrequencyRange(*self._channel), 1e6):
            raise InputError(f"radio.frequency_hz is {wanted / 1e6:g} MHz; it offers {offer} MHz")
        self.tune(wanted)
        tuned = float(self._device.getFrequency(*self._channel))
        if abs(tuned - wanted) > tolerance:
            raise InputError(f"it tuned to {tuned:,.0f} Hz, not to radio.frequency_hz")

    def _set_bandwidth(self, least: float) -> None:
        """The narrowest on offer that is wide enough. A bladeRF 2.0 would stay at 18 MHz."""
        offers = self._device.getBandwidthRange(*self._channel)
        nearest = [min(max(least, each.minimum()), each.maximum()) for each in offers]
        if not nearest:
            return
        hertz = min((each for each in nearest if each >= least), default=max(nearest))
        try:
            self._device.setBandwidth(*self._channel, float(round(hertz)))
        except RuntimeError as error:
            log.warning("the radio does not set its analog filter to %.0f Hz: %s", hertz, error)

    def _set_gain(self, wanted: float) -> None:
        device, key = self._device, f"radio.{self._direction}_gain_db"
        # Automatic gain would change the channel between patterns.
        if device.hasGainMode(*self._channel):
            device.setGainMode(*self._channel, False)
        limits = device.getGainRange(*self._channel)
        adjustable = limits.maximum() > limits.minimum()
        if adjustable and (offer := _unless_within(wanted, [limits])):
            raise InputError(f"{key} is {wanted:g}; it offers {offer} dB")
        device.setGain(*self._channel, wanted)
        gain = float(device.getGain(*self._channel))
        if adjustable and abs(gain - wanted) > _GAIN_TOLERANCE_DB:
            log.warning("%s is %g, but the radio has set %g dB", key, wanted, gain)


def _unless_within(value: float, ranges: Sequence[Any], unit: float = 1.0) -> str | None:
    """The ranges as text, in `unit`s, if there are some and none holds `value`."""
    spans = [(each.minimum(), each.maximum()) for each in ranges]
    if spans and all(low == high for low, high in spans):
        # Single values are often only suggestions, so reading back decides between them.
        spans = [(min(spans)[0], max(spans)[1])]
    if not spans or any(low - 1e-6 * unit <= value <= high + 1e-6 * unit for low, high in spans):
        return None
    return " or ".join(f"{low / unit:.4g} to {high / unit:.4g}" for low, high in spans)


def _offered(key: str, value: str | None, choices: Any) -> bool:
    """Whether there is a value to set. An unknown one is refused."""
    if value is not None and value not in choices:
        raise InputError(f"{key} = {value!r}, but it offers {', '.join(choices) or 'no choice'}")
    return value is not None


def _reference_locks(device: Any) -> bool:
    """True too for a radio that cannot tell."""
    deadline = time.monotonic() + _REFERENCE_SECONDS
    while "ref_locked" in device.listSensors() and device.readSensor("ref_locked") != "true":
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
