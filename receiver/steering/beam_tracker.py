"""Holds the beam on the paths, and probes around it with changes that cost little gain."""

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.steering.path_fit import PathFit, Switch

# A beam of two states cannot tell a path from its mirror, so both are fitted at first.
_FIRST_SWITCHES = 8
# RMS phase error of a probe, in radians. Its square is the share of the gain that it costs.
_LEAST_PROBE, _FIRST_PROBE, _MOST_PROBE = 0.17, 0.3, 0.5
_TURNS = np.linspace(-np.pi, np.pi, 32, endpoint=False)
# A turn of the whole beam moves W, which harms the block that it falls in.
_MOST_TURN, _TURN_PRICE = 0.25, 0.015
_LOST_SURPRISE, _MOST_SURPRISE, _SURPRISE_MEMORY = 3.0, 8.0, 10


class BeamTracker:
    def __init__(
        self,
        groups: Grouping,
        phase_set: PhaseSet,
        rng: np.random.Generator,
        frequency: Real,
        period: float,
    ) -> None:
        self._phase_set, self._rng, self._period = phase_set, rng, period
        size = groups.rows, groups.cols
        row, col = np.divmod(np.arange(groups.count), groups.cols)
        beam = np.exp(1j * (row * frequency[0] + col * frequency[1]))
        starts = phase_set.furthest_along(np.outer(np.exp(1j * _TURNS), beam))
        self.first_state: Complex = starts[np.abs(starts @ beam.conj()).argmax()]
        self.unprobed = self.first_state
        """The last of `next_state`, without its probe."""
        signs = (1, -1) if len(phase_set.states) == 2 else (1,)
        self._fits = [PathFit(size, s * frequency, self.first_state, period) for s in signs]
        self._switches, self._surprise, self._noise = 0, 0.5, 0.0

    @property
    def fit(self) -> PathFit:
        return self._fits[0]

    @property
    def has_settled(self) -> bool:
        return self._switches > _FIRST_SWITCHES

    @property
    def is_lost(self) -> bool:
        """Whether the switches have for a while shown more than the paths can explain."""
        return self._surprise > _LOST_SURPRISE

    def add(self, switch: Switch) -> None:
        self._switches += 1
        is_early = self._switches <= _FIRST_SWITCHES
        surprises = [fit.add(switch, iterations=1 + is_early) for fit in self._fits]
        self._fits.sort(key=lambda fit: fit.cost)
        if not is_early:
            del self._fits[1:]
            surprise = np.clip(min(surprises), -_MOST_SURPRISE, _MOST_SURPRISE)
            self._surprise += (surprise - self._surprise) / _SURPRISE_MEMORY
        self._noise += (switch.variances[0] - self._noise) / min(self._switches, _SURPRISE_MEMORY)

    def next_state(self, seconds: float) -> Complex:
        """(groups,) for a pattern that will be in force around then."""
        fit, rng = self.fit, self._rng
        r = fit.coefficients(seconds - fit.seconds if self._switches else 0.0)
        direct = 1 - fit.coefficients() @ fit.state
        states = self._phase_set.furthest_along(np.outer(np.exp(1j * _TURNS), r.conj()))
        merits = np.log(np.abs(direct + states @ r) + 1e-30) - _TURN_PRICE * np.abs(_TURNS)
        turn = np.clip(_TURNS[merits.argmax()], -_MOST_TURN, _MOST_TURN)

        smooth = np.hstack([fit.places / np.maximum(fit.places.std(axis=0), 0.5), fit.bends])
        dither = 0.7 * rng.standard_normal(len(r)) + smooth @ (
            rng.choice([-1, 1], 4) * [0.4, 0.5, 0.15, 0.25]
        )
        wanted = r.conj() * np.exp(1j * turn)
        self.unprobed = self._phase_set.furthest_along(wanted)
        return self._phase_set.furthest_along(wanted * np.exp(1j * self._probe_size(r) * dither))

    def _probe_size(self, r: Complex) -> float:
        """Larger at first, after surprises, in noise, and where a direct path hides the cost."""
        if self._switches < _FIRST_SWITCHES:
            return _FIRST_PROBE
        share = min(float(np.abs(r @ self.fit.state)), 1.0) + 1e-3
        # A probe of size p moves about p·N/3 groups, each by twice its coefficient.
        to_be_seen = 3 * self._noise / (np.vdot(r, r).real + 1e-30)
        size = _LEAST_PROBE * np.sqrt(max(self._surprise, 1) / share)
        return float(min(max(size, to_be_seen ** (1 / 2) * 0.25), _MOST_PROBE))
