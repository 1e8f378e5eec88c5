"""Goodput beside capacity, in bits a symbol with every overhead counted.

Usage: scripts/benchmark goodput room|wideband|paper [DRAWS [FRAMES]].
"""

import sys
from collections import Counter
from functools import cache

import numpy as np

from irs_lab.channel.air import Air
from irs_lab.channel.capacity import frame_capacity
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from receiver import Receiver

BURSTS = {"channel.burst_db": 30, "channel.burst_share": 0.05}
MODULATIONS, RATES = ("bpsk", "qpsk", "16qam", "64qam", "256qam"), (0.35, 0.5, 0.65, 0.8, 0.93)
MOVES = (0, 0), (0, 1), (0, -1), (1, 0), (1, -1), (-1, 1)


def measure(config, draws, frames, first=0):
    """From a cold start, with the frames that are still open at the end counted as lost."""
    total, loop = Counter(least=np.inf), ClosedLoop(config)
    for seed in range(first, first + draws):
        air, good, bounds = Air(config, seed), 0, []
        for decoded, _, truth in loop.run(air, Receiver(config), frames):
            coded = decoded.found.coded
            good += coded.good_bits
            total.update(words=coded.codewords, wrong=coded.codeword_errors)
            if decoded.frame % 4 == 0:
                bounds.append(frame_capacity(config, truth, air.channel.noise_variance))
        goodput = good / FrameLayout(config).frame_start(frames)
        total.update(goodput=goodput / draws, capacity=np.mean(bounds) / draws)
        total["least"] = min(total["least"], goodput / np.mean(bounds))
    total["seconds"] = loop.receiver_seconds / draws / frames
    return total


def columns(total):
    shares = f"{total['goodput'] / total['capacity']:.0%}, {total['least']:.0%}"
    errors = total["wrong"] / total["words"]
    return f"{total['goodput']:.2f} | {total['capacity']:.2f} | {shares} | {errors:.0%}"


def in_rooms(draws=20, frames=40):
    print("| SNR | bursts | goodput | capacity | share: mean, least | codeword errors |")
    for keys in ({}, BURSTS):
        for snr_db in (0, 10, 20):
            config = LinkConfig.load(None, {"channel.snr_db": snr_db} | keys, preset="room")
            total = measure(config, draws, frames)
            print(f"| {snr_db} dB | {'yes' if keys else 'no'} | {columns(total)} |", flush=True)


def in_a_wide_band(draws=20, frames=24):
    print("| delay spread | goodput | capacity | share: mean, least | codeword errors |")
    for spread in (50, 100):
        keys = {"room": {"delay_spread_ns": spread, "echo_db": 3}, "channel.carrier_offset": 0.0015}
        total = measure(LinkConfig.load(None, keys, preset="wideband"), draws, frames)
        print(f"| {spread} ns | {columns(total)} |", flush=True)


def on_the_papers_channel(draws=8, frames=100):
    """The best fixed scheme is found by climbing from the last SNR's, on the same draws."""
    print("| SNR | capacity | adaptive | the best fixed scheme | its goodput |")
    best = 1, 2
    for snr_db in (-5, 0, 10, 20, 30):

        @cache
        def run(modulation, rate=0.5, snr_db=snr_db):
            keys = {"frame": {"modulation": modulation, "code": "ldpc", "code_rate": rate}}
            return measure(LinkConfig.load(None, keys | {"channel.snr_db": snr_db}), draws, frames)

        def goodput(place):
            inside = 0 <= place[0] < len(MODULATIONS) and 0 <= place[1] < len(RATES)
            return run(MODULATIONS[place[0]], RATES[place[1]])["goodput"] if inside else 0

        while (step := max(((best[0] + m, best[1] + r) for m, r in MOVES), key=goodput)) != best:
            best = step
        adaptive = run("adaptive")
        print(
            f"| {snr_db} dB | {adaptive['capacity']:.2f} | {adaptive['goodput']:.2f} "
            f"| {MODULATIONS[best[0]]}, rate {RATES[best[1]]} | {goodput(best):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    scenes = {"room": in_rooms, "wideband": in_a_wide_band, "paper": on_the_papers_channel}
    scenes[[*sys.argv[1:], "room"][0]](*map(int, sys.argv[2:]))
