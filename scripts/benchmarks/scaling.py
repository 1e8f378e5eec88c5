"""The receiver's time and memory for a frame, as the surface and the arrays grow."""

import math
import time
import tracemalloc

import numpy as np

from irs_lab.channel import Emulator
from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from transmitter import Transmitter

FRAMES, GEOMETRIES = 40, 4
SIZES = ((2, 2, 8, 4), (2, 2, 20, 16), (2, 2, 32, 32), (4, 4, 8, 4), (16, 4, 8, 4), (16, 4, 32, 32))


def record(config, seed):
    emulator, transmitter, receiver = Emulator(config, seed), Transmitter(config), Receiver(config)
    frames = []
    for frame in range(FRAMES):
        emulator.next_frame()
        training = emulator.training(transmitter.training())
        feedback = receiver.train(training).feedback
        sent = transmitter.frame_blocks(frame_bits(config, frame), feedback)
        frames.append((training, emulator.blocks(sent, feedback.phases)))
        receiver.track(frames[-1][1])
    return frames


def decode(config, frames):
    receiver, started = Receiver(config), time.perf_counter()
    for training, blocks in frames:
        receiver.train(training)
        receiver.track(blocks)
    return (time.perf_counter() - started) / len(frames)


def measure(config):
    runs = [record(config, seed) for seed in range(GEOMETRIES)]
    seconds = np.mean([decode(config, frames) for frames in runs])
    tracemalloc.start()
    decode(config, runs[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


if __name__ == "__main__":
    for algorithm in ("enhanced", "paper"):
        times = []
        for m, q, rows, cols in SIZES:
            keys = {
                "arrays": {"bs_antennas": m, "ue_antennas": q},
                "irs": {"rows": rows, "cols": cols},
            }
            seconds, peak = measure(LinkConfig.load(None, keys | {"receiver.algorithm": algorithm}))
            times.append(seconds)
            size = f"{m} × {q} | {rows * cols}"
            print(f"| {algorithm} | {size} | {1e3 * seconds:.2f} ms | {peak / 1e6:.1f} MB |")
        allowed = 320 * math.log(320) / (32 * math.log(32))
        print(f"N = 32 to 320: {times[1] / times[0]:.1f} times; N log N allows {allowed:.1f}")
