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
from irs_link.phy.layout import FrameLayout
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


def data_moments(config, frame):
    """(blocks, Td): when a frame's data symbols are sent."""
    layout = FrameLayout(config)
    starts = layout.block_stride * np.arange(layout.blocks)[:, None]
    first = layout.frame_start(frame) + layout.head(frame) + config.frame.pilot_symbols
    return first + starts + np.arange(config.frame.data_symbols)


def true_channel_ber(config, channel, frame, rng):
    """Of maximum likelihood with the true W at each symbol, under the same feedback."""
    moments = data_moments(config, frame.frame).ravel()
    true = channel._taps(frame.phases[None], moments, channel._flat)[0, :, 0]
    labels = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(np.uint8)
    points = true @ frame.estimate.feedback.precoder @ modulate(labels, "qpsk", 2)[..., 0].T
    sent = rng.integers(16, size=len(points))
    noise = rng.standard_normal((len(points), 2, 2)) @ [1, 1j] * (channel.noise_variance / 2) ** 0.5
    received = points[np.arange(len(points)), :, sent] + noise
    decided = np.sum(np.abs(received[..., None] - points) ** 2, axis=1).argmin(axis=1)
    return np.mean(labels[decided] != labels[sent])


def in_bursts(config, air, frame):
    """(blocks, Td): the data symbols that a burst is on. A room delays shaped ones a little."""
    samples = data_moments(config, frame) * config.waveform.samples_per_symbol + 3 * config.shaped
    if air._radios._bursts is None:
        return np.zeros(samples.shape, bool)
    silence = np.zeros((np.ptp(samples) + 1, config.arrays.bs_antennas), complex)
    return air._radios._bursts.add_to(silence, samples.min(), 1.0)[samples - samples.min(), 0] != 0


def measure(keys, rooms, frames, follows=True):
    config = LinkConfig.load(
        None, {"channel.snr_db": 20, "frame.modulation": "qpsk"} | keys, preset="room"
    )
    loop, total, receiver = ClosedLoop(config), Counter(), Receiver(config)
    if not follows:
        receiver.tracker._follows = False
    receiver.warm_up()
    for seed in range(rooms):
        air, rng = Air(config, seed), np.random.default_rng(seed)
        receiver.reset()
        for frame, sent, _ in loop.run(air, receiver, frames):
            found, hit = frame.found, in_bursts(config, air, frame.frame)
            wrong = (found.bits != sent)[found.valid]
            doubts = 1 / (1 + np.exp(np.abs(found.llrs[found.valid], dtype=float)))
            hit = hit.repeat(config.bits_per_block // hit.shape[1], axis=1)[found.valid]
            total.update(blocks=len(wrong), bits=wrong.size, errors=wrong.sum())
            for place, where in (("in", hit), ("out", ~hit)):
                total[place, "counted"] += wrong[where].sum()
                total[place, "predicted"] += doubts[where].sum()
            if follows and keys == FAST | PLAIN:
                total["floor"] += true_channel_ber(config, air.channel, frame, rng) / rooms / frames
    blocks = rooms * frames * config.frame.blocks
    return [
        f"{total['errors'] / total['bits']:.1e}",
        f"{total['floor']:.1e}" if "floor" in total else "",
        *(f"{total[at, 'counted']} / {total[at, 'predicted']:.0f}" for at in ("in", "out")),
        f"{blocks - total['blocks']}",
        f"{1e3 * loop.receiver_seconds / blocks:.2f}",
    ]


if __name__ == "__main__":
    rooms, frames, word = (*sys.argv[1:], *("50", "5", "")[len(sys.argv) - 1 :])
    print(
        "| case | BER, W held still | BER | true W | errors / predicted, in bursts | outside "
        "| blocks lost | ms a block |"
    )
    for name, keys in CASES.items():
        if word in name:
            size = int(rooms), int(frames)
            columns = measure(keys, *size, follows=False)[0], *measure(keys, *size)
            print("|", " | ".join([name, *columns]), "|", flush=True)
