"""Why the front end finds no frames."""

import numpy as np

from receiver.health.evidence import Evidence, decibels, mean_of
from receiver.health.rules.phrases import frequency_text, more_signal, pilot_snr_db

_FRAMES_TO_SEARCH = 1.5
_HEADERS_TO_JUDGE = 3


def _has_searched(e: Evidence) -> bool:
    return e.finds_nothing and e.searched_frames >= _FRAMES_TO_SEARCH


def _cannot_read_preambles(e: Evidence) -> bool:
    sync = e.sync
    # A strong signal of another width can pass for a faint OFDM preamble.
    stands_out = sync.band is not None and sync.band.snr_db > 8 and not e.waveform.has_subcarriers
    strong = sync.sync_share > 0.6 or stands_out
    return e.finds_nothing and sync.unread_headers >= _HEADERS_TO_JUDGE and strong


def tone_in_the_band(e: Evidence) -> str | None:
    if not (e.is_poor and e.has_carrier and (e.span.blocks or _cannot_read_preambles(e))):
        return None
    spectrum = mean_of(e.span.levels, "spectrum").sum(axis=0)
    around = np.median([np.roll(spectrum, shift) for shift in range(-6, 7)], axis=0)
    heights, middle = (
        spectrum / (around + 1e-300) * (around > 0.1 * around.max()),
        len(spectrum) // 2,
    )
    heights[middle - 2 : middle + 3] = 0  # the front end takes DC out
    # The echoes that OFDM bears make peaks of their own.
    is_rippled = e.span.delays and mean_of(e.span.delays, "spread") > 2
    if (height := decibels(heights.max())) < (13 if is_rippled else 7):
        return None
    return (
        f"a tone at {frequency_text(e, (heights.argmax() - middle) / len(spectrum))} stands "
        f"{height:.0f} dB over the signal's spectrum; move radio.frequency_hz away from it"
    )


def another_layout(e: Evidence) -> str | None:
    if not _cannot_read_preambles(e):
        return None
    return (
        f"{e.sync.unread_headers:,} clear preambles have failed their checksum, so the transmitter "
        "has another frame layout; use its arrays.ue_antennas, irs, frame and waveform keys"
    )


def carrier_beyond_the_band(e: Evidence) -> str | None:
    band = e.sync.band
    if not (_has_searched(e) and band and abs(band.centre) > max(0.44 - band.width / 2, 0.15)):
        return None
    return (
        f"a signal lies at the edge of the sampled band, near {frequency_text(e, band.centre)}, "
        "so the carrier is far off; move radio.frequency_hz that way, or raise "
        "waveform.samples_per_symbol"
    )


def wrong_width(e: Evidence) -> str | None:
    band = e.sync.band
    if not (_has_searched(e) and band) or 0.85 < band.width * e.samples_per_symbol < 1.15:
        return None
    return (
        f"the signal is as wide as {1 / band.width:.3g} samples a symbol, not "
        f"{e.samples_per_symbol:.3g}: the sample rate is wrong, or it is not ours; compare "
        "waveform.symbol_rate and samples_per_symbol with the transmitter's"
    )


def too_weak_to_lock(e: Evidence) -> str | None:
    band = e.sync.band
    faint = band.snr_db < 3 if band else e.sync.unread_headers >= _HEADERS_TO_JUDGE
    if not (_has_searched(e) and faint):
        return None
    measured = f"{band.snr_db:.0f} dB" if band else "just"
    return f"a signal stands {measured} over the noise, too weak to lock on; {more_signal(e)}"


def foreign_signal(e: Evidence) -> str | None:
    if not _has_searched(e):
        return None
    if band := e.sync.band:
        what = f"a signal at {frequency_text(e, band.centre)}, {band.snr_db:.0f} dB over the noise,"
    else:
        spectrum = mean_of(e.span.levels, "spectrum").sum(axis=0)
        middle = len(spectrum) // 2
        spectrum[middle - 2 : middle + 3] = 0  # nearly every radio has a spike there
        if (height := decibels(spectrum.max() / (np.median(spectrum) + 1e-300))) < 15:
            return None
        where = frequency_text(e, (spectrum.argmax() - middle) / len(spectrum))
        what = f"a tone at {where}, {height:.0f} dB over the noise,"
    advice = "check the transmitter, or try another frequency"
    if e.waveform.has_subcarriers and band:
        advice += ". OFDM also needs the same waveform keys at both ends, and I and Q unswapped"
    return f"{what} has no preambles of ours; {advice}"


def noise_only(e: Evidence) -> str | None:
    # Plain symbols are cut into frames by their count, whether or not anything was sent.
    is_guessing = e.ber > 0.4 or e.unread > 0.9
    if not (_has_searched(e) or (e.span.blocks and is_guessing and pilot_snr_db(e) < -15)):
        return None
    level = decibels(mean_of(e.span.levels, "varying_power").max())
    if e.waveform.has_subcarriers and e.samples_per_symbol < 1.2:
        return (
            f"no preambles at {level:.0f} dBFS, where OFDM without oversampling looks like noise; "
            "check that the transmitter runs on this radio.frequency_hz, with the same waveform "
            f"keys. If it does, {more_signal(e)}"
        )
    return (
        f"noise only, at {level:.0f} dBFS; check that the transmitter runs on this "
        f"radio.frequency_hz, and the antennas. If it does, {more_signal(e)}"
    )
