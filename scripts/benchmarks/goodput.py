"""Goodput beside capacity, in bits a symbol with every overhead counted.

Usage: scripts/benchmark goodput room|paper [DRAWS [FRAMES]].
"""

from collections import Counter

import numpy as np

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link.phy.layout import FrameLayout
from receiver import Estimate, Receiver
from receiver.beamforming.greatest import MaxPowerBeamformer
from receiver.beamforming.rate import water_filling

BURSTS = {"channel.burst_db": 30, "channel.burst_share": 0.05}


def capacity(config, channel):
    cascaded, direct = channel.truth()
    phases = MaxPowerBeamformer(config).choose(Estimate(cascaded, direct=direct)).phases
    best = cascaded @ phases + (0 if direct is None else direct)
    filled = best @ water_filling(best, channel.noise_variance)
    return np.linalg.slogdet(np.eye(len(best)) + filled @ filled.conj().T / channel.noise_variance)[
        1
    ] / np.log(2)


def measure(config, draws, frames, first=0):
    total, shares, loop = Counter(), [], ClosedLoop(config)
    for seed in range(first, first + draws):
        air, good, bounds = Air(config, seed), 0, []
        for decoded, _, _ in loop.run(air, Receiver(config), frames):
            coded = decoded.found.coded
            good += coded.good_bits
            total.update(
                words=coded.codewords, wrong=coded.codeword_errors, unread=coded.scheme is None
            )
            if decoded.frame % 4 == 0:
                bounds.append(capacity(config, air.channel))
        goodput = good / FrameLayout(config).frame_start(frames)
        total.update(goodput=goodput / draws, capacity=np.mean(bounds) / draws)
        shares.append(goodput / np.mean(bounds))
    return total, min(shares), loop.receiver_seconds / draws / frames
