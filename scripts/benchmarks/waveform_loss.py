"""BER of the shaped waveform with every impairment on, beside the symbol-level link."""

from itertools import product

import numpy as np

from irs_link import LinkConfig
from tests.scenes import IMPAIRED, frame_error_rates

GEOMETRIES, FRAMES = 300, 20


def rates(keys, snr_db, precoding):
    config = LinkConfig.load(
        None, keys | {"channel.snr_db": snr_db, "receiver.precoding": precoding}
    )
    return np.array([frame_error_rates(config, FRAMES, seed) for seed in range(GEOMETRIES)])


if __name__ == "__main__":
    print("| precoding | SNR | symbols | symbols, 1 dB less | waveform | frames before lock |")
    for precoding, snr_db in product((True, False), (0, 10, 20)):
        shaped = rates(IMPAIRED, snr_db, precoding)
        locked = ~np.isnan(shaped)
        columns = [*(rates({}, snr_db - less, precoding) for less in (0, 1)), shaped]
        means = " | ".join(f"{column[locked].mean():.3g}" for column in columns)
        print(
            f"| {precoding} | {snr_db} | {means} | {np.sum(~locked) / GEOMETRIES:.2f} |", flush=True
        )
