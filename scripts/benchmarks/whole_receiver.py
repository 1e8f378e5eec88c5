"""The whole receiver, as its process calls it, against a bare matched filter."""

import sys
import time
from itertools import chain

import numpy as np
from scipy.signal import upfirdn

from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from receiver.stream import DecodedFrame, StreamReceiver
from scripts.benchmarks.signal_view import Tap

SNRS = range(0, 61, 10)
FRAMES, ROUNDS, TAPS = 40, 3, np.hanning(25).astype(np.float32)
FRAME = {
    "frame.blocks": 40,
    "frame.pilot_symbols": 8,
    "frame.data_symbols": 248,
    "waveform.samples_per_symbol": 2,
}
LINKS = {
    "2 × 2 16-QAM": {"frame.modulation": "16qam"},
    "4 × 4 QPSK": {"frame.modulation": "qpsk", "arrays.bs_antennas": 4, "arrays.ue_antennas": 4},
}


def timed(work, *arguments):
    started = time.thread_time()
    return work(*arguments), time.thread_time() - started


def replay(config, turns):
    """From a cold start. Returns the frames, the time, and the tracker's part of it."""
    stream, tracking = StreamReceiver(config), []
    stream.warm_up()
    track = stream.receiver.tracker.track

    def timed_track(blocks):
        found, seconds = timed(track, blocks)
        tracking.append(seconds)
        return found

    def receive():
        return [*chain.from_iterable(map(stream.push, turns)), *stream.flush()]

    stream.receiver.tracker.track = timed_track
    results, seconds = timed(receive)
    frames = [each for each in results if isinstance(each, DecodedFrame)]
    return frames, seconds, sum(tracking)


def measure(config):
    air, rounds = Tap(config), []
    air.heard = []
    list(ClosedLoop(config).run(air, Receiver(config), FRAMES))
    samples = np.concatenate(air.heard).T.copy()
    for _ in range(ROUNDS):
        frames, seconds, tracking = replay(config, air.heard)
        _, filtering = timed(upfirdn, TAPS, samples, 1, 2)
        rounds.append((seconds / filtering, samples.shape[1] / 2e6 / seconds, tracking / seconds))
    ratio, rate, share = np.median(rounds, axis=0)
    wrong = [each.found.bits != frame_bits(config, each.frame) for each in frames]
    return (
        f"{ratio:.1f} times the filter, {rate:.2f} million symbols a second, "
        f"{share:.0%} of it tracking; BER {np.mean(wrong):.3g} in {len(frames)} frames"
    )


if __name__ == "__main__":
    for name, keys in LINKS.items():
        if len(sys.argv) == 1 or sys.argv[1] in name:
            for snr_db in SNRS:
                config = LinkConfig.load(None, FRAME | keys | {"channel.snr_db": snr_db})
                print(f"{name}, {snr_db} dB: {measure(config)}", flush=True)
