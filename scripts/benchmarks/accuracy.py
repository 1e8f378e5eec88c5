"""The enhanced receiver's accuracy, as the tables of docs/enhanced.md.

scripts/benchmark accuracy [PART...] [CHANNEL_FILE.npz...]
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from irs_lab.simulation import run_frames
from irs_lab.studies import METHODS, Method, Study, grid, run_study
from irs_lab.studies.baselines import PilotOnly
from irs_link import LinkConfig
from receiver.estimation.paths.estimator import PathEstimator
from receiver.tracking.soft_tracker import SoftTracker
from tests.scenes import miscalibrated, scattered_links

SNR = "channel.snr_db"
RUNS = 2000
UNPRECODED = {"receiver.precoding": False}


def first_stage(names):
    return {name: replace(METHODS[name], tracker=None) for name in names}


def table(title, keys, axes, methods, column, runs=RUNS, frames=2):
    rows = run_study(Study(LinkConfig.load(None, keys), grid(axes), methods, runs, frames))
    print(f"\n{title}: {column}, {runs} draws, frame {frames}, over {axes}")
    for name in methods:
        print(
            f"| {name} |",
            " | ".join(f"{r[column]:.3g}" for r in rows if r["receiver"] == name),
            "|",
        )


def bound():
    methods = first_stage(["ls", "paper", "enhanced", "bound"])
    for frames in (2, 20):
        table("Stage 1", {}, {SNR: [0, 10, 30]}, methods, "nmse_cascaded_db", RUNS, frames)


def short():
    axes = {"frame.training_symbols": [8, 12, 16, 32, 64]}
    table(
        "Short training", {SNR: 20}, axes, first_stage(["enhanced"]), "nmse_cascaded_db", 1000, 12
    )
    table("Full training", {}, {SNR: [20]}, first_stage(["ls"]), "nmse_cascaded_db", 1000, 12)
    keys = {"frame.training_symbols": 16, SNR: 20}
    for frames in (1, 4):
        axes = {"irs.phase_bits": [None, 1]}
        table(
            "Short training, early",
            keys,
            axes,
            first_stage(["enhanced"]),
            "nmse_cascaded_db",
            1000,
            frames,
        )


def errors():
    methods = {
        "paper": METHODS["paper"],
        "+ maximum likelihood": METHODS["pilot-only"],
        "+ paths in stage 1": Method(PathEstimator, PilotOnly),
        "+ aged phases and prior": Method(
            PathEstimator, partial(SoftTracker, refits=0), UNPRECODED, sees_all_frames=True
        ),
        "+ soft refit": METHODS["enhanced-unprecoded"],
        "+ precoder": METHODS["enhanced"],
    }
    keys, axes = {"channel.training_snr_db": 30}, {SNR: [0, 10, 20]}
    for column in ("ber", "nmse_channel_db"):
        table("Contributions", keys, axes, methods, column)
    methods = {name: METHODS[name] for name in ("enhanced", "enhanced-true-channel")}
    axes = {SNR: [-1, 0, 4, 5, 9, 10, 14, 15, 19, 20]}
    table("Against the true channel", keys | UNPRECODED, axes, methods, "ber", 2 * RUNS)


def sizes():
    methods = {name: METHODS[name] for name in ("enhanced", "enhanced-unprecoded")}
    for m, q, paths, modulation in (
        (4, 4, 4, "qpsk"),
        (4, 4, 4, "16qam"),
        (1, 2, 2, "qpsk"),
        (2, 1, 2, "qpsk"),
        (1, 1, 2, "16qam"),
    ):
        keys = {
            "arrays": {"bs_antennas": m, "ue_antennas": q},
            "channel": {"bs_paths": paths, "ue_paths": paths},
            "frame.modulation": modulation,
        }
        table(
            f"{m} × {q}, {paths} paths, {modulation}",
            keys,
            {SNR: [10, 20, 30]},
            methods,
            "ber",
            200,
        )


def llrs():
    print("\nBit errors counted over those that the LLRs predict, 500 geometries")
    large = {"arrays.bs_antennas": 4, "arrays.ue_antennas": 4}
    for keys in (
        {},
        UNPRECODED,
        {"frame.modulation": "16qam"},
        {"frame.modulation": "qpsk"} | large,
        {"frame.modulation": "16qam"} | large,
        {"frame.modulation": "16qam"} | large | UNPRECODED,
    ):
        ratios = []
        for snr_db in (0, 10, 20):
            config, counted, predicted = LinkConfig.load(None, keys | {SNR: snr_db}), 0, 0.0
            for seed in range(100 if large.items() <= keys.items() else 500):
                for frame in islice(run_frames(config, seed), 2):
                    counted += np.count_nonzero(frame.found.bits != frame.sent_bits)
                    predicted += np.sum(1 / (1 + np.exp(np.abs(frame.found.llrs), dtype=float)))
            ratios.append(f"{counted / predicted:.2f}")
        print(f"| {keys} | {' | '.join(ratios)} |")


def mismatch():
    rng = np.random.default_rng(0)
    scenes = {
        Path(a).stem: (np.load(a)["G"], np.load(a)["H"]) for a in sys.argv if a.endswith(".npz")
    }
    scenes["3 × 8 paths"] = scattered_links(rng)
    scenes["6 × 20 paths"] = scattered_links(rng, bs_paths=6, ue_paths=20)
    scenes["spacing 0.3, M = 4, Q = 1"] = scattered_links(rng, 4, 1, spacing=0.3)
    scenes["M = Q = 1"] = scattered_links(rng, 1, 1, 2, 4)
    print("\nGain over LS in dB at SNRs of 0, 10, 20, 30 and 40 dB; frame 2, then frame 20")
    with tempfile.TemporaryDirectory() as folder:
        for name, (g, h) in scenes.items():
            for label, link in ((name, g), (f"{name}, 20° errors", miscalibrated(rng, g))):
                np.savez(path := Path(folder) / "scene.npz", G=link, H=h)
                arrays = {"bs_antennas": g.shape[1], "ue_antennas": h.shape[2]}
                config = LinkConfig.load(None, {"arrays": arrays, "channel.file": path})
                points, cells = grid({SNR: range(0, 41, 10)}), []
                for frames, runs in ((2, 1000), (20, 40)):
                    rows = run_study(
                        Study(config, points, first_stage(["ls", "enhanced"]), runs, frames)
                    )
                    gains = -np.diff(np.reshape([r["nmse_cascaded_db"] for r in rows], (-1, 2)))
                    cells.append(", ".join(f"{gain:.1f}" for gain in gains.ravel()))
                print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bound, short, errors, sizes, llrs, mismatch)}
    for part in [parts[name] for name in sys.argv if name in parts] or parts.values():
        part()
