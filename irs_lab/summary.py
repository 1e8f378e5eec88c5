"""The result of a run, as `--json` prints it."""

from collections.abc import Mapping
from typing import Any

import msgspec

from irs_link import LinkConfig
from irs_link.config.settings import USUAL_SYMBOL_RATE
from irs_link.phy.code import FrameCode
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import Counts, ReceiverCounts, Signal
from irs_link.transport.records import CODED_COUNTS

SUMMARY_VERSION = 1


def summarise(
    config: LinkConfig, counts: Counts, extra: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Totals and rates. A figure that has no data is None."""
    seconds, symbols = counts.seconds, FrameLayout(config).mean_length
    checked, lost = counts.bits - counts.unchecked_bits, sum(counts.lost_blocks.values())
    payload_bits = FrameCode(config).payload_bits
    lost_bits = lost * payload_bits / config.blocks
    estimated = counts.expected_errors
    steered = counts if isinstance(counts, ReceiverCounts) else ReceiverCounts()
    return {
        "format_version": SUMMARY_VERSION,
        "frames": counts.frames,
        "blocks": counts.blocks,
        "blocks_lost": lost,
        "bits": counts.bits,
        "bit_errors": counts.bit_errors,
        "ber": counts.bit_errors / checked if checked else None,
        "ber_with_lost": (counts.bit_errors + lost_bits / 2) / (checked + lost_bits)
        if checked
        else None,
        "unchecked_bits": counts.unchecked_bits,
        "ber_estimate": None if estimated is None else estimated / counts.unchecked_bits,
        "packets": counts.packets,
        "packet_errors": counts.packet_errors,
        "datagrams_sent": counts.datagrams_sent,
        "datagrams_transmitted": counts.datagrams_transmitted,
        "datagrams_delivered": counts.datagrams_delivered,
        "datagrams_dropped": _nonzero(counts.datagrams_dropped),
        "first_frame": counts.first_frame,
        "seconds": seconds,
        "symbols_per_second": counts.frames * symbols / seconds if seconds else 0.0,
        "bits_per_second": counts.bits / seconds if seconds else 0.0,
        "net_bits_per_symbol": payload_bits / symbols,
        **throughput_figures(config, counts),
        **(coded_figures(config, counts) if config.coded else {}),
        "lost_blocks": _nonzero(counts.lost_blocks),
        "dropped_messages": _nonzero(counts.dropped_messages),
        "events": _nonzero(counts.events),
        **signal_figures(counts),
        "steering": steered.steering,
        "steering_patterns": steered.steering_patterns,
        "failure": None,
        **(extra or {}),
    }


def throughput_figures(config: LinkConfig, counts: Counts) -> dict[str, Any]:
    """The link's rate by the signal's time, and the computer's speed apart from it.

    `counts` may be totals or a difference of two. Lost frames take time and deliver nothing.

    Returns:
        throughput_bps: payload bits a second of signal. With a code, those that passed their CRC;
            without one, all that were detected, right or wrong.
        signal_seconds: how long those frames last at `symbol_rate`.
        symbol_rate: `waveform.symbol_rate`, or the usual one if `symbol_rate_assumed`.
        real_time_factor: seconds of signal for each second on the clock.
    """
    rate = config.waveform.symbol_rate or USUAL_SYMBOL_RATE
    seconds = _spanned_symbols(config, counts) / rate
    bits = counts.good_bits if config.coded else counts.bits
    return {
        "throughput_bps": _ratio(bits, seconds),
        "signal_seconds": seconds or None,
        "symbol_rate": rate,
        "symbol_rate_assumed": config.waveform.symbol_rate is None,
        "real_time_factor": _ratio(seconds, counts.seconds) or None,
    }


def _spanned_symbols(config: LinkConfig, counts: Counts) -> float:
    """Of all frames, decoded or lost."""
    frames = (counts.blocks + sum(counts.lost_blocks.values())) / config.blocks
    return frames * FrameLayout(config).mean_length


def coded_figures(config: LinkConfig, counts: Counts) -> dict[str, Any]:
    """What a coded link adds to the summary, and the figures that mean something else on it."""
    rates = coded_rates(config, counts)
    if counts.next_frame is None:  # only a receiver knows what arrived
        rates = dict.fromkeys(rates)
    return {
        **{name: getattr(counts, name) for name in CODED_COUNTS},
        **rates,
        "capacity_bits_per_symbol": None,
        "net_bits_per_symbol": rates["goodput_bits_per_symbol"],
        "ber_with_lost": None,  # a lost frame's size was in its header
        **({} if counts.next_frame is None else {"bits_per_second": _good_bit_rate(counts)}),
    }


def coded_rates(config: LinkConfig, counts: Counts) -> dict[str, Any]:
    """Goodput counts the payloads that arrived whole, over the symbols of all frames, lost too."""
    symbols = _spanned_symbols(config, counts)
    is_timed = counts.seconds or (symbols and not counts.good_bits)
    return {
        "goodput_bits_per_symbol": _ratio(counts.good_bits, symbols),
        "goodput_bits_per_second": _good_bit_rate(counts) if is_timed else None,
        "codeword_error_rate": _ratio(counts.codeword_errors, counts.codewords),
        "ber_before_decoding": _ratio(counts.channel_errors, counts.channel_bits),
        "scheme": counts.scheme,
    }


def _good_bit_rate(counts: Counts) -> float:
    return _ratio(counts.good_bits, counts.seconds) or 0.0


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def signal_figures(counts: Counts) -> dict[str, Any]:
    """What the receiver sees, with or without lock, and what it makes of that."""
    unknown = dict.fromkeys(Signal.__struct_fields__)
    figures: dict[str, Any] = msgspec.to_builtins(counts.signal) or unknown
    return figures | {"findings": msgspec.to_builtins(counts.findings)}


def failure_to_decode(summary: Mapping[str, Any]) -> str | None:
    """For the `failure` of a run that should have decoded something."""
    if summary["blocks"] and summary.get("good_bits", summary["blocks"]):
        return None
    causes = [finding["text"] for finding in summary["findings"] if not finding["corrected"]]
    if summary["blocks"]:
        failed = f"no payload of {summary['frames']:,} frames passed its CRC"
        return "; ".join([f"nothing was delivered: {failed}", *causes])
    lost = f"all {summary['blocks_lost']:,} blocks were lost" if summary["blocks_lost"] else None
    return f"nothing was decoded: {causes[0] if causes else lost or 'no frame arrived'}"


def _nonzero(counters: Mapping[str, int]) -> dict[str, int]:
    return {cause: count for cause, count in sorted(counters.items()) if count}
