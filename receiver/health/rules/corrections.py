"""Faults that the receiver has put right by itself."""

import numpy as np

from receiver.health.evidence import Evidence, decibels
from receiver.health.rules.phrases import frequency_text

# The front end looks this far at once, as a share of the symbol rate. Beyond, it has had to search.
_USUAL_OFFSET = 0.06


def far_carrier(e: Evidence) -> str | None:
    offset = e.carrier_offset
    if offset is None or abs(offset) < _USUAL_OFFSET or e.sync.carrier_offset is None:
        return None
    where, carrier = frequency_text(e, e.sync.carrier_offset), e.config.radio.frequency_hz
    if carrier and e.sample_rate:
        hertz = e.sync.carrier_offset * e.sample_rate + e.retuned_hz
        where += f" ({1e6 * hertz / carrier:+.1f} ppm)"
    gain = "keeps it in the band" if e.waveform.has_subcarriers else "locks sooner"
    return f"the carrier is off by {where}, and is followed; moving radio.frequency_hz {gain}"


def other_rate(e: Evidence) -> str | None:
    if e.sync.state == "searching" or e.sync.samples_per_symbol is None:
        return None
    step = e.sync.samples_per_symbol * (1 + 1e-6 * (e.sync.clock_ppm or 0))
    if abs(step / e.samples_per_symbol - 1) < 2e-3:
        return None
    return (
        f"the signal has {step:.4g} samples a symbol, not {e.samples_per_symbol:.4g}, and is "
        "resampled; compare waveform.symbol_rate and samples_per_symbol with the transmitter's"
    )


def swapped_iq(e: Evidence) -> str | None:
    if e.sync.state == "searching" or not e.sync.mirrored:
        return None
    return "I and Q are swapped, which mirrors the spectrum; they are swapped back"


def iq_image(e: Evidence) -> str | None:
    if e.sync.state == "searching" or e.sync.image is None:
        return None
    levels = decibels(np.abs(e.sync.image) ** 2)
    return (
        f"I and Q differ in gain or phase, which leaves an image at {levels.max():.0f} dB on "
        f"antenna {levels.argmax()}; it is removed"
    )


def steady_tone(e: Evidence) -> str | None:
    if not (e.sync.tones and e.span.blocks):
        return None
    places = " and ".join(frequency_text(e, tone) for tone in e.sync.tones)
    return f"a steady tone at {places} is removed"
