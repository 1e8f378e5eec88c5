"""The whole OFDM receiver against GNU Radio's `ofdm_rx` at one antenna, and at 20 MHz."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from receiver.stream import DecodedFrame, StreamReceiver
from scripts.benchmarks.signal_view import Tap

SIZES = [(64, 16), (256, 24), (1024, 96)]
SAMPLES, CHUNK, ROUNDS = 3_000_000, 1 << 14, 5
WIDEBAND_FRAMES = 18
SNR_DB, SUBCARRIERS_OFF = 25, 0.2
# Its usual buffers cannot hold a long packet, and larger ones than these slow it down.
GNU_RADIO_BUFFER = {"GR_CONF_DEFAULT_BUFFER_SIZE": str(1 << 18)}


class Run(NamedTuple):
    samples: int
    wall: float
    cpu: float
    whole: float
    """The share of the frames or packets that came without an error."""
    steering: tuple[float, float] = (0.0, 0.0)
    """Of `wall` and `cpu`, what estimating the surface's channel and choosing its state took."""

    def less_steering(self):
        return self._replace(wall=self.wall - self.steering[0], cpu=self.cpu - self.steering[1])


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


class TimedReceiver(Receiver):
    steering = (0.0, 0.0)

    def steer(self, *arguments):
        started, estimate = clocks(), super().steer(*arguments)
        self.steering = tuple(self.steering + clocks() - started)
        return estimate


def one_antenna(size, prefix):
    keys = {
        "arrays": {"bs_antennas": 1, "ue_antennas": 1},
        "waveform": {"subcarriers": size, "cyclic_prefix": prefix, "symbol_rate": 20e6},
        "frame.modulation": "qpsk",
        "channel": {"snr_db": SNR_DB, "bs_correlation": 1, "ue_correlation": 1},
        "channel.carrier_offset": SUBCARRIERS_OFF / size,
    }
    return LinkConfig.load(None, keys)


def record(config, frames):
    """The closed loop makes the signal, so that the training shows a real surface's paths."""
    air = Tap(config)
    air.heard = []
    list(ClosedLoop(config).run(air, Receiver(config), frames))
    return np.concatenate(air.heard)


def ours(config, samples, is_whole, frames):
    """Only the receiver's calls are timed. Like the live link, it keeps no frame."""
    stream, seconds, whole = StreamReceiver(config, receiver=TimedReceiver(config)), np.zeros(2), 0
    stream.warm_up()
    for first in range(0, len(samples) + CHUNK, CHUNK):
        chunk = samples[first : first + CHUNK]
        started = clocks()
        results = list(stream.push(chunk, first) if len(chunk) else stream.flush())
        stream.catch_up()
        seconds += clocks() - started
        whole += sum(is_whole(each) for each in results if isinstance(each, DecodedFrame))
    return Run(len(samples), *seconds, whole / frames, stream.receiver.steering)


def start_gnu_radio(config):
    python, grid = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"), Grid(config)
    peer = subprocess.Popen(
        [python, "-c", "import ofdm_gnuradio; ofdm_gnuradio.serve()"],
        cwd=Path(__file__).parent,
        env=os.environ | GNU_RADIO_BUFFER,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    settings = grid.symbol._asdict() | {
        "data": grid.used[grid.data].tolist(),
        "pilots": grid.used[grid.pilots].tolist(),
        "samples": SAMPLES,
        "noise": 10 ** (-SNR_DB / 10),
        "offset": SUBCARRIERS_OFF / grid.symbol.size,
    }
    print(json.dumps(settings), file=peer.stdin, flush=True)
    return peer


def theirs(peer):
    print(file=peer.stdin, flush=True)
    for line in peer.stdout:
        if line.startswith("result "):
            return Run(*json.loads(line.removeprefix("result ")))
    sys.exit("GNU Radio gave no result; GNURADIO_PYTHON names the Python that has it")


def report(name, runs):
    """Returns the best samples a second, by wall time and by CPU time."""
    rates = np.array([[run.samples / run.wall, run.samples / run.cpu] for run in runs]) / 1e6
    best, median = rates.max(axis=0), np.median(rates, axis=0)
    print(
        f"  {name:26} wall {best[0]:5.1f} MS/s (median {median[0]:5.1f}),"
        f" CPU {best[1]:5.1f} MS/s (median {median[1]:5.1f});"
        f" {min(run.whole for run in runs):.1%} without an error"
    )
    return best


def our_scene(config):
    frames = round(SAMPLES / FrameLayout(config).mean_length)
    samples, bits = record(config, frames), [frame_bits(config, frame) for frame in range(frames)]

    def is_whole(decoded):
        return np.array_equal(decoded.found.bits, bits[decoded.frame])

    return partial(ours, config, samples, is_whole, len(bits))


def compare(size, prefix):
    config = one_antenna(size, prefix)
    scene = our_scene(config)
    with start_gnu_radio(config) as peer:
        rounds = [(theirs(peer), scene()) for _ in range(ROUNDS)]
    print(f"{size} subcarriers, prefix {prefix}, training 1 in {config.frame.training_interval}")
    their_runs, our_runs = zip(*rounds, strict=True)
    their_best = report("GNU Radio", their_runs)
    unsteered = [run.less_steering() for run in our_runs]
    for name, runs in [("ours", our_runs), ("ours, less its steering", unsteered)]:
        ratios = report(name, runs) / their_best
        print(f"    ratio: wall {ratios[0]:.2f}, CPU {ratios[1]:.2f}")
    if min(run.whole for runs in rounds for run in runs) < 1:
        sys.exit("a receiver did not decode all of its signal, so the ratios mean nothing")


def wideband():
    config = LinkConfig.load(preset="wideband")
    samples = record(config, WIDEBAND_FRAMES)

    def is_whole(decoded):
        return decoded.found.coded.codewords and not decoded.found.coded.codeword_errors

    print("--preset wideband")
    runs = [ours(config, samples, is_whole, WIDEBAND_FRAMES) for _ in range(3)]
    report("ours, less its steering", [run.less_steering() for run in runs])
    best = report("ours", runs)
    real_time = config.waveform.symbol_rate * config.waveform.samples_per_symbol / 1e6
    print(f"  {best[1] / real_time:.1%} of real time, by CPU time")


if __name__ == "__main__":
    for size, prefix in SIZES:
        compare(size, prefix)
    wideband()
