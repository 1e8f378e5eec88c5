"""From evidence to the most likely cause, with what was measured and what to change.

The rules stand in the order in which one fault explains another: a clipped signal also looks noisy,
so clipping comes first.
"""

from collections.abc import Callable

from irs_link.transport.messages import Finding
from receiver.health.evidence import Evidence
from receiver.health.rules import corrections, link_faults, sample_faults, search_faults

Rule = Callable[[Evidence], str | None]

CAUSES: tuple[tuple[str, Rule], ...] = (
    ("another_layout", sample_faults.other_process_layout),
    ("no_samples", sample_faults.no_samples),
    ("silence", sample_faults.silence),
    ("too_little_gain", sample_faults.too_little_gain),
    ("clipping", sample_faults.clipping),
    ("too_slow", sample_faults.too_slow),
    ("real_samples", sample_faults.real_samples),
    ("twin_antennas", sample_faults.twin_antennas),
    ("antenna_skew", link_faults.antenna_skew),
    ("dead_antenna", sample_faults.dead_antenna),
    ("interference", search_faults.tone_in_the_band),
    ("another_layout", search_faults.another_layout),
    ("carrier_far_off", search_faults.carrier_beyond_the_band),
    ("weak_signal", search_faults.too_weak_to_lock),
    ("wrong_sample_rate", search_faults.wrong_width),
    ("foreign_signal", search_faults.foreign_signal),
    ("noise_only", search_faults.noise_only),
    ("long_delay", link_faults.late_heads),
    ("short_prefix", link_faults.short_prefix),
    ("delay_spread", link_faults.delay_spread),
    ("dropped_samples", link_faults.unreported_gaps),
    ("no_controller", link_faults.no_controller),
    ("inseparable_streams", link_faults.inseparable_streams),
    ("idle_surface", link_faults.idle_surface),
    ("weak_signal", link_faults.low_snr),
    ("distortion", link_faults.distortion),
    ("undecodable", link_faults.undecodable),
)
_CORRECTIONS: tuple[tuple[str, Rule], ...] = (
    ("carrier_far_off", corrections.far_carrier),
    ("wrong_sample_rate", corrections.other_rate),
    ("swapped_iq", corrections.swapped_iq),
    ("iq_imbalance", corrections.iq_image),
    ("interference", corrections.steady_tone),
)


def diagnose(evidence: Evidence) -> list[Finding]:
    """What the receiver has corrected, and then at most one cause."""
    findings = [
        Finding(cause, text, True) for cause, rule in _CORRECTIONS if (text := rule(evidence))
    ]
    for cause, rule in CAUSES:
        if text := rule(evidence):
            return [*(each for each in findings if each.cause != cause), Finding(cause, text)]
        if cause == "no_samples" and not evidence.span.levels:
            break
    return findings
