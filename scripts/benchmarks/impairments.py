"""The receiver against imperfect radios and surfaces, for docs/waveform.md and docs/enhanced.md.

scripts/benchmark impairments [image] [fallback] [sparse] [DRAWS]
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from irs_link import LinkConfig
from tests.against_least_squares import gains_over_least_squares
from tests.scenes import configure, frame_error_rates, scattered_links

DRAWS = next((int(word) for word in sys.argv[1:] if word.isdigit()), 50)
WAVEFORMS = {
    "plain": {"waveform.samples_per_symbol": 1},
    "shaped": {},
    "shaped, carrier 5% off": {"channel.carrier_offset": 0.05},
}
SNRS = range(0, 41, 10)
ARRAYS = {
    "1 × 1": {"m": 1, "q": 1},
    "4 × 1": {"m": 4, "q": 1},
    "1 × 2": {"m": 1, "q": 2},
    "2 × 2, groups of 4": {"m": 2, "q": 2, "irs__group_rows": 2, "irs__group_cols": 2},
    "2 × 2": {"m": 2, "q": 2},
}
ROOM = {
    "channel.model": "room",
    "radio.frequency_hz": 5.53e9,
    "waveform.symbol_rate": 250e3,
    "frame.direct_path": True,
}
# The keys, and the phase errors in degrees.
SCENES = {
    "geometric": ({}, (0, 20)),
    "4 × 8 paths": ({"channel.bs_paths": 4, "channel.ue_paths": 8}, (0,)),
    "rayleigh": ({"channel.model": "rayleigh"}, (0,)),
    "rician": ({"channel.model": "rician"}, (0, 20)),
    "rician, correlated": ({"channel.model": "rician", "channel.element_correlation": 0.8}, (0,)),
    "room": (ROOM, (0, 20)),
    "room, shaped": (ROOM | {"waveform.samples_per_symbol": 2}, (0,)),
    "file": ({}, (0, 20)),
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


def channel_files(folder, m, q):
    """A scene of 3 × 8 moving paths for each draw."""
    paths = [Path(folder) / f"{m}_{q}_{seed}.npz" for seed in range(DRAWS)]
    for seed, path in enumerate(paths):
        g, h = scattered_links(np.random.default_rng(seed), m, q, steps=60)
        np.savez(path, G=g, H=h)
    return paths


def fallback(frames=6):
    print(
        f"\nLeast gain over LS in dB on any of frames 1 to {frames}, {DRAWS} draws, at {[*SNRS]} dB"
    )
    print("| Arrays | Scene | Phase errors | Closed loop | Trainings alone |")
    with tempfile.TemporaryDirectory() as folder:
        for (arrays, sizes), (scene, (keys, errors)) in product(ARRAYS.items(), SCENES.items()):
            link = configure(algorithm="enhanced", **sizes).replace(keys)
            files = channel_files(folder, sizes["m"], sizes["q"]) if scene == "file" else None
            for degrees in errors:
                least = []
                for snr_db in SNRS:
                    config = link.replace({"channel.snr_db": snr_db})
                    draws = [config.replace({"channel.file": path}) for path in files or ()]
                    gains = gains_over_least_squares(draws or [config] * DRAWS, frames, degrees)
                    least.append(gains.min(axis=1))
                print(f"| {arrays} | {scene} | {degrees}° | {cells_of(least)} |", flush=True)


def sparse(frames=20):
    print(f"\nGain over LS in dB, 1 × 1 on the geometric channel, {DRAWS} draws, at {[*SNRS]} dB")
    print("| Frame | Closed loop | Trainings alone |")
    links = [configure(1, 1, algorithm="enhanced", channel__snr_db=snr_db) for snr_db in SNRS]
    gains = np.array([gains_over_least_squares([config] * DRAWS, frames) for config in links])
    for frame in (1, 2, 4, 8, frames):
        print(f"| {frame} | {cells_of(gains[..., frame - 1])} |")


def cells_of(gains):
    """From (SNRs, 2)."""
    return " | ".join(", ".join(f"{gain:z.1f}" for gain in each) for each in np.transpose(gains))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (image, fallback, sparse)}
    for part in [parts[name] for name in sys.argv if name in parts] or parts.values():
        part()
