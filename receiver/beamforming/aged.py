"""What the channel will be like over a frame's blocks, and the feedback that suits it."""

from itertools import combinations

import msgspec
import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.constellation import axis_levels
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.beamforming.chernoff import choose_feedback
from receiver.estimation.parts import channel_prior, forecast
from receiver.results import Estimate, Paths

# The paths never explain everything, so the present channel always has a say.
_LEAST_PRESENT_WEIGHT = 0.3
_UNSTRUCTURED_FLOOR = 1e-3
_NO_PATHS = Paths(np.zeros((0, 4)), np.zeros(0, complex), np.zeros(0), _UNSTRUCTURED_FLOOR, False)
_NO_DIRECT_PATH = np.zeros((0, 0), complex)


class Outlook(msgspec.Struct):
    """A frame's channel, as (·, M, Q, groups) parts that are multiples of `unit`."""

    present: Complex
    parts: Complex
    unit: float
    floor: float
    """The share of the channel that the paths miss, or that noise has put into them."""


class Forecaster:
    """Weighs the present channel against the paths at their mean power, by how far β will age."""

    def __init__(self, config: LinkConfig) -> None:
        self._blocks, self._training_symbols = config.frame.blocks, config.training_symbols
        antennas, streams = config.arrays.bs_antennas, config.arrays.ue_antennas
        self._groups, self._phase_set = Grouping.of(config.irs), PhaseSet.of(config.irs)
        self._sizes = np.array([antennas, streams, self._groups.rows, self._groups.cols])
        self._axes = 1 if config.frame.modulation == "bpsk" else 2
        self._identity = np.eye(streams, dtype=complex)
        precoding = config.receiver.precoding and streams > 1
        self._levels = len(axis_levels(config.frame.modulation)) if precoding else 0
        self._differences = self._identity if precoding else self._likely_errors()

    def _likely_errors(self) -> Complex:
        """One stream wrong, or two at once in any of the ways that can cancel at the receiver."""
        turns = (1, -1) if self._axes == 1 else (1, -1, 1j, -1j)
        pairs = [a + turn * b for a, b in combinations(self._identity, 2) for turn in turns]
        return np.array([*self._identity, *pairs])

    def steer(self, estimate: Estimate, correlation: float) -> tuple[Feedback, Outlook]:
        """The feedback for this estimate, and what to expect, given |ρ| from block to block."""
        paths, weight, groups = estimate.paths or _NO_PATHS, 1.0, self._groups
        if estimate.paths is not None:
            memory = correlation**2
            mean_memory = memory * (1 - memory**self._blocks) / (1 - memory) / self._blocks
            weight = max(mean_memory, _LEAST_PRESENT_WEIGHT)
        cascaded = groups.sum_over_groups(estimate.cascaded)
        direct = _NO_DIRECT_PATH if estimate.direct is None else estimate.direct
        present, parts, prior_parts, unit, energy = forecast(
            cascaded, direct, weight, paths.frequencies, paths.gains, paths.rms_gains, self._sizes
        )
        noise = (estimate.noise_variance or 0.0) / unit / unit / self._training_symbols
        floor = min(paths.unmodelled + len(paths.gains) * noise / (energy + 1e-300), 1.0)
        if estimate.direct is not None:
            floor = max(floor, _UNSTRUCTURED_FLOOR)

        outlook, phase_set = Outlook(present, prior_parts, unit, floor), self._phase_set
        phases, precoder = choose_feedback(
            parts,
            self._of_groups(estimate.feedback, outlook).copy(),
            groups.count,
            phase_set.states,
            self._differences,
            self._axes,
            self._levels,
        )
        phases = phases[: groups.count]
        phases = phases if phase_set.continuous else phase_set.nearest(phases)
        feedback = Feedback(groups.copy_to_elements(phases), precoder if self._levels else None)
        return feedback, outlook

    def prior(self, outlook: Outlook, feedback: Feedback) -> tuple[Complex, Complex, Real, Complex]:
        """Under this feedback: the tracker's bases U and V, and in them W's variances and value."""
        precoder = self._identity if feedback.precoder is None else feedback.precoder
        phases = self._of_groups(feedback, outlook)
        return channel_prior(
            outlook.present, outlook.parts, phases, precoder, outlook.floor, outlook.unit
        )

    def _of_groups(self, feedback: Feedback, outlook: Outlook) -> Complex:
        """One phase for each column of the parts."""
        groups, phases = self._groups, feedback.phases
        if groups.size > 1:
            phases = groups.sum_over_groups(phases) / groups.size
        return phases if outlook.present.shape[-1] == groups.count else np.append(phases, 1)
