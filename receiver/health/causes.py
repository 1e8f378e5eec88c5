"""From evidence to the most likely cause, with what was measured and what to change.

Each rule gives its text, or None. They stand in the order in which one fault explains another: a
clipped signal also looks noisy, so clipping comes first.
"""

import math
from collections.abc import Callable

import numpy as np

from irs_link.arrays import Real
from irs_link.transport.messages import Finding
from receiver.health.evidence import POOR_BER, Evidence, decibels, mean_of
from receiver.surface_reports import LATE_HEADS

# The front end looks this far at once, as a share of the symbol rate. Beyond, it has had to search.
_USUAL_OFFSET = 0.06
_FRAMES_TO_SEARCH = 1.5
_HEADERS_TO_JUDGE = 3


def diagnose(evidence: Evidence) -> list[Finding]:
    """What the receiver has corrected, and then at most one cause."""
    findings = [
        Finding(cause, text, True) for cause, rule in _CORRECTIONS if (text := rule(evidence))
    ]
    for cause, rule in CAUSES:
        if text := rule(evidence):
            return [*findings, Finding(cause, text)]
        if cause == "no_samples" and not evidence.span.levels:
            break
    return findings


def _other_process_layout(e: Evidence) -> str | None:
    return e.layout_mismatch and f"{e.layout_mismatch}; give every process the same configuration"


def _no_samples(e: Evidence) -> str | None:
    if e.span.counts["samples"] or not e.expects_samples:
        return None
    if e.config.radio.receive_device:
        advice = "check the radio's cable, power and radio.clock_source"
    elif e.config.gnuradio.receive_from:
        advice = "start the flowgraph, and check gnuradio.receive_from"
    else:
        advice = "start `transmit`, `channel` and `irs`, or set radio.receive_device"
    return f"no samples have come for {e.span.seconds:.1f} s; {advice}"


def _silence(e: Evidence) -> str | None:
    varying, whole = (mean_of(e.span.levels, name).max() for name in ("varying_power", "power"))
    if varying > 1e-12 * whole:
        return None
    what = f"constant, at {decibels(whole):.0f} dBFS" if whole else "zero"
    return (
        f"silence: every sample is {what}, with not even noise; "
        "check radio.receive_antenna and the gain, or what made these samples"
    )


def _too_little_gain(e: Evidence) -> str | None:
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


def _clipping(e: Evidence) -> str | None:
    shares = mean_of(e.span.levels, "clipped")
    if not e.has_carrier or shares.max() < (0.005 if e.is_poor else 0.05):
        return None
    return (
        f"clipping: {shares.max():.1%} of antenna {shares.argmax()}'s samples are at full scale; "
        "lower radio.receive_gain_db, or add attenuation"
    )


def _too_slow(e: Evidence) -> str | None:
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


def _real_samples(e: Evidence) -> str | None:
    if not (e.has_carrier and e.is_poor and mean_of(e.span.levels, "flatness") > 0.99):
        return None
    return (
        "one of I and Q is missing, or they are the same; "
        "read the samples as complex, and turn off any direct sampling"
    )


def _twin_antennas(e: Evidence) -> str | None:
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


def _dead_antenna(e: Evidence) -> str | None:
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


def _has_searched(e: Evidence) -> bool:
    return e.finds_nothing and e.searched_frames >= _FRAMES_TO_SEARCH


def _cannot_read_preambles(e: Evidence) -> bool:
    sync = e.sync
    strong = sync.sync_share > 0.6 or (sync.band is not None and sync.band.snr_db > 8)
    return e.finds_nothing and sync.unread_headers >= _HEADERS_TO_JUDGE and strong


def _another_layout(e: Evidence) -> str | None:
    if not _cannot_read_preambles(e):
        return None
    return (
        f"{e.sync.unread_headers:,} clear preambles have failed their checksum, so the transmitter "
        "has another frame layout; use its arrays.ue_antennas, irs, frame and waveform keys"
    )


