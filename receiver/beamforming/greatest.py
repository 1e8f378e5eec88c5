"""Beamformers that search the surface's own states for the greatest power, or the greatest rate."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.constellation import axis_levels
from irs_link.phy.pilots import pilot_matrix
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.beamforming.ascent import FOR_POWER, ascend
from receiver.beamforming.interface import Beamformer
from receiver.beamforming.rate import water_filling
from receiver.estimation.dominant import dominant_feedback
from receiver.linalg import peak
from receiver.results import Estimate

_ANY_PHASE = np.zeros(0, complex)
# Common turns before rounding. An odd number, so that no two round alike on 2^bits states.
_TURNS = np.exp(2j * np.pi * np.arange(9) / 9)
_PRECODER_ROUNDS = 2
# Keeps determinants finite. Beyond these, the best choice no longer changes.
_SNR_LIMITS = 1e-8, 1e8


class MaxPowerBeamformer(Beamformer):
    """The state with the greatest ‖W‖², and no precoder. The search is local."""

    def __init__(self, config: LinkConfig) -> None:
        self._groups, self._phase_set = Grouping.of(config.irs), PhaseSet.of(config.irs)
        # A second start, which favours no direction.
        self._chirp = np.exp(1j * np.arange(self._groups.count) ** 2)

    def choose(self, estimate: Estimate) -> Feedback:
        parts, direct, s_opt, _ = self._scaled(estimate)
        free = self._best_of([s_opt, self._chirp], parts, direct, FOR_POWER, _ANY_PHASE)
        state = self._on_states(free, s_opt, parts, direct, FOR_POWER)
        return Feedback(self._groups.copy_to_elements(state))

    def phases_for_rate(self, estimate: Estimate, snr: float) -> Complex:
        """(groups,): the state with the greatest rate, at an `snr` in the unit of `_scaled`."""
        parts, direct, s_opt, _ = self._scaled(estimate)
        free = self._best_of([s_opt, self._chirp], parts, direct, snr, _ANY_PHASE)
        return self._on_states(free, s_opt, parts, direct, snr)

    def _scaled(self, estimate: Estimate) -> tuple[Complex, Complex, Complex, float]:
        """The (G, M, Q) groups and the direct path in a common unit, s_opt, and that unit."""
        cascaded = self._groups.sum_over_groups(estimate.cascaded)
        direct = np.zeros(cascaded.shape[:2], complex)
        if estimate.direct is not None:
            direct += estimate.direct
        unit = max(peak(cascaded) * self._groups.count, peak(direct[None])) or 1.0
        cascaded, direct = cascaded / unit, direct / unit
        each = Grouping(self._groups.rows, self._groups.cols)
        s_opt = dominant_feedback(each, cascaded, None if estimate.direct is None else direct)
        return np.ascontiguousarray(cascaded.transpose(2, 0, 1)), direct, s_opt.phases, unit

    def _on_states(
        self, free: Complex, s_opt: Complex, parts: Complex, direct: Complex, snr: float
    ) -> Complex:
        """From the best continuous phases. It never does worse than rounding those, or s_opt."""
        phase_set = self._phase_set
        if not len(phase_set.states):
            return phase_set.nearest(free)
        starts = phase_set.nearest(np.vstack([np.outer(_TURNS, free), s_opt]))
        return self._best_of(list(starts), parts, direct, snr, phase_set.states)

    @staticmethod
    def _best_of(
        starts: list[Complex], parts: Complex, direct: Complex, snr: float, states: Complex
    ) -> Complex:
        found = np.array(starts)
        best: Complex = found[np.argmax([ascend(parts, direct, snr, states, s) for s in found])]
        return best


class MaxRateBeamformer(MaxPowerBeamformer):
    """The state with the greatest rate, in turn with a water-filling precoder if that is allowed.

    The noise is what the pilots of the latest blocks showed, or else the estimator's. Until there
    is either, this is the greatest power.
    """

    hears_blocks = True

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        streams = config.arrays.ue_antennas
        pilots = pilot_matrix(streams, config.frame.pilot_symbols)
        self._unexplained = np.eye(pilots.shape[1]) - np.linalg.pinv(pilots) @ pilots
        self._spare_pilots = pilots.shape[1] - streams
        self._precodes = config.receiver.precoding and streams > 1
        self._mixer = _stream_mixer(config.modulation, streams)
        self.reset()

    def reset(self) -> None:
        self._noise: float | None = None
        self.steers_early = not self._spare_pilots

    def hear(self, blocks: Complex) -> None:
        if self._spare_pilots:
            with np.errstate(all="ignore"):
                left = np.abs(blocks[..., : len(self._unexplained)] @ self._unexplained) ** 2
                noises = left.mean(axis=1).sum(axis=1) / self._spare_pilots
            if len(usable := noises[np.isfinite(noises) & (noises > 0)]):
                self._noise, self.steers_early = float(np.median(usable)), True

    def choose(self, estimate: Estimate) -> Feedback:
        noise = estimate.noise_variance if self._noise is None else self._noise
        if noise is None:
            return super().choose(estimate)
        parts, direct, s_opt, unit = self._scaled(estimate)
        snr = 1 / float(np.clip(noise / unit / unit, *_SNR_LIMITS))
        free = self._best_of([s_opt, self._chirp], parts, direct, snr, _ANY_PHASE)

        def filled(phases: Complex) -> Complex:
            return water_filling(direct + np.tensordot(phases, parts, 1), 1 / snr)

        precoded = parts, direct
        for _ in range(_PRECODER_ROUNDS * self._precodes):
            precoder = filled(free)
            precoded = parts @ precoder, direct @ precoder
            ascend(*precoded, snr, _ANY_PHASE, free)
        state = self._on_states(free, s_opt, *precoded, snr)
        mixed = filled(state) @ self._mixer if self._precodes else None
        return Feedback(self._groups.copy_to_elements(state), mixed)


def _stream_mixer(modulation: str, streams: int) -> Complex:
    """A unitary matrix, so it costs no rate, whose first row adds the streams up to a larger QAM.

    The link always sends Q streams. Without this, a mode left dry would take one of them with it.
    """
    order = np.arange(streams)
    if modulation == "bpsk":
        weights = 1j ** (order % 2) / 2.0 ** (order // 2)
    else:
        weights = float(len(axis_levels(modulation))) ** -order + 0j
    return np.array(np.linalg.qr(weights[:, None], mode="complete")[0].T, complex)
