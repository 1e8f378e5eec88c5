"""Why frames that are found decode poorly."""

import math

import numpy as np

from irs_link.config.settings import BITS_PER_SYMBOL
from receiver.health.evidence import POOR_BER, Evidence, decibels, mean_of, median_of
from receiver.health.rules.phrases import more_signal, pilot_snr_db
from receiver.health.skew import preamble_delays
from receiver.surface_reports import LATE_HEADS

_PATTERNS_TO_MISS, _PATTERNS_TO_FIND = 30, 160
# For echoes that the noise hides, and those that the preamble happens to show weaker.
_PREFIX_MARGIN = 1.25
_PREAMBLES_FOR_SKEW = 5
# Preambles, headers and the lowest MCS need about 0 dB. The rest is a margin for fading.
_ENOUGH_FOR_HEADERS_DB = 10
# Rayleigh fading leaves BPSK a BER of 1% at 14 dB, and each further bit costs about 3 dB.
_FADING_MARGIN_DB = 15
_SKEW_ADVICE = (
    "restart `transmit`, and start all channels of its radio or flowgraph at one set time, "
    "also after each underflow"
)


def antenna_skew(e: Evidence) -> str | None:
    if not (e.config.arrays.ue_antennas > 1 and e.feels_interference):
        return None
    if e.waveform.has_subcarriers:
        # The prefix absorbs a shorter skew.
        seen, least = e.span.antenna_delays, float(e.config.cyclic_prefix)
    else:
        probes, least = e.span.preambles[-_PREAMBLES_FOR_SKEW:], 0.1
        fits = (preamble_delays(*probe.symbols) for probe in probes)
        seen = [delays for delays in fits if delays is not None]
        if 2 * len(seen) <= len(probes):
            return _skew_beyond_the_preamble(e)
    if not seen:
        return None
    delays = np.median([each - each[0] for each in seen], axis=0)
    if (skew := np.ptp(delays)) <= least:
        return None
    return (
        f"the transmit antennas are out of step: antenna {delays.argmax()} is about "
        f"{skew * e.samples_per_symbol:,.0f} sample(s) behind antenna {delays.argmin()}; "
        f"{_SKEW_ADVICE}"
    )


def _skew_beyond_the_preamble(e: Evidence) -> str | None:
    """A dead antenna leaves only noise in the preamble. One far out of step leaves its signal."""
    if not (probes := e.span.preambles):
        return None
    sending, left = mean_of(probes, "paths").mean(axis=0), mean_of(probes, "noise")
    is_missing = sending.min() < 0.05 * min(left, sending.max())
    if not (is_missing and decibels(sending.max() / left) < min(_snr_in_spectrum(e) - 10, 15)):
        return None
    reach = probes[0].symbols[1].shape[1] / 2 * e.samples_per_symbol
    return (
        f"the transmit antennas seem to be out of step by over {reach:,.0f} samples: antenna "
        f"{sending.argmin()} is missing from the preamble, and something else is on the air in "
        f"its place; {_SKEW_ADVICE}"
    )


def late_heads(e: Evidence) -> str | None:
    counts = e.span.counts
    frames = (counts["blocks"] + counts["lost"]) / e.config.blocks
    late = counts["late_head"]
    return f"{late:,} {LATE_HEADS}" if late > max(2, frames / 2) else None


def short_prefix(e: Evidence) -> str | None:
    if not (e.feels_interference and (probes := e.span.delays)):
        return None
    interference, snr = mean_of(probes, "interference"), median_of(probes, "snr")
    may_be_longer = any(probe.may_be_longer for probe in probes)
    # Very late echoes also count as the preamble's noise. An adaptive link feels every decibel.
    share_of_noise = 0.25 if may_be_longer or e.adapts_rate else 0.5
    if interference < max(share_of_noise / (snr + 1e-9), 1e-4):
        return None
    prefix, size = e.config.cyclic_prefix, e.config.waveform.subcarriers or 1
    span = max(math.ceil(max(probe.span for probe in probes)), prefix + 1)
    wanted = 4 * math.ceil((2 if may_be_longer else _PREFIX_MARGIN) * span / 4)
    advice = f"set waveform.cyclic_prefix = {wanted}"
    if 2 * wanted > size:
        advice += f" and waveform.subcarriers = {1 << (4 * wanted - 1).bit_length()}"
    nanoseconds = (
        f" ({1e9 * span * e.samples_per_symbol / e.sample_rate:,.0f} ns)" if e.sample_rate else ""
    )
    return (
        f"the cyclic prefix of {prefix} is too short: the echoes span {'at least ' * may_be_longer}"
        f"{span} periods of the symbol rate{nanoseconds}, and interfere "
        f"{-decibels(interference):.0f} dB below the signal; {advice} at both ends"
    )


def delay_spread(e: Evidence) -> str | None:
    if not (e.feels_interference and e.span.preambles):
        return None
    paths, echoes, noise = (mean_of(e.span.preambles, n) for n in ("paths", "echoes", "noise"))
    main = paths.sum(axis=1).mean()
    # An adaptive link's densest constellations feel weaker echoes.
    if echoes < max(noise, (0.001 if e.adapts_rate else 0.003) * main):
        return None
    return (
        f"too much delay spread: echoes in the neighbouring symbols are only "
        f"{decibels(main / echoes):.0f} dB below the signal"
        + ", which holds the rate down" * (not e.is_poor)
        + "; lower waveform.symbol_rate, or use OFDM: set waveform.subcarriers = 256"
    )


