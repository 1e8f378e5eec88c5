"""The whole receiver, as its process calls it, against a bare matched filter."""

import sys
import time

import numpy as np
from scipy.signal import upfirdn

from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from receiver.stream import DecodedFrame, StreamReceiver
from scripts.benchmarks.signal_view import Tap

FRAMES, ROUNDS, TAPS = 20, 7, np.hanning(25).astype(np.float32)
FRAME = {
    "frame.blocks": 40,
    "frame.pilot_symbols": 8,
    "frame.data_symbols": 248,
    "waveform.samples_per_symbol": 2,
    "channel.snr_db": 20,
}
LINKS = {
    "2 × 2 16-QAM": {"frame.modulation": "16qam"},
    "4 × 4 QPSK": {"frame.modulation": "qpsk", "arrays.bs_antennas": 4, "arrays.ue_antennas": 4},
}


def timed(work):
    started = time.thread_time()
    work()
    return time.thread_time() - started


def measure(config):
    air, stream, tracking = Tap(config), StreamReceiver(config), []
    air.heard = []
    list(ClosedLoop(config).run(air, Receiver(config), FRAMES))
    stream.warm_up()
    samples, track = np.concatenate(air.heard).T.copy(), stream.receiver.tracker.track

    def timed_track(blocks):
        started = time.thread_time()
        found = track(blocks)
        tracking.append(time.thread_time() - started)
        return found

    def receive():
        frames.clear()
        for turn in air.heard:
            frames.extend(r for r in stream.push(turn) if isinstance(r, DecodedFrame))

    frames, stream.receiver.tracker.track = [], timed_track
    rounds = np.array(
        [(timed(receive), timed(lambda: upfirdn(TAPS, samples, down=2))) for _ in range(ROUNDS)]
    )
    wrong = [each.found.bits != frame_bits(config, each.frame) for each in frames]
    return (
        f"{np.median(rounds[:, 0] / rounds[:, 1]):.1f} times the filter, "
        f"{samples.shape[1] / 2e6 / np.median(rounds[:, 0]):.2f} million symbols a second, "
        f"{sum(tracking) / rounds[:, 0].sum():.0%} of it tracking; "
        f"BER {np.mean(wrong):.3g} in {len(frames)} frames"
    )


if __name__ == "__main__":
    for name, keys in LINKS.items():
        if len(sys.argv) == 1 or sys.argv[1] in name:
            print(f"{name}: {measure(LinkConfig.load(None, FRAME | keys))}", flush=True)
