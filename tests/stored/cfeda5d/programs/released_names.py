"""Uses every released name as a researcher's program would, and prints figures as JSON.

python released_names.py FOLDER
"""

import json
import sys
from collections import Counter
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path

import numpy as np

from irs_controller import Controller, quantise, training_phases
from irs_lab.channel import Emulator, FrameChannel, GeometricFading, Geometry, inform_receiver
from irs_lab.simulation import SimulatedFrame, receiver_seconds, run_frames, run_stream, simulate
from irs_lab.studies import METHODS, Method, Study, grid, run_study
from irs_lab.studies.baselines import (
    Held,
    Krf,
    KrfRetrained,
    PilotOnly,
    TrueChannel,
    TrueChannelSteered,
)
from irs_lab.studies.plots import save_figure, sweep_panels
from irs_link import ConfigError, Feedback, InputError, LinkConfig, __version__
from receiver import Detection, Estimate, Factors, Paths, Receiver, results
from receiver.least_squares import LeastSquares
from receiver.parkron import Parkron
from receiver.path_estimator import PathEstimator
from receiver.soft_tracker import SoftTracker
from receiver.stream import Answer, DecodedFrame, StreamReceiver
from receiver.surface_notes import SurfaceNote
from receiver.tbt import Tbt
from transmitter import Transmitter

CONFIG = LinkConfig.load(path=None, overrides={"channel.snr_db": 3, "frame.modulation": "qpsk"})
PAPER = CONFIG.replace({"receiver.algorithm": "paper", "channel.snr_db": 20})


def power_db(values):
    return float(10 * np.log10(np.mean(np.abs(values) ** 2)))


def nmse_db(estimate, truth):
    return power_db(estimate - truth) - power_db(truth)


def some_bits(config, seed):
    shape = config.payload_blocks, config.bits_per_block
    return np.random.default_rng(seed).integers(0, 2, shape)


def shapes(value, names):
    return {name: list(np.shape(getattr(value, name))) for name in names.split()}


def refused(call):
    try:
        call()
    except InputError as error:
        return {"config": isinstance(error, ConfigError), "value": isinstance(error, ValueError)}


def closed_loop(config, air, train, track, frames=4):
    """`train` gives an estimate and the feedback. Returns figures, and the last results."""
    tx, errors = Transmitter(config), 0
    for frame in range(frames):
        truth = air.next_frame()
        estimate, feedback = train(air.training(tx.training()))
        phases, bits = quantise(config, feedback.phases), some_bits(config, frame)
        found = track(air.blocks(tx.frame_blocks(bits, feedback), phases), phases)
        errors += np.count_nonzero(found.bits[: len(bits)] != bits)
    channels = truth.effective(phases)[1:]
    if feedback.precoder is not None:
        channels = channels @ feedback.precoder
    figures = {
        "bit_errors": int(errors),
        "nmse_cascaded_db": nmse_db(estimate.cascaded, truth.cascaded),
        "nmse_channel_db": nmse_db(found.channel, channels),
        "power_db": power_db(channels),
    }
    return figures, estimate, found, phases


def with_receiver(config, air, rx):
    def train(samples):
        estimate = rx.train(samples)
        return estimate, estimate.feedback

    return closed_loop(config, air, train, rx.track)


def basics():
    one_bit = CONFIG.replace({"irs.phase_bits": 1})
    controller, wanted = Controller(one_bit), np.exp(1j * np.arange(CONFIG.elements))
    in_time = controller.request(0, wanted)
    applied = controller.commit(0)
    late = controller.request(0, wanted)
    controller.reset()
    tx, bits = Transmitter(CONFIG), some_bits(CONFIG, 0)
    swap = Feedback(wanted, precoder=np.array([[0, 1], [1, 0]], complex))
    return {
        "version": isinstance(__version__, str),
        "results": [results.Detection, results.Estimate, results.Factors, results.Paths]
        == [Detection, Estimate, Factors, Paths],
        "sizes": [CONFIG.elements, CONFIG.bits_per_block, CONFIG.training_symbols],
        "requests": [in_time, late],
        "applied": np.rint(applied.real).astype(int).tolist(),
        "quantised": bool(np.allclose(applied, quantise(one_bit, wanted))),
        "patterns": list(training_phases(CONFIG).shape),
        "pattern_row": training_phases(CONFIG)[1, :8].imag.tolist(),
        "training": list(tx.training().shape),
        "block": list(tx.block(bits[0]).shape),
        "data": tx.block(bits[0])[:, 16:19].real.tolist(),
        "precoded": bool(np.allclose(tx.block(bits, swap), tx.block(bits)[:, ::-1])),
        "bad_key": refused(lambda: CONFIG.replace({"frame.blocs": 1})),
        "bad_shape": refused(lambda: Receiver(CONFIG).train(np.ones((3, 3)))),
    }


