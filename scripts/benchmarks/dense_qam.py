"""64-QAM and 256-QAM with the soft tracker, as the tables of docs/enhanced.md.

scripts/benchmark dense_qam [speed] [llrs] [precoders]
"""

import sys
import time
from itertools import islice, product

import numpy as np

from irs_lab.simulation import run_frames
from irs_link import LinkConfig
from irs_link.phy.constellation import BITS_PER_SYMBOL, axis_levels, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.dense import detect_dense
from receiver.detection.k_best import k_best
from receiver.tracking.soft_tracker import SoftTracker
from tests.scenes import gaussian

MODULATIONS = "64qam", "256qam"


def link(modulation, antennas, keys):
    sizes = {"arrays.bs_antennas": antennas, "arrays.ue_antennas": antennas}
    paths = {"channel.bs_paths": 4, "channel.ue_paths": 4} if antennas > 2 else {}
    return LinkConfig.load(None, {"frame.modulation": modulation} | sizes | paths | keys)


def measure(config, draws, frames=3):
    """BER, errors counted over those predicted, and the information in a bit's LLR."""
    signed = np.concatenate(
        [
            (frame.found.llrs * (1.0 - 2.0 * frame.sent_bits)).ravel()
            for seed in range(draws)
            for frame in islice(run_frames(config, seed), frames)
        ]
    )
    ber, predicted = np.mean(signed < 0), np.mean(1 / (1 + np.exp(np.abs(signed))))
    return ber, ber / predicted, 1 - np.mean(np.logaddexp(0, -signed)) / np.log(2)


def llrs():
    print("\nBER, errors counted / predicted, and information a bit, at three SNRs")
    cases = (1, False), (2, True), (2, False), (4, True), (4, False)
    for modulation, (antennas, precoding), spare in product(MODULATIONS, cases, (2, 0)):
        lowest = {1: 4, 2: 16, 4: 18}[antennas] + 5 * (modulation == "256qam")
        keys = {"receiver.precoding": precoding, "frame.pilot_symbols": antennas + spare}
        cells = []
        for snr_db in (lowest, lowest + 13, lowest + 26):
            config = link(modulation, antennas, keys | {"channel.snr_db": snr_db})
            ber, ratio, information = measure(config, 8 if antennas > 2 else 40)
            cells.append(f"{snr_db} dB: {ber:.2g}, {ratio:.2f}, {information:.3f}")
        print(f"| {modulation} {antennas} {precoding} Tp={antennas + spare} |", " | ".join(cells))


def precoders():
    print("\nBER and information a bit at 2 × 2, at 20, 30 and 40 dB")
    for modulation, name, precoding in product(MODULATIONS, ("aged", "max-rate"), (True, False)):
        keys = {"receiver.beamformer": name, "receiver.precoding": precoding}
        links = (link(modulation, 2, keys | {"channel.snr_db": snr}) for snr in (20, 30, 40))
        cells = ["{0:.2g}, {2:.3f}".format(*measure(config, 40)) for config in links]
        print(f"| {modulation} {name} {precoding} |", " | ".join(cells))


def least_seconds(function, *arguments):
    times = []
    for _ in range(6):
        started = time.process_time()
        function(*arguments)
        times.append(time.process_time() - started)
    return min(times)


def speed():
    print("\nµs a vector on Rayleigh channels at 25 dB: k_best, the detector, the whole tracker")
    rng, count, length, noise = np.random.default_rng(0), 20, 48, 10**-2.5
    for modulation, streams in product(MODULATIONS, (1, 2, 4)):
        size, depth = 2 * streams, streams * BITS_PER_SYMBOL[modulation]
        data = modulate(rng.integers(0, 2, length * depth, np.uint8), modulation, streams)
        channels = gaussian(rng, count, streams, streams)
        blocks = channels @ np.hstack([pilot_matrix(streams, 16), data])
        blocks += noise**0.5 * gaussian(rng, *blocks.shape)
        real = np.kron(channels[0].real, np.eye(2)) + np.kron(channels[0].imag, [[0, -1], [1, 0]])
        seen = np.stack([blocks[0].real, blocks[0].imag], axis=1).reshape(size, -1)[:, 16:]
        inputs = real.T @ real / noise, real.T @ seen / noise, axis_levels(modulation).copy()
        outputs = np.empty((size, length)), np.empty((size, size)), np.empty((2, depth, length))
        seconds = (
            least_seconds(k_best, *inputs, *outputs, None),
            least_seconds(detect_dense, *inputs, *outputs, True),
            least_seconds(SoftTracker(link(modulation, streams, {})).track, blocks) / count,
        )
        cells = (f"{1e6 * each / length:.2f}" for each in seconds)
        print(f"| {modulation} | {streams} |", " | ".join(cells))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, llrs, precoders)}
    for part in [parts[name] for name in sys.argv if name in parts] or parts.values():
        part()
