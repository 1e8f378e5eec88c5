"""The dashboard's state as Prometheus metrics."""

from collections.abc import Iterator
from typing import Any, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from irs_lab.monitor.dashboard import Dashboard
from irs_lab.monitor.frame_metrics import LATENCY_PERCENTILES
from irs_link.transport.messages import SteeringState

_COUNTERS = {
    "frames": "Frames decoded",
    "blocks": "Blocks decoded",
    "bits": "Payload bits in decoded blocks",
    "bit_errors": "Bits that differ from the test sequence",
    "unchecked_bits": "Bits of packets, which the test sequence cannot check",
    "packets": "Packets received",
    "packet_errors": "Packets whose CRC failed",
    "datagrams_delivered": "Datagrams passed on to --payload-out",
}
_GAUGES = {
    "throughput_bps": "Payload bits a second of signal",
    "real_time_factor": "Seconds of signal for each second on the clock",
    "snr_db": "Received SNR per antenna",
    "irs_gain_db": "Received power over that of random phases",
    "evm": "RMS error vector magnitude",
    "nmse_cascaded_db": "NMSE of the cascaded channel, in simulation",
    "nmse_channel_db": "NMSE of the effective channel, in simulation",
    "symbols_per_second": "Symbols decoded a second on the clock",
    "ber_estimate": "BER that the LLRs predict for packets",
}
_CODED_COUNTERS = {
    "good_bits": "Payload bits whose CRCs held",
    "codewords": "New codewords in frames whose header was read",
    "codeword_errors": "Codewords that failed at their first try",
    "repeats": "Frames that carried a HARQ retransmission",
    "channel_bits": "Bits checked before decoding",
    "channel_errors": "Bits that were wrong before decoding",
}
_CODED_GAUGES = {
    "goodput_bits_per_symbol": "Payload that arrived whole, over all symbols sent",
    "goodput_bits_per_second": "Payload that arrived whole, a second on the clock",
    "capacity_bits_per_symbol": "Water-filled, under the phases of greatest power, in simulation",
    "codeword_error_rate": "BLER: share of codewords that failed at their first transmission",
    "ber_before_decoding": "BER before decoding",
    "ber": "BER after decoding",
}
_BY_ANTENNA = {
    "level_dbfs": "Mean power of the received samples",
    "peak_dbfs": "Largest I or Q of the received samples",
    "clipped_share": "Share of I and Q values at a limit",
}
_OF_THE_LOCK = {
    "carrier_offset": "CFO, as a share of the symbol rate",
    "carrier_offset_hz": "CFO",
    "clock_offset_ppm": "How much faster the receiver's sample clock runs",
    "delay_spread": "RMS delay spread in periods of the symbol rate, with OFDM",
    "delay_spread_ns": "RMS delay spread, with OFDM",
}


def _signal_metrics(figures: dict[str, Any]) -> Iterator[Metric]:
    """These need a live receiver, but no lock."""
    if figures.get("lock") is not None:
        yield GaugeMetricFamily("irs_link_locked", "1 while in lock", figures["lock"] == "locked")
        for name, text in _BY_ANTENNA.items():
            family = GaugeMetricFamily(f"irs_link_{name}", text, labels=["antenna"])
            for antenna, value in enumerate(figures[name]):
                family.add_metric([str(antenna)], value)
            yield family
    for name, text in _OF_THE_LOCK.items():
        if figures.get(name) is not None:
            yield GaugeMetricFamily(f"irs_link_{name}", text, figures[name])
    found = GaugeMetricFamily("irs_link_finding", "1 while named", labels=["cause", "corrected"])
    for finding in figures.get("findings", ()):
        found.add_metric([finding["cause"], str(finding["corrected"]).lower()], 1)
    yield found


def _coded_metrics(totals: dict[str, Any], latest: dict[str, Any]) -> Iterator[Metric]:
    for name, text in _CODED_COUNTERS.items():
        yield CounterMetricFamily(f"irs_link_{name}", text, totals[name])
    for name, text in _CODED_GAUGES.items():
        if latest.get(name) is not None:
            yield GaugeMetricFamily(f"irs_link_{name}", text, latest[name])
    if latest.get("scheme") is not None:
        scheme = GaugeMetricFamily("irs_link_scheme", "1 for the newest MCS", labels=["scheme"])
        scheme.add_metric([latest["scheme"]], 1)
        yield scheme


def _steering_metrics(figures: dict[str, Any]) -> Iterator[Metric]:
    if figures["steering"] is None:
        return
    states = GaugeMetricFamily("irs_link_steering", "1 for the present state", labels=["state"])
    for state in get_args(SteeringState):
        states.add_metric([state], state == figures["steering"])
    yield states
    if (patterns := figures["steering_patterns"]) is not None:
        yield GaugeMetricFamily("irs_link_steering_patterns", "Tried in this state", patterns)


class LinkCollector(Collector):
    """Gauges vanish while the link is stale, so that old values are not taken for new."""

    def __init__(self, dashboard: Dashboard) -> None:
        self._dashboard = dashboard

    def collect(self) -> Iterator[Metric]:
        state = self._dashboard.state
        totals, latest = state["totals"], {} if state["stale"] else state["latest"]
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"irs_link_{name}", text, totals[name])
        lost = CounterMetricFamily("irs_link_blocks_lost", "Blocks not decoded", labels=["cause"])
        for cause, count in ({"missing": 0, "invalid": 0} | totals["lost_blocks"]).items():
            lost.add_metric([cause], count)
        yield lost
        dropped = CounterMetricFamily(
            "irs_link_datagrams_dropped",
            "Datagrams that the receiver did not pass on",
            labels=["cause"],
        )
        for cause, count in totals["datagrams_dropped"].items():
            dropped.add_metric([cause], count)
        yield dropped
        for name, text in (("dropped_messages", "Messages dropped"), ("events", "Faults survived")):
            family = CounterMetricFamily(f"irs_link_{name}", text, labels=["process", "cause"])
            for role, faults in state["faults"].items():
                for cause, count in faults[name].items():
                    family.add_metric([role, cause], count)
            yield family
        for name, text in _GAUGES.items():
            if latest.get(name) is not None:
                yield GaugeMetricFamily(f"irs_link_{name}", text, latest[name])
        latency = GaugeMetricFamily(
            "irs_link_latency_seconds", "Samples to bits", labels=["percentile"]
        )
        for name, percentile in LATENCY_PERCENTILES.items():
            if latest.get(name) is not None:
                latency.add_metric([f"{percentile:g}"], latest[name] / 1000)
        yield latency
        if state["coded"]:
            yield from _coded_metrics(totals, latest)
        yield from _signal_metrics(totals if state["listening"] else {})
        yield from _steering_metrics(totals)
        alive = GaugeMetricFamily(
            "irs_link_process_up", "1 if it has a heartbeat", labels=["process"]
        )
        for role, condition in state["processes"].items():
            alive.add_metric([role], condition in ("running", "waiting"))
        yield alive
