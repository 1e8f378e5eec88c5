"""Carries samples through a room, whose channel moves within a block and spreads in time."""

import logging
import math
import sys
from collections.abc import Sequence

import numpy as np

from irs_lab.channel.interface import FrameTruth
from irs_lab.channel.noise import FreshNoise
from irs_lab.channel.noisy_channel import NoisyChannel
from irs_lab.channel.room.budget import LinkBudget
from irs_lab.channel.room.convolve import convolve
from irs_lab.channel.room.scene import RoomScene
from irs_lab.geometry import channel_seeds
from irs_link import ConfigError, LinkConfig
from irs_link.arrays import Complex, Integers, Real, complex_array, mean_energy, sample_array
from irs_link.phy.ofdm.grid import Grid

# The geometry is exact at knots this many radians of Doppler apart, and linear between: −58 dB off.
_KNOT_RADIANS = 0.1
_LONGEST_KNOT_SAMPLES = 1 << 40
# A fractional delay needs samples from both sides, so the output is this many samples late.
_LATENCY = 3
_MOST_TAPS = 512
_VALUES_AT_ONCE = 1 << 20
_scales_read: set[float] = set()


class RoomChannel(NoisyChannel):
    """Samples come out at the other models' level, and the noise follows the link budget.

    Plain symbols have no pulses to delay, so for them the echoes only add their phases.
    """

    def __init__(self, config: LinkConfig, seed: int | Sequence[int] | None = None) -> None:
        super().__init__(config)
        scene_rng, noise_rng, _ = map(np.random.default_rng, channel_seeds(config, seed))
        self.scene = scene = RoomScene(config, scene_rng)
        self.budget = LinkBudget.of(config, scene)
        self.snr_db, self._elements = self.budget.snr_db, config.elements
        self._scale = math.sqrt(config.elements) * 10 ** (-self.budget.surface_gain_db / 20)
        self.path_gain = 1 / self._scale
        self.sample_rate = self.budget.bandwidth_hz * self._timeline.step
        radians = 2 * math.pi * config.room.speed_m_s / scene.wavelength / self.sample_rate
        self._knot = int(np.clip(_KNOT_RADIANS / (radians + 1e-300), 1, _LONGEST_KNOT_SAMPLES))
        delays = (
            scene.bs_echoes.delays[:, None] + scene.ue_echoes.delays,
            scene.direct_echoes.delays,
        )
        self._flat = self._filters = tuple(np.ones((*each.shape, 1)) for each in delays)
        if self._timeline.layout.waveform.has_carrier and any(each.any() for each in delays):
            self._filters = _delay_filters([each * self.sample_rate for each in delays])
        self._trained_at = 0.0
        self._of_truth = self._at(Grid(config).frequencies) if config.ofdm else None
        antennas, lags = config.arrays.bs_antennas, self._filters[0].shape[-1]
        self._noise = FreshNoise(noise_rng, antennas)
        self._tail = np.zeros((lags - 1, antennas), np.complex64)
        by_antenna = max(config.elements, lags * antennas, len(scene.bs_paths) * antennas)
        self._knots_at_once = max(_VALUES_AT_ONCE // (by_antenna * config.arrays.ue_antennas), 2)

    def describe(self) -> str:
        return str(self.budget)

    def carry(self, sent: Complex, phases: Complex) -> Complex:
        sent = sample_array(sent, self.design.streams, "sent")
        state, parts = complex_array(phases, (self._elements,), "phases")[None], [self._tail[:0]]
        for start in range(0, len(sent), longest := self._knot * self._knots_at_once):
            part = sent[start : start + longest]
            parts.append(self._pass(part, state, np.array([0, len(part)]), self.noise_variance))
        return np.concatenate(parts)

    def truth(self, path_loss: bool | None = None) -> tuple[Complex, Complex | None]:
        """R and the direct path at the carrier.

        Args:
            path_loss: True gives the gains between the antennas, which can be compared between
                positions. False gives the level of the samples, which is the same in every room.
                So does None, but it warns once if rooms of different path loss are read that way.
        """
        return self._at_level(self._truth_at(self.position), path_loss)

    def responses(
        self, frequencies: Real, path_loss: bool | None = None
    ) -> tuple[Complex, Complex | None]:
        return self._at_level(self._responses_at(self.position, frequencies), path_loss)

    def _at_level(
        self, links: tuple[Complex, Complex | None], path_loss: bool | None
    ) -> tuple[Complex, Complex | None]:
        # The emulator and the studies ask as they would any channel, and want the samples' level.
        caller = sys._getframe(2).f_globals.get("__name__", "")
        if path_loss is None and not caller.startswith("irs_lab."):
            _warn_of_mixed_scales(self._scale)
        if not path_loss:
            return links
        return links[0] / self._scale, None if links[1] is None else links[1] / self._scale

    def _responses_at(self, sample: float, frequencies: Real) -> tuple[Complex, Complex | None]:
        scene, (pairs, of_direct) = self.scene, self._at(frequencies)
        sight, scatterers, direct = scene.user_paths(np.array([sample / self.sample_rate]))
        ue_paths = np.concatenate([sight, scene.ue_scattered[..., None] * scatterers[0][:, None]])
        cascaded = np.einsum("aef,amn,enq->fmqn", pairs, scene.bs_paths, ue_paths, optimize=True)
        return self._scale * cascaded, self._scale * np.tensordot(of_direct, direct[0], (0, 0))

    def _at(self, frequencies: Real) -> tuple[Complex, ...]:
        """In the place of the filters: what each does at these shares of the symbol rate."""
        lags = self._filters[0].shape[-1]
        delays = (np.arange(lags) - _LATENCY * (lags > 1)) / self._timeline.step
        turns = np.exp(-2j * np.pi * np.outer(delays, frequencies))
        return tuple(each @ turns for each in self._filters)

    def carry_training(self, sent: Complex, edges: Integers) -> Complex:
        sent = self._checked_training(sent, edges)
        slots, self._trained_at = self.design.slot_patterns, self.position + len(sent) / 2
        together = len(slots) * (len(sent) // self._knot + 2) <= self._knots_at_once
        if not together or len(slots) * self.scene.bs_paths.size > _VALUES_AT_ONCE:
            # The slots are so long, or so large, that one call for each costs nothing more.
            usual, self.snr_db = (
                self.snr_db,
                self.snr_db if self.training_snr_db is None else self.training_snr_db,
            )
            samples, self.snr_db = super().carry_training(sent, edges), usual
            return samples
        self._trained_on = self._truth_at(self._trained_at)[0]
        return self._pass(
            sent, self.design.element_states(slots), edges, self.training_noise_variance
        )

    def carry_blocks(
        self, sent: Complex, phases: Complex, middles: Integers
    ) -> tuple[Complex, FrameTruth | None]:
        phases = complex_array(phases, (self._elements,), "phases")
        moments, cascaded, self._trained_on = self.position + middles, self._trained_on, None
        filters = self._of_truth or self._flat
        reflected, direct = self._path_taps(phases[None], moments, filters)
        channels = self._scale * (reflected[0] + direct)
        channels = channels if self._of_truth else channels[:, 0]
        moment = moments[0] if cascaded is None else self._trained_at
        if cascaded is None:
            cascaded = self._truth_at(moments[0])[0]
        truth = FrameTruth(cascaded, channels, in_block=lambda k: self._truth_at(moments[k]))
        truth.direct_energy = self._scale**2 * mean_energy(direct)
        truth.over_band = lambda k, frequencies: self._responses_at(moments[k], frequencies)
        truth.cascaded_over_band = lambda frequencies: self._responses_at(moment, frequencies)[0]
        return self.carry(sent, phases), truth

    def _truth_at(self, sample: float) -> tuple[Complex, Complex | None]:
        """At the carrier itself, where the echoes simply add."""
        scene = self.scene
        sight, scatterers, direct = scene.user_paths(np.array([sample / self.sample_rate]))
        ue_link = sight[0] + scene.ue_scattered.T @ scatterers[0]
        cascaded = scene.bs_paths.sum(axis=0)[:, None] * ue_link.T
        return self._scale * cascaded, self._scale * direct[0].sum(axis=0)

    def _taps(self, states: Complex, samples: Real, filters: tuple[Real, ...]) -> Complex:
        """(S, T, L, M, Q) under (S, N) states, at T moments."""
        reflected, direct = self._path_taps(states, samples, filters)
        return np.array(self._scale * (reflected + direct))

    def _path_taps(
        self, states: Complex, samples: Real, filters: tuple[Real, ...]
    ) -> tuple[Complex, Complex]:
        """Before scaling: those through the surface, and the direct path's (T, L, M, Q)."""
        scene, (pairs, direct_filters) = self.scene, filters
        sight, scatterers, direct = scene.user_paths(samples / self.sample_rate)
        steered = scene.bs_paths * states[:, None, None]  # (S, paths, M, N)
        seen = np.tensordot(steered, sight, (3, 1))  # (S, paths, M, T, Q)
        taps = np.tensordot(pairs[:, 0], seen, (0, 1)).transpose(1, 3, 0, 2, 4)
        echoed = np.einsum("same,ael->slme", steered @ scene.ue_scattered.T, pairs[:, 1:])
        taps = taps + np.tensordot(echoed, scatterers, (3, 1)).transpose(0, 3, 1, 2, 4)
        return taps, np.tensordot(direct_filters, direct, (0, 1)).swapaxes(0, 1)

    def _pass(self, sent: Complex, states: Complex, edges: Integers, variance: float) -> Complex:
        count, (first, into_knot) = len(sent), divmod(self.position, self._knot)
        knots = (first + np.arange((into_knot + count - 1) // self._knot + 2)) * float(self._knot)
        taps = np.ascontiguousarray(self._taps(states, knots, self._filters), np.complex64)
        out = np.zeros((count + len(self._tail), self._tail.shape[1]), np.complex64)
        out[: len(self._tail)] = self._tail
        convolve(sent, taps, edges, into_knot, self._knot, out)
        noise, self._tail = self._noise.take(self.position, count), out[count:]
        self.position += count
        received: Complex = out[:count] + noise * np.float32(self.deviations(variance)[0])
        return received


def _warn_of_mixed_scales(scale: float) -> None:
    if len(_scales_read) < 2:
        _scales_read.add(scale)
        if len(_scales_read) == 2:
            logging.getLogger(__name__).warning(
                "each room scales its truth to the same level, so the path loss between these "
                "rooms is left out; pass path_loss=True to keep it, or path_loss=False to agree"
            )


def _delay_filters(delays: list[Real]) -> tuple[Real, ...]:
    """(..., L) windowed sinc filters for delays in samples."""
    length = 2 * _LATENCY + 2 + math.floor(max(each.max() for each in delays))
    if length > _MOST_TAPS:
        raise ConfigError(
            f"the last echo is {length:,} samples late, and the limit is {_MOST_TAPS}: "
            "lower room.delay_spread_ns, or raise room.echo_db"
        )
    times = (np.arange(length) - _LATENCY - each[..., None] for each in delays)
    return tuple(
        np.sinc(t) * np.cos(np.pi / 2 * (t / (_LATENCY + 1)).clip(-1, 1)) ** 2 for t in times
    )
