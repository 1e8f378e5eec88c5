"""The front end against GNU Radio's matched filter, symbol synchroniser and rotator."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from irs_lab.channel.impairments import Impairments
from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits
from receiver.sync.interface import Body
from receiver.sync.single_carrier import SingleCarrierFramer
from tests.scenes import IMPAIRED, gaussian
from transmitter import Transmitter
from transmitter.modulator import Modulator

FRAMES, CHUNK = 2000, 1 << 14
FLOWGRAPH = """
import sys, time
from gnuradio import blocks, digital, filter, gr
graph, size = gr.top_block(), gr.sizeof_gr_complex
taps = filter.firdes.root_raised_cosine(1, 4, 1, 0.35, 49)
for path in sys.argv[1:]:
    graph.connect(
        blocks.file_source(size, path),
        blocks.rotator_cc(0.0785),
        filter.fir_filter_ccf(1, taps),
        digital.symbol_sync_cc(digital.TED_GARDNER, 4, 0.01, 1.0, 1.0, 0.01),
        blocks.null_sink(size),
    )
started = time.perf_counter()
graph.run()
print(time.perf_counter() - started)
"""


def record(config):
    rng, transmitter, modulator = np.random.default_rng(0), Transmitter(config), Modulator(config)
    blocks = [None] + [transmitter.frame_blocks(frame_bits(config, f)) for f in range(FRAMES)]
    sent = np.concatenate([modulator.turn(f, b, last=f == FRAMES) for f, b in enumerate(blocks)])
    return Impairments(config, rng).process(sent + 0.1 * gaussian(rng, *sent.shape))


def ours(config, samples):
    front_end, frames, started = SingleCarrierFramer(config), 0, time.process_time()
    for first in range(0, len(samples), CHUNK):
        frames += sum(
            isinstance(s, Body) for s in front_end.push(samples[first : first + CHUNK], first)
        )
    frames += len([*front_end.flush()])
    return time.process_time() - started, frames


def gnu_radio(samples):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / str(antenna) for antenna in range(samples.shape[1])]
        for path, antenna in zip(paths, samples.T, strict=True):
            antenna.copy().tofile(path)
        python = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
        return float(subprocess.check_output([python, "-c", FLOWGRAPH, *paths]).split()[-1])


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    config = LinkConfig.load(None, IMPAIRED | {"channel.dc_offset_db": -30})
    samples = record(config)
    # In turns, since the machine's own speed drifts.
    rounds = [(ours(config, samples), gnu_radio(samples)) for _ in range(7)]
    (seconds, frames), theirs = map(min, zip(*rounds, strict=True))
    noise = gaussian(np.random.default_rng(0), 2_000_000, 2).astype(np.complex64)
    tracking = len(samples) / seconds / 1e6
    print(f"front end  {tracking:.1f} MS/s, {frames} of {FRAMES} frames")
    other_layout = config.replace({"frame.modulation": "qpsk"})
    for name, scene in [("noise", (config, noise)), ("another layout", (other_layout, samples))]:
        searching = len(scene[1]) / min(ours(*scene)[0] for _ in range(3)) / 1e6
        print(f"searching  {searching:.1f} MS/s in {name}; {tracking / searching:.2f} times slower")
    print(f"GNU Radio  {len(samples) / theirs / 1e6:.1f} MS/s; ratio {theirs / seconds:.2f}")