def _frequency(e: Evidence, cycles_a_sample: float) -> str:
    if e.sample_rate:
        return f"{cycles_a_sample * e.sample_rate + e.retuned_hz:+,.0f} Hz"
    return f"{cycles_a_sample * e.samples_per_symbol:+.2f} times the symbol rate"


def _carrier_beyond_the_band(e: Evidence) -> str | None:
    band = e.sync.band
    if not (_has_searched(e) and band and abs(band.centre) > max(0.44 - band.width / 2, 0.15)):
        return None
    return (
        f"a signal lies at the edge of the sampled band, near {_frequency(e, band.centre)}, so the "
        "carrier is far off; move radio.frequency_hz that way, or raise waveform.samples_per_symbol"
    )


def _wrong_width(e: Evidence) -> str | None:
    band = e.sync.band
    if not (_has_searched(e) and band) or 0.85 < band.width * e.samples_per_symbol < 1.15:
        return None
    return (
        f"the signal is as wide as {1 / band.width:.3g} samples a symbol, not "
        f"{e.samples_per_symbol:.3g}: the sample rate is wrong, or it is not ours; compare "
        "waveform.symbol_rate and samples_per_symbol with the transmitter's"
    )


def _too_weak_to_lock(e: Evidence) -> str | None:
    band = e.sync.band
    faint = band.snr_db < 3 if band else e.sync.unread_headers >= _HEADERS_TO_JUDGE
    if not (_has_searched(e) and faint):
        return None
    measured = f"{band.snr_db:.0f} dB" if band else "just"
    return f"a signal stands {measured} over the noise, too weak to lock on; {_more_signal(e)}"


def _foreign_signal(e: Evidence) -> str | None:
    if not _has_searched(e):
        return None
    if band := e.sync.band:
        what = f"a signal at {_frequency(e, band.centre)}, {band.snr_db:.0f} dB over the noise,"
    else:
        spectrum = mean_of(e.span.levels, "spectrum").sum(axis=0)
        middle = len(spectrum) // 2
        spectrum[middle - 2 : middle + 3] = 0  # nearly every radio has a spike there
        if (height := decibels(spectrum.max() / (np.median(spectrum) + 1e-300))) < 15:
            return None
        where = _frequency(e, (spectrum.argmax() - middle) / len(spectrum))
        what = f"a tone at {where}, {height:.0f} dB over the noise,"
    return f"{what} has no preambles of ours; check the transmitter, or try another frequency"


def _noise_only(e: Evidence) -> str | None:
    # Plain symbols are cut into frames by their count, whether or not anything was sent.
    if not (_has_searched(e) or (e.span.blocks and e.ber > 0.4 and _snr(e) < -15)):
        return None
    level = decibels(mean_of(e.span.levels, "varying_power").max())
    return (
        f"noise only, at {level:.0f} dBFS; check that the transmitter runs on this "
        f"radio.frequency_hz, and the antennas. If it does, {_more_signal(e)}"
    )


def _delay_spread(e: Evidence) -> str | None:
    if not (e.is_poor and e.span.preambles):
        return None
    paths, echoes, noise = (mean_of(e.span.preambles, n) for n in ("paths", "echoes", "noise"))
    main = paths.sum(axis=1).mean()
    if echoes < max(noise, 0.003 * main):
        return None
    return (
        f"too much delay spread: echoes in the neighbouring symbols are only "
        f"{decibels(main / echoes):.0f} dB below the signal; lower waveform.symbol_rate"
    )


def _unreported_gaps(e: Evidence) -> str | None:
    jumps = e.span.counts["lock_regained"] + e.span.counts["radio_timestamp_jump"]
    if not (e.is_poor and jumps >= 3):
        return None
    return (
        f"the frames have jumped {jumps:,} times, so samples are being dropped on the way; "
        "look for overflow or underflow at either radio, and lower the sample rate"
    )


def _no_controller(e: Evidence) -> str | None:
    counts, expected = e.span.counts, e.config.irs.driver != "simulated" and not e.is_recording
    if not (expected and e.missed_trainings > 2 and counts["blocks"]):
        return None
    return (
        f"the surface has played none of the last {e.missed_trainings:,} trainings; "
        "start `irs` with the same configuration, and see what it says"
    )


