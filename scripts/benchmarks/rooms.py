"""Error rates in rooms with a fast user, or with bursts of interference.

Usage: scripts/benchmark rooms [ROOMS [FRAMES [WORD]]], for the cases whose name has that word.
"""

import sys
from collections import Counter

import numpy as np

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.phy.constellation import modulate
from receiver import Receiver

PLAIN = {"waveform.samples_per_symbol": 1}
FAST = {"room.speed_m_s": 14}
BURSTS = {"channel.burst_db": 30, "channel.burst_share": 0.05, "channel.burst_symbols": 50}
SPARE = {"arrays.bs_antennas": 3, "receiver.precoding": False}
CASES = {
    "walking, shaped": {},
    "14 m/s, plain": FAST | PLAIN,
    "14 m/s, shaped": FAST,
    "bursts, plain": BURSTS | PLAIN,
    "bursts, shaped": BURSTS,
    "bursts, 3 × 2 without precoding": BURSTS | PLAIN | SPARE,
    "both, plain": FAST | BURSTS | PLAIN,
}


def floor_errors(config, air, frame, rng):
    """Errors of maximum likelihood with the true W at each symbol, under the same feedback."""
    channel, layout = air.channel, air._timeline.layout
    first = layout.frame_start(frame.frame) + layout.head(frame.frame)
    moments = first + np.arange(config.frame.blocks * config.block_symbols)
    true = channel._taps(frame.phases[None], moments, channel._flat)[0, :, 0]
    labels = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(np.uint8)
    points = true @ frame.estimate.feedback.precoder @ modulate(labels, "qpsk", 2)[..., 0].T
    sent = rng.integers(16, size=len(points))
    noise = rng.standard_normal((len(points), 2, 2)) @ [1, 1j] * (channel.noise_variance / 2) ** 0.5
    received = points[np.arange(len(points)), :, sent] + noise
    decided = np.sum(np.abs(received[..., None] - points) ** 2, axis=1).argmin(axis=1)
    return np.mean(labels[decided] != labels[sent])


def measure(keys, rooms, frames):
    config = LinkConfig.load(None, {"channel.snr_db": 20} | keys, preset="room")
    loop, total, by_frame = ClosedLoop(config), Counter(), np.full((rooms, frames), np.nan)
    Receiver(config).warm_up()
    for seed in range(rooms):
        air, rng = Air(config, seed), np.random.default_rng(seed)
        for frame, sent, _ in loop.run(air, Receiver(config), frames):
            wrong = frame.found.bits != sent
            by_frame[seed, frame.frame] = wrong.mean()
            total["errors"] += wrong.sum()
            total["predicted"] += np.sum(1 / (1 + np.exp(np.abs(frame.found.llrs, dtype=float))))
            if keys == FAST | PLAIN:
                total["floor"] += floor_errors(config, air, frame, rng) / by_frame.size
    load = loop.receiver_seconds / (by_frame.size * config.frame.blocks * config.block_symbols)
    return [
        f"{np.nanmean(by_frame):.1e}",
        f"{np.nanmean(by_frame[:, 1:]):.1e}",
        f"{total['floor']:.1e}" if "floor" in total else "",
        f"{total['errors']} / {total['predicted']:.0f}",
        f"{np.isnan(by_frame).sum()}",
        f"{load * config.waveform.symbol_rate:.2f}",
    ]


if __name__ == "__main__":
    rooms, frames, word = (*sys.argv[1:], *("50", "8", "")[len(sys.argv) - 1 :])
    print("| case | BER | after frame 0 | true W | errors / predicted | frames lost | cores |")
    for name, keys in CASES.items():
        if word in name:
            print("|", " | ".join([name, *measure(keys, int(rooms), int(frames))]), "|", flush=True)
