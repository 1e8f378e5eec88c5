"""The link in a terminal: a live table, or one plain line a second when there is no terminal."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from irs_lab.monitor.frame_metrics import Averages
from irs_lab.monitor.observer import Observer
from irs_lab.monitor.recent_goodput import RecentGoodput
from irs_lab.summary import summarise
from irs_lab.table import wrapped
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import ROLES
from irs_link.transport.records import Records

_LIVE_SECONDS = 0.5
_PLAIN_SECONDS = 1.0
_ANTENNAS = 8

# Key of the summary, its label, and how to print it.
_FIGURES = (
    ("goodput_bits_per_symbol", "goodput", "{:.2f} bit/s/Hz"),
    ("capacity_bits_per_symbol", "capacity", "{:.2f} bit/s/Hz"),
    ("scheme", "MCS", "{}"),
    ("codeword_error_rate", "BLER", "{:.1%}"),
    ("ber_before_decoding", "BER before", "{:.2e}"),
    ("frames", "frames", "{:,}"),
    ("bits", "bits", "{:,}"),
    ("bit_errors", "bit errors", "{:,}"),
    ("ber", "BER", "{:.2e}"),
    ("ber_with_lost", "BER with lost", "{:.2e}"),
    ("ber_estimate", "BER estimate", "{:.2e}"),
    ("packets", "packets", "{:,}"),
    ("packet_errors", "packet errors", "{:,}"),
    ("nmse_cascaded_db", "NMSE(R)", "{:.1f} dB"),
    ("nmse_channel_db", "NMSE(W)", "{:.1f} dB"),
    ("snr_db", "SNR", "{:.1f} dB"),
    ("irs_gain_db", "IRS gain", "{:+.1f} dB"),
    ("symbols_per_second", "run speed", "{:,.0f} symbols/s"),
    ("real_time_factor", "real time", "{:.3g} x"),
    ("latency_p99_ms", "latency 99%", "{:.2f} ms"),
    ("blocks_lost", "blocks lost", "{:,}"),
)
_COUNTERS = (
    ("lost_blocks", "lost by cause"),
    ("dropped_messages", "dropped"),
    ("events", "events"),
)


def readable(summary: Mapping[str, Any]) -> dict[str, str]:
    """The known figures of a summary, by label."""
    idle = ["bit_errors"] * (summary.get("ber") is None)
    idle += ["packets", "packet_errors"] * (not summary.get("packets"))
    idle += ["ber_with_lost"] * (not summary.get("blocks_lost"))
    coded = "goodput_bits_per_symbol" in summary
    rows = _throughput_rows(summary) | {
        "BER after" if coded and key == "ber" else label: form.format(summary[key])
        for key, label, form in _FIGURES
        if summary.get(key) is not None and key not in idle
    }
    rows |= _datagram_rows(summary) | _signal_rows(summary) | _steering_rows(summary)
    for key, label in _COUNTERS:
        if summary.get(key):
            rows[label] = ", ".join(f"{cause} {count:,}" for cause, count in summary[key].items())
    return rows


def _throughput_rows(summary: Mapping[str, Any]) -> dict[str, str]:
    if (rate := summary.get("throughput_bps")) is None:
        return {}
    text = _with_prefix(rate, "bit/s")
    if summary.get("symbol_rate_assumed"):
        text += f" if sent at {_with_prefix(summary['symbol_rate'], 'Bd')}"
    return {"throughput": text}


def _with_prefix(value: float, unit: str) -> str:
    power = sum(value >= 999.5 * 1000**step for step in range(3))
    return f"{value / 1000**power:.3g} {('', 'k', 'M', 'G')[power]}{unit}"


def _datagram_rows(summary: Mapping[str, Any]) -> dict[str, str]:
    counts = {
        name: summary.get(f"datagrams_{name}") for name in ("sent", "transmitted", "delivered")
    }
    counts |= summary.get("datagrams_dropped", {})
    text = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    return {"datagrams": text} if text else {}


def _signal_rows(summary: Mapping[str, Any]) -> dict[str, str]:
    if summary.get("lock") is None:
        return {}

    def by_antenna(key: str, form: str) -> str:
        values = summary[key]
        return ", ".join(map(form.format, values[:_ANTENNAS])) + ", …" * (len(values) > _ANTENNAS)

    unit, clips = " dBFS" if summary["has_full_scale"] else " dB", max(summary["clipped_share"])
    rows = {
        "level": by_antenna("level_dbfs", "{:.1f}") + unit,
        "clipping": by_antenna("clipped_share", "{:.1%}") if clips >= 0.001 else "none",
        "lock": summary["lock"],
    }
    if summary["carrier_offset_hz"] is not None:
        rows["CFO"] = f"{summary['carrier_offset_hz']:+,.0f} Hz"
    elif summary["carrier_offset"] is not None:
        rows["CFO"] = f"{summary['carrier_offset']:+.2%} of the symbol rate"
    if summary["clock_offset_ppm"] is not None:
        rows["SFO"] = f"{summary['clock_offset_ppm']:+.1f} ppm"
    if summary.get("delay_spread_ns") is not None:
        rows["delay spread"] = f"{summary['delay_spread_ns']:,.0f} ns"
    elif summary.get("delay_spread") is not None:
        rows["delay spread"] = f"{summary['delay_spread']:.1f} symbols"
    return rows


def _steering_rows(summary: Mapping[str, Any]) -> dict[str, str]:
    state, patterns = summary.get("steering"), summary.get("steering_patterns")
    if state is None:
        return {}
    return {"steering": state if patterns is None else f"{state}, patterns tried {patterns:,}"}


def _finding_lines(findings: Sequence[Mapping[str, Any]]) -> list[tuple[str, str]]:
    return [
        ("corrected" if each["corrected"] else "likely cause", each["text"]) for each in findings
    ]


def summary_text(summary: Mapping[str, Any]) -> str:
    # A failure's own line has the cause.
    findings = [] if summary.get("failure") else _finding_lines(summary.get("findings", ()))
    lines = [*readable(summary).items(), *findings]
    return "\n".join(wrapped(f"{label:<14}{value}", 14) for label, value in lines)


class TerminalView:
    """Shows the latest interval beside the whole run, on standard error."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._console = Console(stderr=True, markup=False, highlight=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._interval = _LIVE_SECONDS if self._console.is_terminal else _PLAIN_SECONDS
        self._recent, self._goodput = Averages(), RecentGoodput()
        self._drawn = time.monotonic()
        observer.listeners.append(self._add)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def refresh(self) -> None:
        """Redraw if it is time to."""
        elapsed = time.monotonic() - self._drawn
        if elapsed < self._interval:
            return
        observer, recent = self._observer, self._recent
        summary = summarise(observer.config, observer.counts, observer.totals.figures())
        total, signal = readable(summary), _signal_rows(summary) | _steering_rows(summary)
        if observer.state("receiver") not in ("running", "waiting"):
            total = {label: value for label, value in total.items() if label not in signal}
            signal, summary["findings"] = {}, []
        if self._console.is_terminal:
            latest = recent.figures() | {
                "ber": recent.ber,
                "ber_estimate": recent.ber_estimate,
                "symbols_per_second": recent.frames
                * FrameLayout(observer.config).mean_length
                / elapsed,
            }
            rates = self._goodput.figures(observer.config, observer.counts)
            if observer.config.coded:
                latest["goodput_bits_per_symbol"] = None
            if observer.state("receiver") == "running":
                latest |= rates
            table = self._table(readable(latest) | signal, total | dict.fromkeys(signal, ""))
            findings = (
                Text(f"{label}: {text}") for label, text in _finding_lines(summary["findings"])
            )
            self._live.update(Group(table, *findings), refresh=True)
        elif observer.counts.frames or signal:
            self._console.out("  ".join(f"{label} {value}" for label, value in total.items()))
        self._recent, self._drawn = Averages(), self._drawn + elapsed

    def _add(self, rows: Records) -> None:
        self._recent.add(rows)

    def _table(self, latest: Mapping[str, str], total: Mapping[str, str]) -> Table:
        states = "  ".join(f"{role}: {self._observer.state(role)}" for role in ROLES)
        table = Table(title="irs-link", caption=Text(states), min_width=46)
        table.add_column()
        table.add_column("now", justify="right")
        table.add_column("whole run", justify="right")
        for label, value in total.items():
            table.add_row(label, latest.get(label, ""), Text(value))
        return table
