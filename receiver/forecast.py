"""What the channel will be like over a frame's blocks, and the feedback that suits it."""

from itertools import combinations

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.constellation import axis_levels
from irs_link.grouping import Grouping
from irs_link.phase_set import PhaseSet
from receiver.kernels.aging import aged_parts, channel_prior
from receiver.kernels.beamforming import choose_feedback
from receiver.kernels.harmonics import atoms_of
from receiver.kernels.linalg import peak
from receiver.path_fit import NO_PATTERNS
from receiver.results import Estimate, Paths

# The paths never explain everything, so the present channel always has a say.
_LEAST_PRESENT_WEIGHT = 0.3
_UNSTRUCTURED_FLOOR = 1e-3


class Forecaster:
    """Weighs the present channel against the paths at their mean power, by how far β will age."""

    def __init__(self, config: LinkConfig) -> None:
        self._config = config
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

    def start_frame(self, estimate: Estimate, correlation: float) -> Feedback:
        """The feedback for this estimate, given |ρ| from block to block."""
        cascaded = self._groups.sum_over_groups(estimate.cascaded)
        self._scale = peak(cascaded) or 1.0
        present, paths, weight = cascaded * (1 / self._scale), estimate.paths, 1.0
        self._present = self._prior_parts = parts = present[None]
        self._floor = _UNSTRUCTURED_FLOOR
        if paths is not None:
            memory, blocks = correlation**2, self._config.frame.blocks
            mean_memory = memory * (1 - memory**blocks) / (1 - memory) / blocks
            weight = max(mean_memory, _LEAST_PRESENT_WEIGHT)
            atoms = atoms_of(paths.frequencies, self._sizes, NO_PATTERNS)
            gains, rms_gains = paths.gains / self._scale, paths.rms_gains / self._scale
            parts = aged_parts(present.ravel(), weight, paths.frequencies, gains, rms_gains, atoms)
            parts = parts.reshape(-1, *present.shape)
            # Tracking suffers more from a wrong grouping than from none, so each path varies alone.
            amplitudes = np.hypot(np.abs(gains), rms_gains) * 0.5**0.5
            self._prior_parts = (amplitudes[:, None] * atoms).reshape(-1, *present.shape)
            self._floor = self._doubt(estimate, paths, present)
        if estimate.direct is not None:
            parts = self._add_direct(estimate.direct / self._scale, parts, weight)
        start, free = self._of_groups(estimate.feedback), self._groups.count
        phases, precoder = choose_feedback(
            parts, start, free, self._phase_set.states, self._differences, self._axes, self._levels
        )
        phases = (
            phases[:free] if self._phase_set.continuous else self._phase_set.nearest(phases[:free])
        )
        return Feedback(self._groups.copy_to_elements(phases), precoder if self._levels else None)

    def _add_direct(self, direct: Complex, parts: Complex, weight: float) -> Complex:
        """Make the direct path one more element, and a part of its own. Returns the new `parts`."""

        def widened(parts: Complex, in_first: float, in_own: float) -> Complex:
            wide = np.pad(parts, ((0, 1), (0, 0), (0, 0), (0, 1)))
            wide[0, ..., -1], wide[-1, ..., -1] = in_first * direct, in_own * direct
            return wide

        self._present = widened(self._present, 1, 0)[:1]
        self._prior_parts = widened(self._prior_parts, 0, 1)
        self._floor = max(self._floor, _UNSTRUCTURED_FLOOR)
        return widened(parts, weight**0.5, (1 - weight) ** 0.5)

    def _of_groups(self, feedback: Feedback) -> Complex:
        """One phase for each column of the parts."""
        phases = np.ones(self._present.shape[-1], complex)
        phases[: self._groups.count] = (
            self._groups.sum_over_groups(feedback.phases) / self._groups.size
        )
        return phases

    def _doubt(self, estimate: Estimate, paths: Paths, present: Complex) -> float:
        """The share of the channel that the paths miss, or that noise has put into them."""
        noise = (estimate.noise_variance or 0.0) / self._scale / self._scale
        error = len(paths.gains) * noise / self._config.training_symbols
        return min(paths.unmodelled + error / float(np.vdot(present, present).real + 1e-300), 1.0)

    def prior(self, feedback: Feedback) -> tuple[Complex, Complex, Real, Complex]:
        """Under this feedback: the tracker's bases U and V, and in them W's variances and value."""
        precoder = self._identity if feedback.precoder is None else feedback.precoder
        receive, transmit, spread, mean = channel_prior(
            self._present, self._prior_parts, self._of_groups(feedback), precoder, self._floor
        )
        return receive, transmit, spread * (self._scale * self._scale), mean * self._scale