def _idle_surface(e: Evidence) -> str | None:
    if not (probes := e.span.trainings):
        return None
    steady, varying, noise = (mean_of(probes, name) for name in ("steady", "varying", "noise"))
    margin = 1.3 + 3 / math.sqrt(max(sum(probe.freedom for probe in probes), 1))
    if not (steady > 10 * varying and varying < max(margin * noise, 1e-7 * steady)):
        return None
    return (
        "the surface does nothing: its patterns change the channel by "
        f"{decibels(varying / steady):.0f} dB, no more than noise does; check its power, "
        "irs.driver and its band, and aim the antennas at it"
    )


def _snr(e: Evidence) -> float:
    signal, noise = mean_of(e.span.blocks, "signal").mean(), mean_of(e.span.blocks, "noise")
    return float(decibels(signal / (noise + 1e-300)))


def _inseparable_streams(e: Evidence) -> str | None:
    if not (e.ber > POOR_BER and e.span.blocks and _snr(e) > 15):
        return None
    config = e.config
    # The precoder overlaps the streams on purpose, and our own searching trackers are made for it.
    precodes = config.receiver.precoding and config.stage("beamformer") == "aged"
    searches = config.stage("tracker") in ("soft", "pilot-only", "held")
    if (share := mean_of(e.span.blocks, "inseparable")) < e.ber or (precodes and searches):
        return None
    advice = "use the enhanced receiver with receiver.precoding, or fewer arrays.ue_antennas"
    if precodes:
        advice = "the precoder does that, so a linear tracker needs receiver.precoding = false"
    return (
        f"the BER is {e.ber:.2g}, as the streams arrive from nearly one direction in {share:.0%} "
        f"of the blocks; {advice}"
    )


def _late_heads(e: Evidence) -> str | None:
    counts = e.span.counts
    frames = (counts["blocks"] + counts["lost"]) / e.config.frame.blocks
    late = counts["late_head"]
    return f"{late:,} {LATE_HEADS}" if late > max(2, frames / 2) else None


def _tone_in_the_band(e: Evidence) -> str | None:
    if not (e.is_poor and e.has_carrier and (e.span.blocks or _cannot_read_preambles(e))):
        return None
    spectrum = mean_of(e.span.levels, "spectrum").sum(axis=0)
    around = np.median([np.roll(spectrum, shift) for shift in range(-6, 7)], axis=0)
    heights, middle = (
        spectrum / (around + 1e-300) * (around > 0.1 * around.max()),
        len(spectrum) // 2,
    )
    heights[middle - 2 : middle + 3] = 0  # the front end takes DC out
    if (height := decibels(heights.max())) < 7:
        return None
    return (
        f"a tone at {_frequency(e, (heights.argmax() - middle) / len(spectrum))} stands "
        f"{height:.0f} dB over the signal's spectrum; move radio.frequency_hz away from it"
    )


def _snr_in_spectrum(e: Evidence) -> float:
    """The signal's band against what lies beside it, which only noise fills. −inf if unknown."""
    if not e.has_carrier or e.samples_per_symbol < 1.9:
        return -math.inf
    powers = np.sort(mean_of(e.span.levels, "spectrum").sum(axis=0))[::-1]
    width = len(powers) / e.samples_per_symbol
    # A radio's own filter lowers the outermost bins.
    beside = np.percentile(powers[round(1.4 * width) :], 80)
    return float(decibels(np.median(powers[: max(round(width), 1)]) / (beside + 1e-300)))


def _more_signal(e: Evidence) -> str:
    radios = e.config.radio.receive_device or e.config.gnuradio.receive_from or e.is_recording
    return "raise the gains, or bring the antennas closer" if radios else "raise channel.snr_db"


def _low_snr(e: Evidence) -> str | None:
    if not (e.is_poor and e.span.blocks and _snr_in_spectrum(e) - 10 < _snr(e) < 30):
        return None
    return (
        f"the SNR is only {_snr(e):.0f} dB, for a BER of {e.ber:.2g} with {e.loss:.0%} of the "
        f"blocks lost; {_more_signal(e)}, or use a lower frame.modulation"
    )


