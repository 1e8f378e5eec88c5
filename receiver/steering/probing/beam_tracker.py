"""Holds the beam on the paths, and probes around it with changes that cost little gain."""

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet
from receiver.steering.probing.path_fit import PathFit, Switch

# A beam of two states cannot tell a path from its mirror, so both are fitted at first.
_FIRST_SWITCHES = 5
# RMS phase error of a probe, in radians. Its square is the share of the gain that it costs.
_LEAST_PROBE, _FIRST_PROBE, _MOST_PROBE = 0.14, 0.45, 0.5
_SEEN_SHARE = 0.15
_WILDEST_PROBE, _FEWEST_CHANGES = 4.0, 0.01
# As a share of the groups, if each turns right round.
_MOST_CHANGE = 0.15
_TURNS = np.linspace(-np.pi, np.pi, 32, endpoint=False)
# A turn of the whole beam moves W, which harms the block that it falls in.
_MOST_TURN, _TURN_PRICE = 0.1, 0.012
_LOST_SURPRISE, _MOST_SURPRISE, _SURPRISE_MEMORY = 6.0, 8.0, 12


class BeamTracker:
    def __init__(
        self,
        groups: Grouping,
        phase_set: PhaseSet,
        rng: np.random.Generator,
        frequency: Real,
        period: float,
        state: Complex | None = None,
    ) -> None:
        """`state` is a beam on this very path, if the surface holds one already."""
        self._phase_set, self._rng, self._period = phase_set, rng, period
        size = groups.rows, groups.cols
        row, col = np.divmod(np.arange(groups.count), groups.cols)
        beam = np.exp(1j * (row * frequency[0] + col * frequency[1]))
        starts = phase_set.furthest_along(np.outer(np.exp(1j * _TURNS), beam))
        best = starts[np.abs(starts @ beam.conj()).argmax()]
        self.first_state: Complex = best if state is None else state
        self.unprobed = self._last_state = self.first_state
        """The last of `next_state`, without its probe."""
        signs = (1, -1) if len(phase_set.states) == 2 and state is None else (1,)
        self._fits = [PathFit(size, s * frequency, self.first_state, period) for s in signs]
        self._first_guess = self.fit.coefficients()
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

    def expect_direct(self, share: float) -> None:
        """The direct path has about this much of the power on the beam."""
        for fit in self._fits:
            fit.direct_share = 0.1 + 1.5 * share**0.5

    def add(self, switch: Switch) -> None:
        self._switches += 1
        is_early = self._switches <= _FIRST_SWITCHES
        for fit in self._fits:
            fit.add(switch, iterations=1 + is_early)
        self._fits.sort(key=lambda fit: fit.cost)
        if not is_early:
            del self._fits[1:]
            surprise = np.clip(self.fit.surprise, -_MOST_SURPRISE, _MOST_SURPRISE)
            self._surprise += (surprise - self._surprise) / _SURPRISE_MEMORY
        self._noise += (switch.variances[0] - self._noise) / min(self._switches, _SURPRISE_MEMORY)

    def next_state(self, seconds: float, last: Complex | None = None) -> Complex:
        """(groups,) for a pattern that will be in force around then, after `last` or its own."""
        fit, rng = self.fit, self._rng
        self._last_state = self._last_state if last is None else last
        if self._switches < _FIRST_SWITCHES:
            # Turning the beam to and fro shows which of the two mirrors is the path.
            r, turn = self._first_guess, _MOST_TURN * rng.choice([-1, 1])
        else:
            r = fit.coefficients(seconds - fit.seconds)
            turn = self._best_turn(r)
        smooth = np.hstack([fit.places / np.maximum(fit.places.std(axis=0), 0.5), fit.bends])
        dither = 0.45 * rng.standard_normal(len(r)) + smooth @ (
            rng.choice([-1, 1], 4) * [0.4, 0.5, 0.15, 0.25]
        )
        wanted = r.conj() * np.exp(1j * turn)
        self.unprobed = self._phase_set.furthest_along(wanted)
        size = self._probe_size(r)
        self._last_state = probed_state(self._phase_set, wanted, dither, size, self._last_state)
        return np.array(self._last_state)

    def _best_turn(self, r: Complex) -> float:
        """Towards the common phase that suits the direct path and the surface's states."""
        direct = 1 - self.fit.coefficients() @ self.fit.state
        states = self._phase_set.furthest_along(np.outer(np.exp(1j * _TURNS), r.conj()))
        merits = np.log(np.abs(direct + states @ r) + 1e-30) - _TURN_PRICE * np.abs(_TURNS) ** 0.25
        return float(np.clip(_TURNS[merits.argmax()], -_MOST_TURN, _MOST_TURN))

    def _probe_size(self, r: Complex) -> float:
        """Larger at first, after surprises, in noise, and where a direct path hides the cost."""
        if self._switches < _FIRST_SWITCHES:
            return _FIRST_PROBE
        share = min(float(np.abs(r @ self.fit.state)), 1.0) + 1e-3
        # The step in the size of W has a variance of about p³·‖r‖², for a probe of size p.
        to_be_seen = (_SEEN_SHARE * self._noise / (np.vdot(r, r).real + 1e-30)) ** (1 / 3)
        size = _LEAST_PROBE * np.sqrt(max(self._surprise, 1) / share)
        return float(min(max(size, to_be_seen), _MOST_PROBE))


def probed_state(
    phase_set: PhaseSet, wanted: Complex, dither: Real, size: float, last: Complex
) -> Complex:
    """The state for `wanted` with its phases off by size·dither, as near as one switch may go.

    A wrong fit then costs little before it is put right, and the payload is spared.
    """
    # A beam such as the mirror's has no element near the border between two states.
    while True:
        probed, size = wanted * np.exp(1j * size * dither), 1.2 * size
        state = phase_set.furthest_along(probed)
        if size > _WILDEST_PROBE or np.count_nonzero(state != last) > len(last) * _FEWEST_CHANGES:
            break
    change = state - last
    order = np.argsort(-(change * probed.conj()).real)
    beyond = order[np.cumsum(np.abs(change[order]) ** 2) > 4 * _MOST_CHANGE * len(state) + 4]
    state[beyond] = last[beyond]
    return state
