"""The highest paced rate that loses no block in 60 seconds, and its latency."""

from scripts.benchmarks.processes import loopback

SECONDS, PROBE_SECONDS, STEP = 60, 4, 0.9
LINKS = {"symbols": (), "waveform": ("--set", "waveform.samples_per_symbol=4")}


def holds(summary, rate):
    return not summary["blocks_lost"] and summary["symbols_per_second"] > 0.995 * rate


def report(label, rate, summary):
    latency = ", ".join(f"{summary[f'latency_{p}_ms']:.1f}" for p in ("p50", "p99", "p999"))
    late = summary["events"].get("irs.late_feedback", 0) / summary["frames"]
    print(
        f"{label}: {rate:,.0f} symbols/s; latency {latency} ms; late feedback {late:.1%}",
        flush=True,
    )


if __name__ == "__main__":
    for name, link in LINKS.items():
        lockstep = loopback(*link, "--duration", 3)["symbols_per_second"]
        # Without waiting for feedback, the processes overlap more than in lockstep.
        rate = round(2 * lockstep, -3)
        while not all(
            holds(summary := loopback(*link, "--symbol-rate", rate, "--duration", seconds), rate)
            for seconds in (PROBE_SECONDS, SECONDS)
        ):
            rate = round(STEP * rate, -3)
        report(name, rate, summary)
        easy = round(lockstep / 3, -3)
        report(
            f"{name}, with headroom", easy, loopback(*link, "--symbol-rate", easy, "--duration", 20)
        )
