"""The enhanced beamformer: feedback for the channel as it will be over the frame's blocks."""

from itertools import combinations

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.constellation import axis_levels
from irs_link.surface.phase_set import PhaseSet
from receiver.estimation.parts import PartsLayout, through_surface
from receiver.results import Estimate
from receiver.steering.beamforming.aging import steering_parts
from receiver.steering.beamforming.baselines import DominantBeamformer
from receiver.steering.beamforming.chernoff import choose_feedback, load_beams
from receiver.steering.beamforming.greatest import MaxPowerBeamformer, MaxRateBeamformer

# The paths never explain everything, so the present channel always has a say.
_LEAST_PRESENT_WEIGHT = 0.3
# The paper's λ, for a tracker that learns none.
_USUAL_CORRELATION = 0.75
# From this many levels an axis, stacking costs so much that a second mode is worth lighting.
_DENSE_LEVELS, _DENSE_SNR = 8, 1e4


class AgedBeamformer(DominantBeamformer):
    """Starts from s_opt, and lowers a Chernoff bound on the error rate of the aged channel.

    It weighs the present channel against the paths at their mean power, by how far β will age.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._blocks, streams = config.frame.blocks, config.arrays.ue_antennas
        self._layout, self._phase_set = PartsLayout(config), PhaseSet.of(config.irs)
        self._axes = 1 if config.modulation == "bpsk" else 2
        identity = np.eye(streams, dtype=complex)
        precoding = config.receiver.precoding and streams > 1
        self._levels = len(axis_levels(config.modulation)) if precoding else 0
        self._differences = identity if precoding else self._likely_errors(identity)
        may_spread = self._levels >= _DENSE_LEVELS and config.arrays.bs_antennas > 1
        self._rate_search = MaxPowerBeamformer(config) if may_spread else None

    def choose(self, estimate: Estimate) -> Feedback:
        layout, groups, phase_set = self._layout, self._layout.groups, self._phase_set
        parts = steering_parts(*layout.arrays_of(estimate), self._present_weight(estimate))
        phases, precoder = choose_feedback(
            parts,
            layout.by_column(super().choose(estimate).phases, parts).copy(),
            groups.count,
            phase_set.states,
            self._differences,
            self._axes,
            self._levels,
        )
        if self._rate_search is not None:
            # s_opt lights one mode, and the descent from it then keeps the streams stacked.
            spread = phases.copy()
            spread[: groups.count] = self._rate_search.phases_for_rate(estimate, _DENSE_SNR)
            channels = through_surface(parts, spread)
            loaded = load_beams(channels, self._axes, self._levels)
            stacked = through_surface(parts, phases) @ precoder
            if _weakest_stream(channels @ loaded) > _weakest_stream(stacked):
                phases, precoder = spread, loaded
        phases = phases[: groups.count]
        phases = phases if phase_set.continuous else phase_set.nearest(phases)
        return Feedback(groups.copy_to_elements(phases), precoder if self._levels else None)

    def _present_weight(self, estimate: Estimate) -> float:
        """The mean of |ρ|²ᵏ over the blocks."""
        if estimate.paths is None:
            return 1.0
        memory = (_USUAL_CORRELATION if estimate.correlation is None else estimate.correlation) ** 2
        mean_memory = memory * (1 - memory**self._blocks) / (1 - memory) / self._blocks
        return max(mean_memory, _LEAST_PRESENT_WEIGHT)

    def _likely_errors(self, identity: Complex) -> Complex:
        """One stream wrong, or two at once in any of the ways that can cancel at the receiver."""
        turns = (1, -1) if self._axes == 1 else (1, -1, 1j, -1j)
        pairs = [a + turn * b for a, b in combinations(identity, 2) for turn in turns]
        return np.array([*identity, *pairs])


class BandAgedBeamformer(MaxRateBeamformer):
    """For OFDM: loads the streams onto the modes for one modulation, and seeks the sum rate."""

    def _loading(self, gains: Real, snr: float) -> Complex:
        """The same in all sub-bands, or the transmitter could not interpolate between them."""
        modulation = self._config.modulation
        # Errors come from the faded sub-bands, which a harmonic mean heeds.
        typical = 1 / np.mean(1 / (gains + 1e-9 * gains.max() + 1e-100), axis=0)
        modes = np.diag(np.sqrt(typical / typical[0]) + 0j)[None, : self._config.arrays.bs_antennas]
        return load_beams(modes, 1 if modulation == "bpsk" else 2, len(axis_levels(modulation)))


def _weakest_stream(channels: Complex) -> float:
    """Its mean received power over (J, M, Q) parts, which sets the spacing of the points."""
    return float(np.sum(np.abs(channels) ** 2, axis=(0, 1)).min())
