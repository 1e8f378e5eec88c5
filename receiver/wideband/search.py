"""Searches for the one state of the surface that gives a band its greatest sum rate."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.linalg import peak
from receiver.results import Estimate
from receiver.wideband.ascent import ascend_band
from receiver.wideband.parts import band_of, dominant_over_band, in_parts

_PARTS_A_BAND = 3
_ANY_PHASE = np.zeros(0, complex)
# Common turns before rounding. An odd number, so that no two round alike on 2^bits states.
_TURNS = np.exp(2j * np.pi * np.arange(5) / 5)


class StateSearch:
    """For one estimate. Channels and noises are in `unit`s, and states are by group."""

    def __init__(self, config: LinkConfig, estimate: Estimate) -> None:
        groups, self._phase_set = Grouping.of(config.irs), PhaseSet.of(config.irs)
        band = in_parts(band_of(estimate), _PARTS_A_BAND * config.precoder_shape[0])
        cascaded = groups.sum_over_groups(band.cascaded)
        direct = np.zeros(cascaded.shape[:3], complex) if band.direct is None else band.direct
        self.unit = max(peak(cascaded) * groups.count, peak(direct)) or 1.0
        self._parts = np.ascontiguousarray(np.moveaxis(cascaded, -1, 0) / self.unit, complex)
        self._direct = np.ascontiguousarray(direct / self.unit, complex)
        self._s_opt = groups.sum_over_groups(dominant_over_band(groups, band).phases) / groups.size
        self.size = len(direct)
        """J, the parts of the band."""
        self.power = float(np.mean(np.abs(self._under(self._s_opt)) ** 2)) or 1.0
        """Of an entry of W, under s_opt."""

    def free_phases(self, noise: float) -> Complex:
        """The best continuous phases. The search is local, so it has several starts."""
        chirp = np.exp(1j * np.arange(len(self._parts)) ** 2)
        starts = np.array([self._s_opt, chirp, chirp.conj()])
        return self._best_of(starts, noise, _ANY_PHASE)

    def state_near(self, free: Complex, noise: float, precoders: Complex | None = None) -> Complex:
        """The surface's best state near `free`, under any (J, Q, Q) precoders."""
        phase_set = self._phase_set
        if len(phase_set.states):
            starts = phase_set.nearest(np.vstack([np.outer(_TURNS, free), self._s_opt]))
            return self._best_of(starts, noise, phase_set.states, precoders)
        if precoders is not None:
            free = self._best_of(free[None].copy(), noise, _ANY_PHASE, precoders)
        return phase_set.nearest(free)

    def _under(self, phases: Complex) -> Complex:
        return np.asarray(self._direct + np.tensordot(phases, self._parts, 1))

    def _best_of(
        self, starts: Complex, noise: float, states: Complex, precoders: Complex | None = None
    ) -> Complex:
        parts, direct = self._parts, self._direct
        if precoders is not None:
            parts, direct = parts @ precoders, direct @ precoders
        rates = [ascend_band(parts, direct, noise, states, start) for start in starts]
        best: Complex = starts[np.argmax(rates)]
        return best
