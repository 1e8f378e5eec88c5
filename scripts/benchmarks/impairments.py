"""The receiver against imperfect radios and surfaces, as the tables of docs/waveform.md.

scripts/benchmark impairments [image] [ROOMS]
"""

import sys

import numpy as np

from irs_link import LinkConfig
from tests.scenes import frame_error_rates

DRAWS = next((int(word) for word in sys.argv[1:] if word.isdigit()), 50)
WAVEFORMS = {
    "plain": {"waveform.samples_per_symbol": 1},
    "shaped": {},
    "shaped, carrier 5% off": {"channel.carrier_offset": 0.05},
}


def image(frames=6):
    print(f"\nBER of 16-QAM at 20 dB over {DRAWS} rooms: frames 1 to {frames}, and frame 1 alone")
    print("| Waveform | No image | Image at −25 dB |")
    for name, keys in WAVEFORMS.items():
        cells = []
        for level in (None, -25):
            link = {"channel.snr_db": 20, "frame.modulation": "16qam", "channel.iq_image_db": level}
            config = LinkConfig.load(None, link | keys, preset="room")
            rates = np.array([frame_error_rates(config, frames, seed) for seed in range(DRAWS)])
            cells.append(f"{np.nanmean(rates):.1e}, {np.nanmean(rates[:, 0]):.1e}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (image,)}
    for part in [parts[name] for name in sys.argv if name in parts] or parts.values():
        part()
