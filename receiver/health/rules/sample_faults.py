"""Faults that show in the samples themselves, or in how they arrive."""

import math

from irs_link.arrays import Real
from receiver.health.evidence import Evidence, decibels, mean_of


def other_process_layout(e: Evidence) -> str | None:
    return e.layout_mismatch and f"{e.layout_mismatch}; give every process the same configuration"


def no_samples(e: Evidence) -> str | None:
    if e.span.counts["samples"] or not e.expects_samples:
        return None
    if e.config.radio.receive_device:
        advice = "check the radio's cable, power and radio.clock_source"
    elif e.config.gnuradio.receive_from:
        advice = "start the flowgraph, and check gnuradio.receive_from"
    else:
        advice = "start `transmit`, `channel` and `irs`, or set radio.receive_device"
    return f"no samples have come for {e.span.seconds:.1f} s; {advice}"


def silence(e: Evidence) -> str | None:
    varying, whole = (mean_of(e.span.levels, name).max() for name in ("varying_power", "power"))
    if varying > 1e-12 * whole:
        return None
    what = f"constant, at {decibels(whole):.0f} dBFS" if whole else "zero"
    return (
        f"silence: every sample is {what}, with not even noise; "
        "check radio.receive_antenna and the gain, or what made these samples"
    )


def too_little_gain(e: Evidence) -> str | None:
    step, power = (
        min(levels.step for levels in e.span.levels),
        mean_of(e.span.levels, "power").max(),
    )
    steps = math.sqrt(mean_of(e.span.levels, "varying_power").max() / 2) / step
    if not (e.has_carrier and e.is_poor and steps < 1 and step < 0.1):
        return None
    return (
        f"the level of {decibels(power):.0f} dBFS is only {steps:.1f} of the converter's steps; "
        "raise radio.receive_gain_db"
    )


def clipping(e: Evidence) -> str | None:
    shares = mean_of(e.span.levels, "clipped")
    if not e.has_carrier or shares.max() < (0.005 if e.is_poor else 0.05):
        return None
    return (
        f"clipping: {shares.max():.1%} of antenna {shares.argmax()}'s samples are at full scale; "
        "lower radio.receive_gain_db, or add attenuation"
    )


def too_slow(e: Evidence) -> str | None:
    counts = e.span.counts
    drops = counts["overload"] + counts["radio_overflow"] + counts["radio_backlog"]
    if not drops:
        return None
    return (
        f"this machine is too slow: the link fell behind {drops:,} time(s) in "
        f"{e.span.seconds:.1f} s and lost {e.loss:.0%} of its blocks, with the receiver busy for "
        f"{min(e.span.busy_seconds / e.span.seconds, 1):.0%} of the time; lower "
        "waveform.symbol_rate or samples_per_symbol, lengthen the frames, or close other programs"
    )


def real_samples(e: Evidence) -> str | None:
    if not (e.has_carrier and e.is_poor and mean_of(e.span.levels, "flatness") > 0.99):
        return None
    return (
        "one of I and Q is missing, or they are the same; "
        "read the samples as complex, and turn off any direct sampling"
    )


def twin_antennas(e: Evidence) -> str | None:
    twins = [levels.twins for levels in e.span.levels]
    if not (e.has_carrier and all(twins) and twins[0]):
        return None
    return (
        f"antennas {twins[0][0]} and {twins[0][1]} give the very same samples; "
        "one channel is being read twice"
    )


def _deafest(signal: Real, noise: float) -> tuple[int, float] | None:
    """An antenna that is far below the best and under the noise, and by how many decibels."""
    if not (signal.min() < min(0.01 * signal.max(), 0.5 * noise) and signal.max() > 4 * noise):
        return None
    return int(signal.argmin()), float(decibels(signal.max() / max(signal.min(), 0.01 * noise)))


def dead_antenna(e: Evidence) -> str | None:
    span, levels = e.span, mean_of(e.span.levels, "varying_power")
    found = _deafest(levels, 1e-4 * levels.max()) if not span.blocks else None
    sending = None
    if span.preambles:
        paths, noise = mean_of(span.preambles, "paths"), mean_of(span.preambles, "noise")
        sending, found = _deafest(paths.mean(axis=0), noise), _deafest(paths.sum(axis=1), noise)
    elif span.blocks:
        noise = mean_of(span.blocks, "noise")
        found = _deafest(mean_of(span.blocks, "signal"), noise)
        sending = _deafest(mean_of(span.trainings, "sending"), noise) if span.trainings else None
    if sending:
        return (
            f"transmit antenna {sending[0]} arrives {sending[1]:.0f} dB below the best; "
            "check its cable and radio.transmit_antenna, or lower arrays.ue_antennas"
        )
    return found and (
        f"receive antenna {found[0]} hears {found[1]:.0f} dB less than the best; "
        "check its cable and radio.receive_antenna, or lower arrays.bs_antennas"
    )
