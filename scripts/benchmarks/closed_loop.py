"""The lockstep rate of the four processes, in bare pyzmq round trips a frame."""

from statistics import median

from scripts.benchmarks.processes import LONG_FRAMES, loopback, round_trip_seconds

REPEATS = 3

if __name__ == "__main__":
    loopback("--frames", 3)
    for algorithm in ("enhanced", "paper"):
        chosen = ("--set", f"receiver.algorithm={algorithm}", "--duration", 3)
        trips, short, long = [], [], []
        for seed in range(REPEATS):
            trips.append(round_trip_seconds())
            short.append(loopback(*chosen, "--seed", seed)["symbols_per_second"])
            long.append(loopback(*chosen, "--seed", seed, *LONG_FRAMES)["symbols_per_second"])
        trip, rate, long_rate = map(median, (trips, short, long))
        print(
            f"{algorithm}: round trip {1e6 * trip:.0f} µs; {rate:,.0f} symbols/s, "
            f"{384 / rate / trip:.1f} round trips a frame; "
            f"long frames {long_rate:,.0f} symbols/s, {long_rate / rate:.1f} times that"
        )
