"""Runs receivers on draws, through the closed loop. This is the work that goes to the workers."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from irs_lab.accuracy import Accuracy, energy, random_phase_energy
from irs_lab.channel import FadingChannel
from irs_lab.channel.air import Air
from irs_lab.channel.capacity import block_in_turn, frame_capacity
from irs_lab.channel.emulator import at_symbol_level
from irs_lab.channel.files.reading import ChannelFile, load_links
from irs_lab.channel.interface import FrameTruth
from irs_lab.channel.kernels import add_signal
from irs_lab.channel.models import open_channel
from irs_lab.channel.noise import TapedNoise
from irs_lab.channel.noisy_channel import NoisyChannel
from irs_lab.channel.radios import has_impairments
from irs_lab.closed_loop import ClosedLoop, LoopFrame
from irs_lab.geometry import receiver_view
from irs_lab.studies.baselines import BaselineTracker, KrfRetrained, Scene
from irs_lab.studies.bound import error_bound
from irs_lab.studies.draw import Draw, DrawnChannel, DrawnFading
from irs_lab.studies.ideal_beamformers import NEGLIGIBLE, AbsentSurface, DirectOnly, TrueBeamformer
from irs_lab.studies.measures import (
    FRAME_MEASURES,
    MANY_FRAMES,
    MEASURES,
    CodedCount,
    Outcomes,
    error_free_bits,
)
from irs_lab.studies.study import Cell, without_code
from irs_lab.studies.study_stages import DrawnPhases, ForgetfulEstimator, NoTracker, SharedEstimator
from irs_link import ConfigError
from irs_link.arrays import Bits, Complex, Real
from irs_link.phy.code import FrameCode
from irs_link.phy.layout import FrameLayout
from irs_link.plugins import is_built_in
from receiver import Receiver
from receiver.chain import factory_of, make_stage, stage_name
from receiver.detection.tally import count_errors
from receiver.estimation.interface import Estimator
from receiver.recorded_estimate import recorded_cascaded
from receiver.steering.beamforming.baselines import RandomBeamformer
from receiver.steering.beamforming.rate import rate_and_outage

log = logging.getLogger(__name__)

_NOISE_KEYS = ("channel.snr_db", "channel.training_snr_db")
_BLOCK_KEYS = (
    *("frame.pilot_symbols", "frame.data_symbols", "frame.modulation", "frame.repeat_data"),
    *("receiver.precoding", "receiver.beamformer", "receiver.tracker"),
)
Files = dict[str, ChannelFile]


def run_draws(cells: Sequence[Cell], first: int, stop: int, frames: int) -> list[Outcomes]:
    """For each cell, of draws `first` to `stop`."""
    return _run(_trials(cells), first, stop, frames)


class FirstDraws(NamedTuple):
    """Draw 0 of each cell."""

    measures: Real
    """(cells, MEASURES)."""
    stages: list[dict[str, str | None]]
    """The names of those that really ran."""
    has_direct_path: list[bool]


def try_cells(cells: Sequence[Cell], frames: int) -> FirstDraws:
    trials = _trials(cells)
    measures = np.array([each.measures[0] for each in _run(trials, 0, 1, frames)])
    pairs = zip(cells, trials, strict=True)
    for name in sorted({cell.name for cell, trial in pairs if trial.hears_nothing()}):
        log.warning(
            "%s has no direct path, so nothing arrives and its rate is 0; channel.direct_path_db "
            "gives one, or in a room a finite room.direct_loss_db",
            name,
        )
    stages = [trial.stage_names() for trial in trials]
    return FirstDraws(measures, stages, [trial.has_direct_path for trial in trials])


def _trials(cells: Sequence[Cell]) -> list["_Trial"]:
    files: Files = {}
    return [_Trial(cell, files) for cell in cells]


def _run(trials: list["_Trial"], first: int, stop: int, frames: int) -> list[Outcomes]:
    results = [Outcomes(np.empty((stop - first, len(MEASURES))), Counter()) for _ in trials]
    for number in range(first, stop):
        draws = {seed: Draw(seed, number, frames) for seed in {t.seed for t in trials}}
        for (rows, schemes), trial in zip(results, trials, strict=True):
            measures = trial.run(draws[trial.seed], schemes)
            rows[number - first] = [measures.get(name, math.nan) for name in MEASURES]
    return results


def _signature(keys: dict[str, Any], *ignored: str) -> str:
    return repr([item for item in keys.items() if not item[0].startswith(ignored)])


class _Trial:
    """One cell, ready to run."""

    def __init__(self, cell: Cell, files: Files) -> None:
        self._stages = stages = cell.stages
        self._config = config = cell.config if stages.tracker else without_code(cell.config)
        self._measured_frames = cell.measured_frames if stages.tracker else 1
        self._counts_run_in = cell.counts_run_in or cell.measured_frames >= MANY_FRAMES
        self._wants_capacity = cell.wants_capacity and stages.tracker is not None
        self.seed, self._layout = config.channel.seed, FrameLayout(config)
        self._receiver_config, self._accuracy = receiver_view(config, None), Accuracy(config)
        self._without_surface, self._threshold = cell.method.without_surface, cell.outage_threshold
        self._loop = ClosedLoop(config, AbsentSurface(config) if self._without_surface else None)
        self._air = Air(config)
        self._payload_shape = FrameCode(config).payload_shape
        keys = config.dotted()
        self._channel_key = _signature(keys, *_NOISE_KEYS, *_BLOCK_KEYS, "receiver.")
        self._capacity_key = _signature(keys, "receiver.", "frame.modulation", "frame.code")
        self._layout_key = _signature(keys, "channel.", "receiver.")
        if config.channel.file is not None and self._channel_key not in files:
            files[self._channel_key] = load_links(config)
        self._links = files.get(self._channel_key)
        channel = self._air.channel
        self._fading = channel if isinstance(channel, FadingChannel) else None
        # Then a training's samples owe nothing to what was sent before, or to the feedback.
        self._memoryless = self._fading is not None and not (
            has_impairments(config) or config.probes
        )
        self._training_key = (
            stages.estimator,
            self._fading and self._fading.training_noise_variance,
            _signature(keys, *_NOISE_KEYS, *_BLOCK_KEYS),
        )
        later = factory_of("beamformer", stages.beamformer), stages.tracker or NoTracker
        learns = cell.method.sees_all_frames or stages.tracker != cell.method.tracker
        learns = learns or getattr(later[0], "hears_blocks", False)
        # Without its blocks, nothing would be left of a frame that has no training.
        skippable = self._memoryless and config.frame.training_interval == 1
        skippable = skippable and self._measured_frames == 1 and not config.coded
        self._skips_blocks = skippable and not (learns and stages.tracker is not None)
        # Our own beamformers and trackers keep nothing of a head but the last, and a user's may.
        forgets = is_built_in(later[0]) and is_built_in(later[1])
        self._skips_heads = self._skips_blocks and forgets
        self._estimator = stages.estimator and factory_of("estimator", stages.estimator)
        self._receiver: Receiver | None = None
        self.has_direct_path = False
        """In any draw so far."""

    def stage_names(self) -> dict[str, str | None]:
        stages = self._stages
        names = {
            kind: None if choice is None else stage_name(kind, choice)
            for kind, choice in zip(stages._fields[:3], stages, strict=False)
        }
        if self._receiver is None or stages.tracker is None:
            return names | {"beamformer": None}
        return names | {"beamformer": names[self._receiver.steered_by]}

    def hears_nothing(self) -> bool:
        """Whether the last draw had neither a surface nor a direct path."""
        if not (self._without_surface and self._receiver and self._air.channel.offers_truth):
            return False
        direct = self._air.channel.truth()[1]
        return direct is None or not direct.any()

    def run(self, draw: Draw, schemes: Counter[str]) -> dict[str, float]:
        """Those of the `MEASURES` that apply. It adds the measured frames to `schemes`."""
        drawn = draw.channel(self._channel_key, self._config, self._links) if self._fading else None
        if self._estimator is None:
            return {"nmse_cascaded": self._bound(draw, drawn)}
        receiver = self._restart_receiver(draw, drawn)
        tracker = getattr(receiver.tracker, "inner", receiver.tracker)
        measured = range(draw.frames - self._measured_frames, draw.frames)
        numbers, truths = count(measured[-1] * self._skips_blocks), dict[int, FrameTruth]()
        capacities: list[float] = []

        def on_truth(truth: FrameTruth, phases: Complex) -> None:
            if (number := next(numbers)) in measured:
                truths[number] = truth
                if self._wants_capacity:
                    capacities.append(self._capacity(draw, number, truth))
            if isinstance(tracker, BaselineTracker):
                tracker.scene = Scene(phases, truth.channels, partial(self._retrain, draw, truth))

        told = isinstance(tracker, BaselineTracker) or isinstance(
            receiver.beamformer, TrueBeamformer
        )
        if told and not self._air.channel.offers_truth:
            raise ConfigError("this baseline needs a channel.model that offers its truth")
        last, first = draw.frames - 1, 0
        if self._skips_heads and isinstance(receiver.estimator, SharedEstimator):
            first = receiver.estimator.skip_towards(last)
        self._restart_air(draw, drawn, first)
        if isinstance(receiver.beamformer, RandomBeamformer) and not self._config.probes:
            receiver.beamformer = DrawnPhases(self._config, draw, first)
        elif isinstance(receiver.beamformer, TrueBeamformer):
            receiver.beamformer.channel = self._air.channel

        def content(frame: int) -> tuple[Bits, Complex]:
            return draw.shared((self._layout_key, frame), partial(self._content, draw, frame))

        coded = None
        if self._config.coded:
            coded = CodedCount(self._config, measured[0], self._counts_run_in)
        first_blocks, good_bits, by_frame = last * self._skips_blocks, 0, {}
        for frame in self._loop.run(
            self._air, receiver, draw.frames, content, first, first_blocks, on_truth, coded
        ):
            if (number := frame.decoded.frame) in measured and number not in by_frame:
                by_frame[number] = self._measures(frame, truths.pop(number, None))
                if coded is not None:
                    coded.add(frame)
                elif self._stages.tracker is not None:
                    good_bits += error_free_bits(frame)
        if self._without_surface and not (self._config.frame.direct_path or self.hears_nothing()):
            raise ConfigError("no-surface has only the direct path: set frame.direct_path = true")
        rows = [by_frame.get(n) or self._measures(None, truths.get(n)) for n in measured]
        means = (sum(column) / len(rows) for column in zip(*rows, strict=True))
        measures = dict(zip(FRAME_MEASURES, means, strict=False))
        if self._stages.tracker is None:
            return measures
        if coded is not None:
            measures, good_bits = measures | coded.measures(), coded.good_bits
            schemes.update(coded.schemes)
        symbols = self._layout.mean_length
        if isinstance(tracker, KrfRetrained):
            symbols += self._layout.blocks * self._layout.training
        return measures | {
            "goodput": good_bits / symbols / len(measured),
            "goodput_runs": 1,
            "capacity": sum(capacities) / len(capacities) if capacities else 0,
            "capacity_runs": bool(capacities),
        }

    def _capacity(self, draw: Draw, frame: int, truth: FrameTruth) -> float:
        """Among many frames, one block of each is enough."""
        config, channel, with_surface = self._config, self._air.channel, not self._without_surface
        turn = draw.seed[1] * self._measured_frames + frame
        blocks = [block_in_turn(config, turn)] if self._measured_frames >= MANY_FRAMES else None
        find = partial(frame_capacity, config, truth, channel.noise_variance, blocks, with_surface)
        if not isinstance(channel, NoisyChannel):  # a user's may depend on what it has carried
            return find()
        return draw.shared(("capacity", self._capacity_key, frame, with_surface), find)

    def _content(self, draw: Draw, frame: int) -> tuple[Bits, Complex]:
        bits = draw.bits(frame, self._payload_shape)
        return bits, self._loop.transmitter.frame_blocks(bits)

    def _restart_air(self, draw: Draw, drawn: DrawnChannel | None, first_frame: int) -> None:
        if self._fading is None or drawn is None:
            self._air.restart(open_channel(self._config, draw.seed), draw.seed)
            return
        tape = partial(draw.noise_tape, self._layout, self._config.arrays.bs_antennas)
        noise = TapedNoise(draw.shared(self._layout_key, tape))
        self._fading.restart(DrawnFading(drawn, first_frame), noise)
        self._air.restart(self._fading, draw.seed)

    def _restart_receiver(self, draw: Draw, drawn: DrawnChannel | None) -> Receiver:
        """As new. Only the estimator depends on the draw, since the paper's is told its angles."""
        config, stages = self._receiver_config, self._stages

        def make() -> Estimator:
            angles = drawn.geometry.bs_angles if drawn and drawn.geometry else None
            choice = None if config.probes else self._estimator
            made: Estimator = make_stage("estimator", receiver_view(self._config, angles), choice)
            return ForgetfulEstimator(made) if self._links and self._links.independent else made

        estimator: Estimator
        if self._memoryless:
            estimator = shared = draw.shared(self._training_key, lambda: SharedEstimator(make()))
        if not self._memoryless or (shared.inner.uses_noise_hint and stages.tracker is not None):
            estimator = make()
        if self._receiver is None:
            tracker = stages.tracker or NoTracker
            self._receiver = Receiver(
                config, None if config.probes else estimator, stages.beamformer, tracker
            )
            self._receiver.beamformer.defers = not stages.beamformer_is_named
            if self._without_surface:
                self._receiver.beamformer = DirectOnly(self._receiver.beamformer, config.adapts)
        self._receiver.estimator = estimator
        self._receiver.reset()
        return self._receiver

    def _measures(self, frame: LoopFrame | None, truth: FrameTruth | None) -> tuple[float, ...]:
        """What was lost counts as half wrong, and as estimated to be zero."""
        ber, cascaded_error, channel_error = 0.5, 1.0, 1.0
        cascaded = None if truth is None else truth.cascaded_at(self._air.recorded_frequencies)
        if frame is not None and cascaded is not None:
            estimated = recorded_cascaded(self._config, frame.decoded.estimate)
            if self._without_surface and self._config.adapts:
                estimated = estimated / NEGLIGIBLE
            cascaded_error = float(self._accuracy.of_cascaded(estimated, cascaded))
        if self._config.probes:  # it has no estimate of all of R
            cascaded_error = math.nan
        if self._stages.tracker is None:
            return (math.nan if truth is None else cascaded_error,)
        if frame is not None and (found := frame.decoded.found).payload is not None:
            bits, errors = count_errors(found.payload, frame.sent)
            ber = (errors + (frame.sent.size - bits) / 2) / frame.sent.size
        if truth is None or cascaded is None:
            return math.nan, math.nan, ber
        blocks = len(truth.channels)
        if frame is not None:
            errors_in_blocks = self._accuracy.of_channels(found.channel, truth.channels)
            channel_error = float(errors_in_blocks.sum()) / blocks
        reflected = float(random_phase_energy(cascaded, self._config))
        powers = float(energy(truth.channels, 3)) / blocks, reflected + truth.direct_energy
        self.has_direct_path |= truth.direct_energy > 0
        scheme = found.coded.scheme if frame is not None and found.coded is not None else None
        as_sent = truth.channels if scheme is None else truth.channels * scheme.amplitudes
        rates = self._rates(as_sent, reflected)
        if self._without_surface:  # it has no gain, and perhaps no W to estimate
            channel_error, powers = channel_error if powers[0] else math.nan, (math.nan, math.nan)
        return cascaded_error, channel_error, ber, *powers, *rates

    def _rates(self, channels: Complex, random_phase_power: float) -> tuple[float, ...]:
        """The achievable rate, the share of blocks in outage, and the SNR before steering."""
        channel = self._air.channel
        if not (noise := channel.noise_variance):
            return ()
        # A user's class need not give its mean power, so its truth stands in for that.
        power = random_phase_power / self._config.arrays.bs_antennas
        snr = (channel.mean_power if isinstance(channel, NoisyChannel) else power) / noise
        channels = np.ascontiguousarray(channels, complex)
        return *rate_and_outage(channels, noise, float(self._threshold)), snr

    def _bound(self, draw: Draw, drawn: DrawnChannel | None) -> float:
        config = self._config
        geometry = None if drawn is None else drawn.geometry
        plain = config.groups == config.elements and config.frame.training_interval == 1
        if not (drawn and geometry and self._fading and plain) or config.trains_offset:
            raise ConfigError(
                "the bound holds for the paper's synthetic channel and its surface: unset "
                "channel.model, channel.file, frame.direct_path, frame.training_interval, "
                "irs.state_phases_deg and the groups"
            )
        key = "bound", self._channel_key
        bound = draw.shared(key, partial(error_bound, config, geometry, drawn.gains))
        return bound * self._fading.training_noise_variance / drawn.energy

    def _retrain(self, draw: Draw, truth: FrameTruth, block: int) -> Complex:
        if self._fading is None:
            raise ConfigError("krf-retrained needs a channel.model that steps once a block")
        if has_impairments(at_symbol_level(self._config)):
            raise ConfigError("krf-retrained needs ideal radios: unset the channel's impairments")
        design, deviation = self._fading.design, (self._fading.noise_variance / 2) ** 0.5
        channels = truth.links.under_patterns(design, block + 1)
        noise = draw.noise("retraining", block, design.symbols, self._config.arrays.bs_antennas)
        sent, slots = design.pilots.T.astype(np.complex64, order="C"), design.slot_patterns.copy()
        edges = design.slot_edges.copy()
        samples = add_signal(noise, np.array([deviation]), sent, channels, slots, edges, 0)
        return samples.T.astype(complex, order="C")