def enhanced():
    rx = Receiver(CONFIG)
    rx.warm_up()
    figures, estimate, found, _ = with_receiver(CONFIG, Emulator(CONFIG, seed=1), rx)
    paths, blank = estimate.paths, Detection.blank(CONFIG, 3, soft=True)
    strongest = np.argmax(paths.rms_gains)
    dead = rx.track(np.zeros((2, CONFIG.block_symbols)))
    figures |= {
        "types": [isinstance(paths, Paths), estimate.factors is None, estimate.direct is None],
        "valid": [bool(estimate.valid), found.valid.tolist(), bool(dead.valid)],
        "noise_db": power_db(estimate.noise_variance**0.5),
        "block_noise_db": power_db(found.noise_variance**0.5),
        "snr_db": found.snr_db.tolist(),
        "evm": found.evm.tolist(),
        "angles": [paths.bs_angles_deg[strongest], paths.ue_angles_deg[strongest]],
        "paths": [paths.frequencies.shape[1], len(paths.gains) == len(paths.rms_gains)],
        "path_state": [0 <= float(paths.unmodelled) <= 1, bool(paths.acquired)],
        "llr_signs": bool(np.mean((found.llrs < 0) == found.bits) > 0.99),
        "quality": bool(np.array_equal(found.quality[:, 2], found.evm)),
        "found": shapes(found, "bits channel symbols quality llrs iterations"),
        "single": shapes(found.single(), "bits channel symbols quality llrs"),
        "blank": shapes(blank, "bits channel symbols quality llrs"),
        "bad_training": bool(rx.train(np.zeros((2, CONFIG.training_symbols))).valid),
        "steers_early": bool(rx.steers_early),
    }
    rx.reset()

    def in_two_steps(samples):
        estimate = rx.steer(samples)
        rx.begin_frame()
        return estimate, estimate.feedback

    again = closed_loop(CONFIG, Emulator(CONFIG, seed=1), in_two_steps, rx.track)
    return figures | {"in_two_steps": again[0]}


def paper():
    rx = Receiver(inform_receiver(PAPER, 1))
    figures, estimate, found, phases = with_receiver(PAPER, Emulator(PAPER, 1), rx)
    names = "bs_steering ue_steering irs_steering gains irs_departure irs_arrival bs_gains ue_gains"
    repeated = PAPER.replace({"frame.repeat_data": True})
    return figures | {
        "types": [isinstance(estimate.factors, Factors), found.llrs is None],
        "iterated": bool(estimate.iterations > 0),
        "factors": shapes(estimate.factors, names),
        "block_gains": list(estimate.factors.block_gains(found.channel, phases).shape),
        "repeated": with_receiver(repeated, Emulator(repeated, 1), Receiver(repeated))[0],
    }


def by_hand(config, estimator, tracker):
    def train(samples):
        estimate = estimator.estimate(np.ascontiguousarray(samples, complex))
        if not isinstance(estimate, Estimate):
            estimate = Estimate(estimate, Feedback(np.ones(config.elements, complex)))
        return estimate, tracker.start_frame(estimate)

    def track(blocks, _phases):
        return tracker.track(np.ascontiguousarray(blocks, complex))

    return closed_loop(config, Emulator(config, seed=2), train, track)[0]


