"""The dashboard's state as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from irs_lab.monitor.dashboard import Dashboard
from irs_lab.monitor.frame_metrics import LATENCY_PERCENTILES

_COUNTERS = {
    "frames": "Frames decoded",
    "blocks": "Blocks decoded",
    "bits": "Payload bits in decoded blocks",
    "bit_errors": "Bits that differ from the test sequence",
    "unchecked_bits": "Bits of packets, which the test sequence cannot check",
    "packets": "Packets received",
    "packet_errors": "Packets whose CRC failed",
}
_GAUGES = {
    "snr_db": "Received SNR per antenna",
    "irs_gain_db": "Received power over that of random phases",
    "evm": "RMS error vector magnitude",
    "nmse_cascaded_db": "NMSE of the cascaded channel, in simulation",
    "nmse_channel_db": "NMSE of the effective channel, in simulation",
    "symbols_per_second": "Symbols decoded a second",
    "ber_estimate": "BER that the LLRs predict for packets",
}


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
        alive = GaugeMetricFamily(
            "irs_link_process_up", "1 if it has a heartbeat", labels=["process"]
        )
        for role, condition in state["processes"].items():
            alive.add_metric([role], condition in ("running", "waiting"))
        yield alive