def unreported_gaps(e: Evidence) -> str | None:
    jumps = e.span.counts["lock_regained"] + e.span.counts["radio_timestamp_jump"]
    if e.span.delays and median_of(e.span.delays, "snr") > 3:
        # OFDM loses its lock on a preamble that is out of place. These are too strong to miss.
        jumps = max(jumps, e.span.counts["lock_lost"])
    if not (e.is_poor and jumps >= 3):
        return None
    return (
        f"the frames have jumped {jumps:,} times, so samples are being dropped on the way; "
        "look for overflow or underflow at either radio, and lower the sample rate"
    )


def no_controller(e: Evidence) -> str | None:
    counts, expected = e.span.counts, e.config.irs.driver != "simulated" and not e.is_recording
    if expected and e.unsent_patterns > _PATTERNS_TO_MISS:
        return (
            f"the surface has been sent none of the last {e.unsent_patterns:,} patterns; "
            "start `irs` with the same configuration, and see what it says"
        )
    if not (expected and e.missed_trainings > 2 and counts["blocks"]):
        return None
    return (
        f"the surface has played none of the last {e.missed_trainings:,} trainings; "
        "start `irs` with the same configuration, and see what it says"
    )


def idle_surface(e: Evidence) -> str | None:
    if e.vain_patterns > _PATTERNS_TO_FIND and e.decodes:
        return (
            f"no path through the surface shows after {e.vain_patterns:,} patterns; check its "
            "power and its band, aim the antennas at it, and have `doctor` check "
            "irs.switch_seconds. The channel must also last for many blocks"
        )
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


def inseparable_streams(e: Evidence) -> str | None:
    if not (e.ber > POOR_BER and e.span.blocks and pilot_snr_db(e) > 15):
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


def _snr_in_spectrum(e: Evidence) -> float:
    """The signal's band against what lies beside it, which only noise fills. −inf if unknown."""
    if not e.has_carrier or e.samples_per_symbol < 1.9:
        return -math.inf
    powers = np.sort(mean_of(e.span.levels, "spectrum").sum(axis=0))[::-1]
    width = len(powers) / e.samples_per_symbol
    # A radio's own filter lowers the outermost bins.
    beside = np.percentile(powers[round(1.4 * width) :], 80)
    return float(decibels(np.median(powers[: max(round(width), 1)]) / (beside + 1e-300)))


def _enough_snr_db(e: Evidence) -> float:
    """Above this, noise does not explain what goes wrong."""
    config = e.config
    has_errors = e.ber > POOR_BER or e.undelivered > 2 * e.unread
    if e.adapts_rate or not has_errors:
        return _ENOUGH_FOR_HEADERS_DB
    rate = config.frame.code_rate if e.span.counts["codewords"] else 1
    bits = BITS_PER_SYMBOL[config.modulation] * rate
    return min(_FADING_MARGIN_DB + 3 * bits, 30)


def _damage(e: Evidence) -> str:
    """Only what was measured: a link that delivers nothing has no BER."""
    parts = [f"a BER of {e.ber:.2g}"] * bool(e.ber)
    parts += [f"{e.undelivered:.0%} of the frames undelivered"] * e.fails_to_deliver
    return " and ".join(parts + [f"{e.loss:.0%} of the blocks lost"] * bool(e.loss))


def low_snr(e: Evidence) -> str | None:
    if not (e.is_poor and e.span.blocks):
        return None
    if not _snr_in_spectrum(e) - 10 < pilot_snr_db(e) < _enough_snr_db(e):
        return None
    can_lower = not e.adapts_rate and e.config.modulation != "bpsk"
    return (
        f"the SNR is only {pilot_snr_db(e):.0f} dB, for {_damage(e)}; {more_signal(e)}"
        + ", or use a lower frame.modulation" * can_lower
    )


def distortion(e: Evidence) -> str | None:
    if not (e.span.blocks and e.is_poor):
        return None
    if (strength := _snr_in_spectrum(e)) - 10 >= pilot_snr_db(e):
        return (
            f"the signal stands {strength:.0f} dB over the noise, but its pilots reach only "
            f"{pilot_snr_db(e):.0f} dB, so more gain will not help; look for phase noise, "
            "interference, an overdriven amplifier, late echoes, or antennas that are out of step"
        )
    if e.ber <= POOR_BER:
        return None
    return (
        f"the BER is {e.ber:.2g} although the pilots have an SNR of {pilot_snr_db(e):.0f} dB, "
        "so W is not being followed; try fewer frame.data_symbols, or another receiver.tracker"
    )


def undecodable(e: Evidence) -> str | None:
    if not (e.fails_to_deliver and e.span.blocks):
        return None
    return (
        f"{e.undelivered:.0%} of the frames deliver nothing, and {e.unread:.0%} have no readable "
        f"header, although the pilots have an SNR of {pilot_snr_db(e):.0f} dB; compare the frame "
        "keys with the transmitter's, or try a lower MCS or fewer frame.data_symbols"
    )
