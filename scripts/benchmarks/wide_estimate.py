"""Stage 1 and the feedback of the OFDM link, on trainings that have passed the whole chain.

Usage: scripts/benchmark wide_estimate [rooms|patterns|models|time|links [ROOMS [FIRST_SEED]]]
"""

import sys
import time
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_lab.simulation import simulate
from irs_link import LinkConfig
from irs_link.phy.ofdm.grid import Grid
from irs_link.surface.grouping import Grouping
from receiver import Receiver
from receiver.chain import make_stage
from receiver.results import WideEstimate
from receiver.steering.beamforming.rate import rate_and_outage

TARGET = {"room.echo_db": 3, "channel.carrier_offset": 0.0015}
# Only the training matters, so the rest of the frame is short and uncoded.
BRIEF = {
    "frame.modulation": "qpsk",
    "frame.blocks": 2,
    "frame.pilot_symbols": 4,
    "frame.data_symbols": 12,
}
RAYLEIGH = {"channel.model": "rayleigh"}
SINGLE = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
MODELS = {
    "geometric": {"channel.model": "geometric"},
    "Rayleigh elements": RAYLEIGH,
    "Rayleigh elements, 1 × 1": RAYLEIGH | SINGLE,
    "Rayleigh elements, half the patterns": RAYLEIGH | {"frame.training_symbols": 34},
    "Rician": {"channel.model": "rician"},
    "20 echoes a link": {"room.echoes": 20},
    "600 ns, beyond the prefix": {"room.delay_spread_ns": 600},
    "1 × 1": SINGLE,
    "one-bit phases": {"irs.phase_bits": 1},
    "groups of 2 × 2": {"irs.group_rows": 2, "irs.group_cols": 2},
    "64 subcarriers": {"waveform.subcarriers": 64, "waveform.cyclic_prefix": 16},
}


class Training(NamedTuple):
    samples: np.ndarray
    truth: WideEstimate
    """In the middle of the training."""
    noise: float


def configured(keys):
    return LinkConfig.load(None, TARGET | keys, preset="wideband")


def first_training(config, seed):
    """From a cold start, as the front end delivers it. None if the frame was not acquired."""
    air, receiver, truths = Air(config, seed), Receiver(config, "ls", "random", "pilot-only"), []
    channel, carry = air.channel, air.channel.carry_training

    def carry_and_note(sent, edges):
        samples = carry(sent, edges)
        channel.position -= len(sent) // 2
        truths.append(WideEstimate(*channel.responses(Grid(config).frequencies)))
        channel.position += len(sent) // 2
        return samples

    channel.carry_training = carry_and_note
    with patch.object(receiver, "steer", wraps=receiver.steer) as steer:
        list(ClosedLoop(config).run(air, receiver, 1))
    if not steer.called:
        return None
    return Training(steer.call_args.args[0], truths[0], channel.noise_variance)


def error_db(config, estimate, truth):
    """NMSE(R) over the band, less one common phase and one common delay."""
    groups, frequencies = Grouping.of(config.irs), Grid(config).frequencies
    found, true = (groups.sum_over_groups(each.cascaded) for each in (estimate.wide, truth))
    overlaps = np.sum(true.conj() * found, axis=(1, 2, 3))

    def mismatch(delay):
        return -np.abs(np.exp(2j * np.pi * np.multiply.outer(delay, frequencies)) @ overlaps)

    delays = np.arange(-64, 64, 0.25)
    near = delays[mismatch(delays).argmin()]
    best = minimize_scalar(mismatch, bounds=(near - 0.25, near + 0.25), options={"xatol": 1e-9})
    energy = np.vdot(true, true).real
    return 10 * np.log10((energy + np.vdot(found, found).real + 2 * best.fun) / energy)


def state_loss_db(config, estimate, training):
    """What the estimate's state loses against the truth's: in SNR at equal rate, and in power."""
    truth, beamformer = training.truth.at_centre(), make_stage("beamformer", config, "max-rate")
    truth.noise_variance = training.noise
    chosen, ideal = (truth.under(beamformer.choose(each).phases) for each in (estimate, truth))

    def rate(channels, decibels=0.0):
        return rate_and_outage(channels, training.noise * 10 ** (-decibels / 10), 0.0)[0]

    power = 20 * np.log10(np.linalg.norm(ideal) / np.linalg.norm(chosen))
    return brentq(lambda more: rate(chosen, more) - rate(ideal), -30, 30), power