def stages():
    told = inform_receiver(PAPER, 2)
    return {
        "soft": by_hand(CONFIG, PathEstimator(CONFIG), SoftTracker(CONFIG)),
        "no_refits": by_hand(CONFIG, PathEstimator(CONFIG), SoftTracker(CONFIG, refits=0)),
        "tbt": by_hand(PAPER, Parkron(told), Tbt(PAPER)),
        "ls": by_hand(PAPER, LeastSquares(PAPER), PilotOnly(PAPER)),
        "krf": by_hand(PAPER, Krf(PAPER), Tbt(PAPER)),
    }


class StillRayleigh:
    def __init__(self, config):
        rng, steps, n = np.random.default_rng(3), config.frame.blocks + 1, config.elements
        self.bs_link = rng.standard_normal((1, 2, 2 * n)).view(complex)
        self.ue_link = rng.standard_normal((1, n, 4)).view(complex).repeat(steps, axis=0)

    def next_frame(self):
        return FrameChannel(self.bs_link, self.ue_link)


def channels():
    rng = np.random.default_rng(4)
    geometry = replace(Geometry.draw(CONFIG, rng), bs_angles=np.array([0.5, 2.0]))
    placed = Emulator(CONFIG, 1, fading=GeometricFading(CONFIG, rng, geometry))
    own = Emulator(CONFIG, 1, fading=StillRayleigh(CONFIG))
    direct = CONFIG.replace({"channel.direct_path_db": 0, "frame.direct_path": True})
    air = Emulator(direct, 1)
    figures, estimate, *_ = with_receiver(direct, air, Receiver(direct))
    return {
        "placed": with_receiver(CONFIG, placed, Receiver(CONFIG))[0],
        "own": with_receiver(CONFIG, own, Receiver(CONFIG))[0],
        "direct": figures | {"direct_db": nmse_db(estimate.direct, air.frame.direct[0])},
        "truth": shapes(air.frame, "bs_link ue_link direct cascaded"),
    }


class OnTime:
    """Notes of a surface that plays every training, and then holds the same phases."""

    def __init__(self, phases):
        self.phases = phases

    def note_on(self, segment):
        return SurfaceNote(phases=self.phases if hasattr(segment, "blocks") else None)


def stream():
    tx, air, phases = Transmitter(CONFIG), Emulator(CONFIG, 5), np.ones(CONFIG.elements, complex)
    config, parts = CONFIG.replace({"receiver.precoding": False}), []
    for frame in range(4):
        air.next_frame()
        parts += [air.training(tx.training())]
        parts += list(air.blocks(tx.block(some_bits(CONFIG, frame)), phases))
    samples, out = np.hstack(parts).T.copy(), []
    rx = StreamReceiver(config, notes=OnTime(phases), samples_per_symbol=None, events=Counter())
    rx.warm_up()
    for first in range(0, len(samples), 101):
        out += rx.push(samples[first : first + 101], first)
        rx.catch_up()
    out += rx.flush()
    answers = [r for r in out if isinstance(r, Answer)]
    frames = [r for r in out if isinstance(r, DecodedFrame)]
    number, found, estimate, trained, reported = frames[-1]
    return {
        "answers": [[a.frame, len(a.feedback.phases)] for a in answers],
        "frames": [[f.frame, bool(f.trained)] for f in frames],
        "bit_errors": sum(int(np.sum(f.found.bits != some_bits(CONFIG, f.frame))) for f in frames),
        "last": [number, bool(trained), bool(found.valid.all()), bool(np.allclose(reported, 1))],
        "nmse_cascaded_db": nmse_db(estimate.cascaded, air.frame.cascaded),
        "idle": len(rx.idle_feedback().phases),
        "events": sum(rx.events.values()),
    }


