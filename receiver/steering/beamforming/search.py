"""Searches for the one state of the surface that gives a band its greatest power or rate."""

import numpy as np

from irs_link.arrays import Complex
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.estimation.band.parts import band_of, in_parts
from receiver.estimation.dominant import dominant_feedback
from receiver.linalg import peak
from receiver.results import Estimate
from receiver.steering.beamforming.ascent import ascend

_ANY_PHASE = np.zeros(0, complex)
# Common phases before rounding. An odd number, so that no two round alike on 2^bits states.
_ROTATIONS = np.exp(2j * np.pi * np.arange(9) / 9)


class StateSearch:
    """For one estimate, in up to `most_parts`. Channels are in `unit`s, and states are by group.

    The search is local, so each has several starts.
    """

    def __init__(
        self, groups: Grouping, phase_set: PhaseSet, estimate: Estimate, most_parts: int
    ) -> None:
        estimate.require_shape((*np.shape(estimate.cascaded)[:2], groups.count * groups.size))
        band, self._phase_set = in_parts(band_of(estimate), most_parts), phase_set
        cascaded = groups.sum_over_groups(np.ascontiguousarray(band.cascaded, complex))
        direct = np.zeros(cascaded.shape[:3], complex) + (0 if band.direct is None else band.direct)
        self.unit = max(peak(np.concatenate(cascaded)) * groups.count, peak(direct)) or 1.0
        cascaded, direct = cascaded / self.unit, direct / self.unit
        self._s_opt = dominant_feedback(
            Grouping(groups.rows, groups.cols),
            np.concatenate(cascaded),
            None if band.direct is None else np.concatenate(direct),
        ).phases
        self._plain = self._precoded = np.ascontiguousarray(np.moveaxis(cascaded, -1, 0)), direct
        self.parts = len(direct)

    def free_phases(self, snr: float) -> Complex:
        """The best continuous phases, from s_opt and from a chirp, which favours no direction."""
        chirp = np.exp(1j * np.arange(len(self._s_opt)) ** 2)
        return self._best_of(np.array([self._s_opt, chirp]), snr, _ANY_PHASE)

    def under_precoders(self, precoders: Complex, free: Complex, snr: float) -> Complex:
        """From here on, take W times these (parts, Q, Q). Returns `free`, improved for that."""
        self._precoded = self._plain[0] @ precoders, self._plain[1] @ precoders
        return self._best_of(np.array([free]), snr, _ANY_PHASE)

    def state_near(self, free: Complex, snr: float) -> Complex:
        """Among the surface's own. It never does worse than rounding `free`, or s_opt."""
        phase_set = self._phase_set
        if not len(phase_set.states):
            return phase_set.nearest(free)
        starts = phase_set.nearest(np.vstack([np.outer(_ROTATIONS, free), self._s_opt]))
        return self._best_of(starts, snr, phase_set.states)

    def _best_of(self, starts: Complex, snr: float, states: Complex) -> Complex:
        merits = [ascend(*self._precoded, snr, states, start) for start in starts]
        best: Complex = starts[np.argmax(merits)]
        return best
