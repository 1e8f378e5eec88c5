"""Measured values and advice that several rules give."""

from receiver.health.evidence import Evidence, decibels, mean_of


def frequency_text(e: Evidence, cycles_a_sample: float) -> str:
    if e.sample_rate:
        return f"{cycles_a_sample * e.sample_rate + e.retuned_hz:+,.0f} Hz"
    return f"{cycles_a_sample * e.samples_per_symbol:+.2f} times the symbol rate"


def pilot_snr_db(e: Evidence) -> float:
    signal, noise = mean_of(e.span.blocks, "signal").mean(), mean_of(e.span.blocks, "noise")
    return float(decibels(signal / (noise + 1e-300)))


def more_signal(e: Evidence) -> str:
    radios = e.config.radio.receive_device or e.config.gnuradio.receive_from or e.is_recording
    return "raise the gains, or bring the antennas closer" if radios else "raise channel.snr_db"
