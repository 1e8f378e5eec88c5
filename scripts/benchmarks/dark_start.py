"""How a shaped link comes up when random phases leave it too weak to lock.

A link is up from the first of `RUN` frames in a row that are all delivered. It has come up if that
happens within `PATIENCE` frames. The figures after it cover the `AFTER` frames from there.
"""

import argparse
from typing import NamedTuple

import numpy as np

from irs_lab.channel import inform_receiver
from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from receiver import Receiver

RUN, PATIENCE, AFTER = 5, 100, 50
SINGLE = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
FAR = {"channel.carrier_offset": 0.3}
BLOCKED = {"room.direct_loss_db": float("inf")}
SCENES = {
    "paper 2x2": (None, {}),
    "paper 1x1": (None, SINGLE),
    "paper 2x2 near": (None, {"channel.carrier_offset": 0.04}),
    "paper 2x2 far": (None, FAR),
    "paper 1x1 far": (None, SINGLE | FAR),
    "room 2x2": ("room", {}),
    "room 1x1": ("room", SINGLE),
    "room 2x2 far": ("room", FAR),
    "blocked 2x2": ("room", BLOCKED),
    "blocked 1x1": ("room", BLOCKED | SINGLE),
    "blocked 1x1 far": ("room", BLOCKED | SINGLE | FAR),
    "blocked 1x1 1-bit": ("room", BLOCKED | SINGLE | {"irs.phase_bits": 1}),
}


class Start(NamedTuple):
    frames: int
    """Until it was up. A search that looks back decodes older frames, which does not count."""
    delivered: float
    ber: float
    snr: float
    """Of the true channel under the applied phases and precoder."""


def start(config, seed):
    """None if the link does not come up."""
    air, turn, frames, up = Air(config, seed), [0], {}, None
    carry = air.carry

    def carry_counting(sent, number, *rest):
        turn[0] = number
        if number > (PATIENCE + RUN if up is None else up + AFTER) + 1:
            raise TimeoutError
        return carry(sent, number, *rest)

    air.carry = carry_counting
    try:
        for decoded, sent, truth in ClosedLoop(config).run(
            air, Receiver(inform_receiver(config, seed))
        ):
            frame, found = decoded.frame, decoded.found
            if turn[0] > frame + 1:
                continue
            wrong = np.mean(found.bits != sent.reshape(found.bits.shape), axis=1)[found.valid]
            power = np.mean(np.abs(truth.channels) ** 2) * config.arrays.ue_antennas
            frames[frame] = len(wrong), wrong.sum(), power / air.channel.noise_variance
            if up is None and all(frame - back in frames for back in range(RUN)):
                up = frame - RUN + 1
    except TimeoutError:
        pass
    if up is None or up > PATIENCE:
        return None
    after = np.array([frames[frame] for frame in range(up, up + AFTER) if frame in frames])
    blocks, wrong, _ = after.sum(axis=0)
    return Start(up, blocks / AFTER / config.frame.blocks, wrong / blocks, after[:, 2].mean())


def row(name, snr_db, seeds):
    preset, keys = SCENES[name]
    keys = keys | {"waveform.samples_per_symbol": 2, "channel.snr_db": snr_db}
    config = LinkConfig.load(
        None, keys | {"frame.modulation": "qpsk"} if preset else keys, preset=preset
    )
    ups = np.array([up for seed in range(seeds) if (up := start(config, seed))]).reshape(-1, 4)
    if not len(ups):
        return f"| {name} | 0 of {seeds} | | | | |"
    frames, delivered, ber, snr = ups.T
    return (
        f"| {name} | {len(ups)} of {seeds} | {np.median(frames):.0f}, {frames.max():.0f} "
        f"| {delivered.mean():.1%}, {delivered.min():.0%} | {ber.mean():.3f} "
        f"| {10 * np.log10(snr.mean()):.1f} dB |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=SCENES, help=", ".join(SCENES))
    parser.add_argument("--snr-db", type=float, default=-8.0)
    parser.add_argument("--seeds", type=int, default=30)
    options = parser.parse_args()
    print("| scene | up | frames: median, most | blocks delivered: mean, least | BER | SNR |")
    for scene in options.scenes:
        print(row(scene, options.snr_db, options.seeds), flush=True)
