"""The receiver's time and memory for a frame, from samples to bits, as a size grows tenfold."""

import time
import tracemalloc

from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from receiver import Receiver
from receiver.stream import StreamReceiver
from scripts.benchmarks.signal_view import Tap

ROUNDS = 3
PAPER, LARGE = {"receiver.algorithm": "paper"}, {"irs.rows": 20, "irs.cols": 16}
LARGEST = {"irs.rows": 32, "irs.cols": 32, "arrays.bs_antennas": 16, "arrays.ue_antennas": 4}
BAND = {"frame.blocks": 4, "frame.training_interval": 1}
# The preset, the frames, and the keys before and after.
CASES = {
    "N 32 to 320": (None, 40, {}, LARGE),
    "N 32 to 320, paper": (None, 40, PAPER, PAPER | LARGE),
    "N 32 to 320, room": ("room", 20, {}, LARGE),
    "K 5 to 50": (None, 40, {}, {"frame.blocks": 50}),
    "K 40 to 400, room": ("room", 10, {}, {"frame.blocks": 400}),
    "subcarriers 256 to 2,560, wideband": (
        "wideband",
        4,
        BAND,
        BAND | {"waveform.subcarriers": 2560},
    ),
    "2 × 2 × 32 to 16 × 4 × 1,024": (None, 20, {}, LARGEST),
}


def decode(config, turns):
    stream = StreamReceiver(config)
    stream.warm_up()
    tracemalloc.reset_peak()
    started = time.thread_time()
    for samples in turns:
        list(stream.push(samples))
    return (time.thread_time() - started) / (len(turns) - 1)


def measure(preset, frames, keys):
    config = LinkConfig.load(None, keys, preset=preset)
    air = Tap(config)
    air.heard = []
    list(ClosedLoop(config).run(air, Receiver(config), frames))
    seconds = min(decode(config, air.heard) for _ in range(ROUNDS))
    tracemalloc.start()
    decode(config, air.heard)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * seconds, peak / 1e6


if __name__ == "__main__":
    for name, (preset, frames, *sizes) in CASES.items():
        (time_0, peak_0), (time_1, peak_1) = (measure(preset, frames, keys) for keys in sizes)
        print(
            f"| {name} | {time_0:.3g} to {time_1:.3g} ms | {time_1 / time_0:.1f} | "
            f"{peak_0:.1f} to {peak_1:.1f} MB | {peak_1 / peak_0:.1f} |",
            flush=True,
        )