def _distortion(e: Evidence) -> str | None:
    if not (e.span.blocks and e.is_poor):
        return None
    if (strength := _snr_in_spectrum(e)) - 10 >= _snr(e):
        return (
            f"the signal stands {strength:.0f} dB over the noise, but its pilots reach only "
            f"{_snr(e):.0f} dB, so more gain will not help; look for phase noise, interference, an "
            "overdriven amplifier, late echoes, or antennas that are out of step"
        )
    if e.ber <= POOR_BER:
        return None
    return (
        f"the BER is {e.ber:.2g} although the pilots have an SNR of {_snr(e):.0f} dB, so W is not "
        "being followed; try fewer frame.data_symbols, or another receiver.tracker"
    )


def _corrected_carrier(e: Evidence) -> str | None:
    offset = e.carrier_offset
    if offset is None or abs(offset) < _USUAL_OFFSET or e.sync.carrier_offset is None:
        return None
    where, carrier = _frequency(e, e.sync.carrier_offset), e.config.radio.frequency_hz
    if carrier and e.sample_rate:
        hertz = e.sync.carrier_offset * e.sample_rate + e.retuned_hz
        where += f" ({1e6 * hertz / carrier:+.1f} ppm)"
    return f"the carrier is off by {where}, and is followed; moving radio.frequency_hz locks sooner"


def _corrected_rate(e: Evidence) -> str | None:
    if e.sync.state == "searching" or e.sync.samples_per_symbol is None:
        return None
    step = e.sync.samples_per_symbol * (1 + 1e-6 * (e.sync.clock_ppm or 0))
    if abs(step / e.samples_per_symbol - 1) < 2e-3:
        return None
    return (
        f"the signal has {step:.4g} samples a symbol, not {e.samples_per_symbol:.4g}, and is "
        "resampled; compare waveform.symbol_rate and samples_per_symbol with the transmitter's"
    )


def _corrected_mirror(e: Evidence) -> str | None:
    if e.sync.state == "searching" or not e.sync.mirrored:
        return None
    return "I and Q are swapped, which mirrors the spectrum; they are swapped back"


def _corrected_image(e: Evidence) -> str | None:
    if e.sync.state == "searching" or e.sync.image is None:
        return None
    levels = decibels(np.abs(e.sync.image) ** 2)
    return (
        f"I and Q differ in gain or phase, which leaves an image at {levels.max():.0f} dB on "
        f"antenna {levels.argmax()}; it is removed"
    )


Rule = Callable[[Evidence], str | None]

CAUSES: tuple[tuple[str, Rule], ...] = (
    ("another_layout", _other_process_layout),
    ("no_samples", _no_samples),
    ("silence", _silence),
    ("too_little_gain", _too_little_gain),
    ("clipping", _clipping),
    ("too_slow", _too_slow),
    ("real_samples", _real_samples),
    ("twin_antennas", _twin_antennas),
    ("dead_antenna", _dead_antenna),
    ("interference", _tone_in_the_band),
    ("another_layout", _another_layout),
    ("carrier_far_off", _carrier_beyond_the_band),
    ("weak_signal", _too_weak_to_lock),
    ("wrong_sample_rate", _wrong_width),
    ("foreign_signal", _foreign_signal),
    ("noise_only", _noise_only),
    ("long_delay", _late_heads),
    ("delay_spread", _delay_spread),
    ("dropped_samples", _unreported_gaps),
    ("no_controller", _no_controller),
    ("inseparable_streams", _inseparable_streams),
    ("idle_surface", _idle_surface),
    ("weak_signal", _low_snr),
    ("distortion", _distortion),
)
_CORRECTIONS: tuple[tuple[str, Rule], ...] = (
    ("carrier_far_off", _corrected_carrier),
    ("wrong_sample_rate", _corrected_rate),
    ("swapped_iq", _corrected_mirror),
    ("iq_imbalance", _corrected_image),
)
