"""The highest paced rates of each preset: paced_rate [NAME ...]."""

import json
import sys
import time
from contextlib import suppress

import psutil

from scripts.benchmarks.processes import PRESETS, lockstep_rate, preset_flags, start

SECONDS, PROBE_SECONDS, STEP, MOST_LATE = 20, 3, 0.85, 0.01
LINKS = {name: preset_flags(name) for name in PRESETS} | {
    "waveform": ("--set", "waveform.samples_per_symbol=4")
}


def paced(link, rate, seconds):
    """The summary, with the receiver's share of a core in the second half of the run."""
    process, marks = start("loopback", *link, "--symbol-rate", rate, "--duration", seconds), []
    while process.poll() is None:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children():
                if "receive" in child.cmdline():
                    marks.append((time.monotonic(), sum(child.cpu_times()[:2])))
        time.sleep(0.5)
    summary = json.loads(process.communicate()[0])
    (began, before), (ended, after) = marks[len(marks) // 2], marks[-2]
    late = summary["events"].get("transmit.late_feedback", 0) / max(summary["frames"], 1)
    return summary | {"core": (after - before) / (ended - began), "late": late}


def keeps_up(summary, rate):
    slipped = summary["events"].get("transmit.clock_slip")
    return not (summary["blocks_lost"] or slipped) and summary["symbols_per_second"] > 0.97 * rate


def is_on_time(summary, rate):
    return keeps_up(summary, rate) and summary["late"] <= MOST_LATE


def highest(link, rate, least, holds):
    while rate > least:
        if all(holds(summary := paced(link, rate, s), rate) for s in (PROBE_SECONDS, SECONDS)):
            return rate, summary
        rate = round(STEP * rate, -3)
    return rate, None


def describe(rate, summary, lockstep):
    if summary is None:
        return f"none above {rate:,.0f} symbols/s"
    return (
        f"{rate:,.0f} symbols/s, {rate / lockstep:.2f} of lockstep; "
        f"{summary['bits_per_second'] / 1e6:.2f} Mbit/s; late {summary['late']:.1%}; "
        f"latency 99% {summary['latency_p99_ms']:.1f} ms; receiver {summary['core']:.0%} of a core"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or LINKS:
        link = LINKS[name]
        lockstep = lockstep_rate(*link)
        print(f"{name}: lockstep {lockstep:,.0f} symbols/s", flush=True)
        # Without waiting for feedback, the processes overlap more than in lockstep.
        rate = round(1.8 * lockstep, -3)
        for label, holds in (("no loss", keeps_up), ("on time", is_on_time)):
            rate, summary = highest(link, rate, 0.15 * lockstep, holds)
            print(f"  {label}: {describe(rate, summary, lockstep)}", flush=True)
            rate = min(rate, round(lockstep, -3))