def simulation():
    frames = list(islice(run_frames(CONFIG, seed=6), 6))
    last, summary = frames[-1], simulate(CONFIG, frames=10, seed=6)
    shaped = CONFIG.replace({"waveform.samples_per_symbol": 2, "channel.snr_db": 8})
    counted = ("frames", "blocks", "blocks_lost", "bits", "bit_errors", "net_bits_per_symbol")
    return {
        "type": isinstance(last, SimulatedFrame),
        "bit_errors": sum(int(np.sum(f.found.bits != f.sent_bits)) for f in frames),
        "nmse_cascaded_db": nmse_db(last.estimate.cascaded, last.truth.cascaded),
        "power_db": power_db(last.truth.effective(last.phases)),
        "simulate": {key: summary[key] for key in counted},
        "shaped": {key: value for key, value in simulate(shaped, 6, 6).items() if key in counted},
        "run_stream": [[f.frame, bool(f.trained)] for f in run_stream(CONFIG, frames=3, seed=6)],
        "receiver_seconds": 0 < receiver_seconds(CONFIG, frames=3) < 60,
    }


class FixedPhases:
    """An estimator that gives a whole Estimate."""

    def __init__(self, config):
        self.inner, self.phases = LeastSquares(config), np.ones(config.elements, complex)

    def estimate(self, samples):
        return Estimate(self.inner.estimate(samples), Feedback(self.phases))


class OwnFeedback:
    """A tracker that steers for the first antenna pair, and precodes."""

    def __init__(self, config):
        self.inner = Tbt(config)

    def start_frame(self, estimate):
        phases = np.exp(-1j * np.angle(estimate.cascaded[0, 0]))
        return Feedback(phases, np.diag([1.2**0.5, 0.8**0.5]).astype(complex))

    def track(self, blocks):
        return self.inner.track(blocks)


class Wrapped:
    """A tracker that hands everything to a built-in one."""

    def __init__(self, config):
        self.inner = SoftTracker(config)

    def start_frame(self, estimate):
        return self.inner.start_frame(estimate)

    def track(self, blocks):
        return self.inner.track(blocks)


class Shrunk(PilotOnly):
    def channels(self, blocks):
        return 0.8 * super().channels(blocks)


def studies(out):
    as_paper = {"receiver.algorithm": "paper"}
    receivers = {
        "held": Method(LeastSquares, Held),
        "retrained": Method(Krf, KrfRetrained),
        "pilots": Method(estimator=Parkron, tracker=PilotOnly, overrides=as_paper),
        "true": Method(Parkron, TrueChannel, as_paper),
        "true steered": Method(PathEstimator, TrueChannelSteered, sees_all_frames=True),
        "soft": Method(PathEstimator, SoftTracker, {}, False, True),
        "random": Method(Parkron, Tbt, as_paper, random_phases=True),
        "stage 1": replace(METHODS["enhanced"], tracker=None),
        "bound": Method(None, None),
        "fixed phases": Method(FixedPhases, Tbt),
        "own feedback": Method(LeastSquares, OwnFeedback),
        "wrapped": Method(PathEstimator, Wrapped, sees_all_frames=True),
        "subclass": Method(METHODS["krf"].estimator, Shrunk),
        "lambda": Method(PathEstimator, lambda config: SoftTracker(config, refits=0)),
        "mixed": Method(METHODS["enhanced"].estimator, METHODS["paper"].tracker),
    }
    study = Study(CONFIG, grid({"channel.snr_db": [15]}), receivers, 6, frames=2, stop_errors=None)
    rows = run_study(study, out, name="mine", workers=1, scheduler=None)
    save_figure(out / "mine.png", sweep_panels(rows, study.keys))
    shown = ("runs", "nmse_cascaded_db", "nmse_channel_db", "irs_gain_db", "bits", "bit_errors")
    return {
        "fields": [field.name for field in fields(Method)][:5],
        "paper": [METHODS["paper"].estimator is Parkron, METHODS["paper"].tracker is Tbt],
        "overrides": METHODS["paper-repeated"].overrides["frame.repeat_data"],
        "grid": grid({"frame.blocks": [1, 2], "channel.seed": [3, 4]}),
        "files": [(out / f"mine.{end}").is_file() for end in ("csv", "png", "progress.json")],
        "rows": {row["receiver"]: {key: row[key] for key in shown} for row in rows},
    }


if __name__ == "__main__":
    parts = basics, enhanced, paper, stages, channels, stream, simulation
    printed = {part.__name__: part() for part in parts} | {"studies": studies(Path(sys.argv[1]))}
    print(json.dumps(printed, indent=1))
