"""The lockstep rate of the four processes, in bare pyzmq round trips a frame."""

from statistics import median

from scripts.benchmarks.processes import LONG_FRAMES, loopback, round_trip_seconds

REPEATS = 9

if __name__ == "__main__":
    for algorithm in ("enhanced", "paper"):
        chosen = ("--set", f"receiver.algorithm={algorithm}", "--duration", 2)
        loopback(*chosen)
        trips, rates, ratios, long_rates = [], [], [], []
        for seed in range(REPEATS):
            # A shared machine changes speed, so each run is set against its own neighbours.
            before = round_trip_seconds(5000)
            rates.append(loopback(*chosen, "--seed", seed)["symbols_per_second"])
            trips.append((before + round_trip_seconds(5000)) / 2)
            ratios.append(384 / rates[-1] / trips[-1])
            if seed % 3 == 0:
                long_rates.append(
                    loopback(*chosen, "--seed", seed, *LONG_FRAMES)["symbols_per_second"]
                )
        trip, rate, long_rate = map(median, (trips, rates, long_rates))
        print(
            f"{algorithm}: round trip {1e6 * trip:.0f} µs; {rate:,.0f} symbols/s, "
            f"{median(ratios):.1f} round trips a frame ({min(ratios):.1f} to {max(ratios):.1f}); "
            f"long frames {long_rate:,.0f} symbols/s, {long_rate / rate:.1f} times that"
        )