def measure(keys, seeds, names, states=False):
    """(names, rooms, figures): the error, and with `states` the two losses. NaN if not acquired."""
    config = configured(BRIEF | keys)
    figures = np.full((len(names), len(seeds), 3 if states else 1), np.nan)
    for column, seed in enumerate(seeds):
        if (training := first_training(config, seed)) is None:
            continue
        for row, name in enumerate(names):
            estimate = make_stage("estimator", config, name).estimate(training.samples)
            losses = state_loss_db(config, estimate, training) if states else ()
            figures[row, column] = error_db(config, estimate, training.truth), *losses
    return figures


def mean_db(decibels):
    return 10 * np.log10(np.mean(10 ** (decibels / 10)))


def report(label, figures, least_squares):
    errors, rates, powers = figures.T
    gains = least_squares[:, 0] - errors
    print(
        f"| {label} | {mean_db(errors):.1f} | {mean_db(least_squares[:, 0]) - mean_db(errors):.1f}"
        f" | {gains.min():.1f} | {rates.mean():.2f} | {rates.max():.2f} | {powers.mean():.2f} |"
    )


def rooms(seeds):
    print("| | NMSE | Gain on LS | Least | State's loss | Most | Loss of power |")
    names = "ls", "krf", "parkron", "paths"
    for spread in (50, 100):
        figures = measure({"room.delay_spread_ns": spread}, seeds, names, states=True)
        for name, each in zip(names, figures, strict=True):
            report(f"{spread} ns, `{name}`", each, figures[0])


def patterns(seeds):
    print("| | NMSE | Gain on LS | Least | State's loss | Most | Loss of power |")
    for spread in (50, 100):
        for symbols in (34, 18):
            keys = {"room.delay_spread_ns": spread, "frame.training_symbols": symbols}
            least_squares, paths = measure(keys, seeds, ("ls", "paths"), states=True)
            report(f"{spread} ns, {symbols // 2} patterns", paths, least_squares)


def models(seeds):
    print("| Mean and least gain on LS | 0 dB | 10 dB | 30 dB | No noise |")
    for label, keys in MODELS.items():
        cells = []
        for snr in (0, 10, 30, float("inf")):
            least_squares, paths = measure(keys | {"channel.snr_db": snr}, seeds, ("ls", "paths"))
            gains = (least_squares - paths)[~np.isnan(paths)]
            missed = f" ({len(seeds) - len(gains)} not acquired)" * (len(gains) < len(seeds))
            cells.append(f"{gains.mean():.1f}, {gains.min():.1f}{missed}" if len(gains) else missed)
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def timing(seeds):
    print("| Median ms of CPU | `paths` | `parkron` | `max-rate` |")
    for label, keys in {
        "the preset": {},
        "1,024 subcarriers": {"waveform.subcarriers": 1024, "waveform.cyclic_prefix": 96},
        "128 elements": {"irs.elements": 128},
    }.items():
        config, times = configured(BRIEF | keys), []
        paths, parkron = (make_stage("estimator", config, name) for name in ("paths", "parkron"))
        beamformer = make_stage("beamformer", config, "max-rate")
        for seed in seeds:
            samples, marks = first_training(config, seed).samples, [time.process_time()]
            estimate = paths.estimate(samples)
            marks.append(time.process_time())
            parkron.estimate(samples)
            marks.append(time.process_time())
            beamformer.choose(estimate)
            times.append(np.diff([*marks, time.process_time()]))
        print(f"| {label} | {' | '.join(f'{1e3 * t:.0f}' for t in np.median(times, axis=0))} |")


def links(seeds):
    print("| Uncoded 16-QAM | BER |")
    for kind, names in {
        "beamformer": ("aged", "max-rate", "max-power", "s-opt", "random"),
        "tracker": ("pilot-only", "held", "tbt"),
    }.items():
        for name in names:
            config = configured(BRIEF | {"frame.modulation": "16qam", f"receiver.{kind}": name})
            print(f"| `{name}` | {np.mean([simulate(config, 2, s)['ber'] for s in seeds]):.2g} |")


PARTS = {"rooms": rooms, "patterns": patterns, "models": models, "time": timing, "links": links}

if __name__ == "__main__":
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 20
    first = int(sys.argv[3]) if len(sys.argv) > 3 else 0
    for part in sys.argv[1:2] or PARTS:
        PARTS[part](range(first, first + count))
