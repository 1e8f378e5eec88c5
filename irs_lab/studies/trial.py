"""Runs receivers on draws. This is the work that goes to the workers."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from irs_controller import quantise
from irs_lab.channel import FrameChannel
from irs_lab.channel.propagation import Propagation
from irs_lab.channel.replay import load_links
from irs_lab.geometry import receiver_view
from irs_lab.studies.baselines import BaselineTracker, Scene
from irs_lab.studies.bound import error_bound
from irs_lab.studies.draw import Draw, DrawnChannel
from irs_lab.studies.study import Cell
from irs_link import ConfigError, Feedback, LinkConfig
from irs_link.arrays import Complex, Real, complex_array
from irs_link.jit import kernel
from irs_link.phy.layout import layout_digest
from irs_link.surface.grouping import Grouping
from receiver import Estimate
from receiver.estimation.dominant import dominant_feedback
from receiver.linalg import power
from transmitter import Transmitter

MEASURES = ("nmse_cascaded", "nmse_channel", "ber", "received_power", "random_phase_power")

_NOISE_KEYS = ("channel.snr_db", "channel.training_snr_db")
_BLOCK_KEYS = (
    "frame.pilot_symbols",
    "frame.data_symbols",
    "frame.modulation",
    "frame.repeat_data",
    "receiver.precoding",
)


def run_draws(cells: Sequence[Cell], first: int, stop: int, frames: int) -> Real:
    """(cells, draws, MEASURES) for draws `first` to `stop`. NaN where a measure does not apply."""
    files: dict[str, tuple[Complex, Complex]] = {}
    trials = [_Trial(cell, files) for cell in cells]
    results = np.full((len(cells), stop - first, len(MEASURES)), np.nan)
    for number in range(first, stop):
        draws = {seed: Draw(seed, number, frames) for seed in {t.seed for t in trials}}
        for row, trial in zip(results, trials, strict=True):
            measures = trial.run(draws[trial.seed])
            row[number - first, : len(measures)] = measures
    return results


def _signature(config: LinkConfig, *ignored: str) -> str:
    return repr([item for item in config.dotted().items() if not item[0].startswith(ignored)])


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)


@kernel
def _block_errors(estimates: Complex, channels: Complex) -> tuple[float, float]:
    """The means over (K, M, Q) blocks of ‖Ŵ − W‖²/‖W‖² and of ‖W‖²."""
    ratios = energies = 0.0
    for k in range(len(channels)):
        error = energy = 0.0
        for m in range(channels.shape[1]):
            for q in range(channels.shape[2]):
                error += power(estimates[k, m, q] - channels[k, m, q])
                energy += power(channels[k, m, q])
        ratios += error / energy
        energies += energy
    return ratios / len(channels), energies / len(channels)


class _Trial:
    """One cell, ready to run. Cells that differ only after training share its result."""

    def __init__(self, cell: Cell, files: dict[str, tuple[Complex, Complex]]) -> None:
        self._config, self._method = config, method = cell.config, cell.method
        if config.shaped or config.frame.training_interval > 1:
            raise ConfigError(
                "studies run on symbols and train in every frame: "
                "set waveform.samples_per_symbol and frame.training_interval to 1"
            )
        self.seed = config.channel.seed
        self._propagation = Propagation(config)
        self._retraining = Propagation(config)
        self._retraining.training_snr_db = None
        self._transmitter = Transmitter(config)
        self._pilots = self._transmitter.training()
        self._tracker_config = receiver_view(config, None)
        self._channel_key = _signature(config, *_NOISE_KEYS, *_BLOCK_KEYS, "receiver.")
        self._groups = Grouping.of(config.irs)
        self._layout = layout_digest(config)
        self._training_key = (
            method.estimator,
            self._propagation.training_noise_variance,
            _signature(config, *_NOISE_KEYS, *_BLOCK_KEYS),
        )
        if config.channel.file is not None and self._channel_key not in files:
            files[self._channel_key] = load_links(config)
        self._links = files.get(self._channel_key)

    def run(self, draw: Draw) -> tuple[float, ...]:
        channel = draw.channel(self._channel_key, self._config, self._links)
        energy = channel.energy
        if self._method.estimator is None:
            bound = draw.shared(("bound", self._channel_key), partial(self._bound, channel))
            return (bound * self._propagation.training_noise_variance / energy,)
        estimates, error = draw.shared(self._training_key, partial(self._train, draw, channel))
        if self._method.tracker is None:
            return (error,)
        return error, *self._track(draw, channel, estimates), energy

    def _bound(self, channel: DrawnChannel) -> float:
        if channel.geometry is None or self._config.trains_offset or self._groups.size > 1:
            raise ConfigError(
                "the bound holds for the synthetic channel and the paper's surface: unset "
                "channel.file, frame.direct_path, irs.state_phases_deg and the groups"
            )
        return error_bound(self._config, channel.geometry, channel.gains)

    def _sound(self, draw: Draw, truth: FrameChannel, frame: int) -> Complex:
        noise = draw.noise(
            "training", frame, self._pilots.shape[1], self._config.arrays.bs_antennas
        )
        return np.array(self._propagation.training(truth, self._pilots, noise), complex, order="C")

    def _train(self, draw: Draw, channel: DrawnChannel) -> tuple[list[Estimate], float]:
        """An estimate for each frame, and NMSE(R) of the last."""
        assert self._method.estimator is not None
        angles = None if channel.geometry is None else channel.geometry.bs_angles
        estimator = self._method.estimator(receiver_view(self._config, angles))
        estimates = []
        for frame, truth in enumerate(channel.frames):
            result = estimator.estimate(self._sound(draw, truth, frame))
            if not isinstance(result, Estimate):
                result = complex_array(result, channel.cascaded.shape, "an estimator's result")
                grouped = self._groups.sum_over_groups(result)
                result = Estimate(result, dominant_feedback(self._groups, grouped, None))
            estimates.append(result)
        # Of grouped elements only the sums can be known.
        error = self._groups.sum_over_groups(estimates[-1].cascaded - channel.cascaded)
        return estimates, _energy(error) / _energy(self._groups.sum_over_groups(channel.cascaded))

    def _track(
        self, draw: Draw, channel: DrawnChannel, estimates: list[Estimate]
    ) -> tuple[float, float, float]:
        """NMSE(W), BER and received power in the last frame."""
        config, method = self._config, self._method
        assert method.tracker is not None
        tracker = method.tracker(self._tracker_config)
        for frame in range(0 if method.sees_all_frames else draw.frames - 1, draw.frames):
            truth, feedback = channel.frames[frame], tracker.start_frame(estimates[frame])
            if method.random_phases:
                feedback = Feedback(draw.random_phases(frame, config.elements))
            key = (self._channel_key, frame, feedback.phases.tobytes())
            phases, channels = draw.shared(key, partial(self._steer, truth, feedback))
            bits = draw.bits(frame, (config.payload_blocks, config.bits_per_block))
            sent = draw.shared((self._layout, frame), partial(self._transmitter.frame_blocks, bits))
            if feedback.precoder is not None:
                channels = channels @ feedback.precoder
            noise = draw.noise("blocks", frame, sent[:, 0].size, config.arrays.bs_antennas)
            blocks = np.array(self._propagation.blocks(channels, sent, noise), complex, order="C")
            if isinstance(tracker, BaselineTracker):
                tracker.scene = Scene(phases, channels, partial(self._retrain, draw, truth))
            found = tracker.track(blocks)
        error, received = _block_errors(found.channel, channels)
        return error, np.count_nonzero(found.bits[: len(bits)] != bits) / bits.size, received

    def _steer(self, truth: FrameChannel, feedback: Feedback) -> tuple[Complex, Complex]:
        phases = quantise(self._config, feedback.phases)
        return phases, truth.effective(phases)[1:]

    def _retrain(self, draw: Draw, truth: FrameChannel, block: int) -> Complex:
        noise = draw.noise("retraining", block, self._pilots.shape[1], len(truth.bs_link[0]))
        samples = self._retraining.training(truth, self._pilots, noise, step=block + 1)
        return np.array(samples, complex, order="C")
