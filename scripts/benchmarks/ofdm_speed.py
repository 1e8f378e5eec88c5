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

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from receiver.stream import DecodedFrame, StreamReceiver
from tests.scenes import gaussian
from transmitter import Transmitter
from transmitter.ofdm_modulator import modulator_for

SIZES = [(64, 16), (256, 24), (1024, 96)]
SAMPLES, CHUNK, ROUNDS = 3_000_000, 1 << 14, 5
WIDEBAND_FRAMES = 18
# The longest that the link ever chooses to go without a training.
RARE_TRAINING_SECONDS = 0.1
NOISE, SUBCARRIERS_OFF = 10**-2.5, 0.2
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
    }
    return LinkConfig.load(None, keys)


def record(config):
    """The samples, and the bits of each frame."""
    frames = round(SAMPLES / FrameLayout(config).mean_length)
    bits = [frame_bits(config, frame) for frame in range(frames)]
    modulator, blocks = modulator_for(config), [None, *map(Transmitter(config).frame_blocks, bits)]
    sent = np.concatenate([modulator.turn(f, b, None, f == frames) for f, b in enumerate(blocks)])
    heard = sent + NOISE**0.5 * gaussian(np.random.default_rng(0), *sent.shape)
    turns = SUBCARRIERS_OFF / config.waveform.subcarriers * np.arange(len(sent))
    return (heard * np.exp(2j * np.pi * turns)[:, None]).astype(np.complex64), bits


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
        "noise": NOISE,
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
    samples, bits = record(config)

    def is_whole(decoded):
        return np.array_equal(decoded.found.bits, bits[decoded.frame])

    return partial(ours, config, samples, is_whole, len(bits))


def compare(size, prefix):
    """GNU Radio has no surface to steer, so ours also runs with fewer trainings than it chooses."""
    config = one_antenna(size, prefix)
    rare = RARE_TRAINING_SECONDS * config.waveform.symbol_rate / FrameLayout(config).mean_length
    intervals = config.frame.training_interval, int(rare)
    scenes = [our_scene(config.replace({"frame.training_interval": each})) for each in intervals]
    with start_gnu_radio(config) as peer:
        rounds = [(theirs(peer), *(scene() for scene in scenes)) for _ in range(ROUNDS)]
    print(f"{size} subcarriers, prefix {prefix}")
    their_runs, *our_runs = zip(*rounds, strict=True)
    their_best = report("GNU Radio", their_runs)
    rows = [(f"ours, training 1 in {n}", runs) for n, runs in zip(intervals, our_runs, strict=True)]
    for name, runs in [
        *rows,
        ("ours, less its steering", [r.less_steering() for r in our_runs[0]]),
    ]:
        ratios = report(name, runs) / their_best
        print(f"    ratio: wall {ratios[0]:.2f}, CPU {ratios[1]:.2f}")
    if min(run.whole for runs in rounds for run in runs) < 1:
        sys.exit("a receiver did not decode all of its signal, so the ratios mean nothing")


class RecordedAir(Air):
    def __init__(self, config):
        super().__init__(config)
        self.heard = []

    def carry(self, *turn):
        carried = super().carry(*turn)
        self.heard.append(carried[0].copy())
        return carried


def wideband():
    """The closed loop makes the signal, so that it has the rates that the link would choose."""
    config = LinkConfig.load(preset="wideband")
    air = RecordedAir(config)
    for _ in ClosedLoop(config).run(air, Receiver(config), WIDEBAND_FRAMES):
        pass

    def is_whole(decoded):
        return decoded.found.coded.codewords and not decoded.found.coded.codeword_errors

    samples = np.concatenate(air.heard)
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
