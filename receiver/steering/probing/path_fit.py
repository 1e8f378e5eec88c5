"""A few moving paths, fitted to the steps that W took at the latest switches.

The channel is seen along the present W, so element n has one coefficient r[n], and the unit is
that in which W is 1 now. A switch from s to s′ at the age τ then has the ratio

    z = r(τ)ᵀ·(s′ − s) / (1 + r(τ)ᵀ·s − r(0)ᵀ·s_now).

No phase is carried from one switch to the next, and the direct path drops out. r is a sum of plane
waves with one curvature, for the near field, and one tilt over time, for the user's motion.
"""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.surface.steering import frequency_grid

MEMORY = 112
_MOST_PATHS = 8
_KNOTS = 10
# Priors, in radians of RMS phase across the surface.
_CURVATURE, _SLOPE = 0.3, 0.8
# In radians a group and seconds: the user's speed, and its random walk.
_SPEED, _SPEED_WANDER = 0.4, 0.25
# Twice the log-likelihood that a path must bring to enter, and to stay.
_TO_ENTER, _TO_STAY = 22.0, 9.0
_CANDIDATES = 6
# Once many switches are known, one more hardly shows a new path.
_SWITCHES_A_SEARCH = 5
_OUTLIER = 16.0
_LEAST_SCATTER = 0.08
# How far W wanders from the model, as a share of its size.
_WOBBLE = 0.12


class Switch(NamedTuple):
    seconds: float
    before: Complex
    after: Complex
    ratio: complex
    variances: tuple[float, float]


class _Linearised(NamedTuple):
    misses: Complex
    """(K,) measured less modelled ratios."""
    slopes: Complex
    """(K, parameters) derivatives of the ratios."""
    probes: Complex
    """(K, N): a change δ of r(0) changes the ratios by probes @ δ."""
    reach: Real
    """(K,) the variance of each ratio, for a scatter of 1."""
    wobble: Real
    share: Complex
    """r(0)ᵀ·s_now less 1, and then its derivatives."""


class PathFit:
    """Starts from one path at `frequency`, which `state` is taken to be a beam towards.

    Args:
        period: seconds between switches.
    """

    def __init__(
        self, size: tuple[int, int], frequency: Real, state: Complex, period: float
    ) -> None:
        self._size, self._axes = size, [np.arange(n) - (n - 1) / 2 for n in size]
        self.places = np.stack(np.meshgrid(*self._axes, indexing="ij"), -1).reshape(-1, 2)
        """(N, 2) in groups from the centre."""
        self._extent = np.maximum(self.places.std(axis=0), 0.5)
        squares = (self.places / self._extent) ** 2
        self.bends = (squares - squares.mean(axis=0)) / np.maximum(squares.std(axis=0), 0.5)
        """(N, 2) the phase of a unit curvature."""
        self.frequencies, self._curvature = np.array([frequency], float), np.zeros(2)
        self._knots = MEMORY * period * (np.arange(_KNOTS + 1) / _KNOTS) ** 1.5
        self._widths = np.append(np.diff(self._knots[:-1]), np.inf)
        self._speeds = np.zeros((_KNOTS, 2))
        """Of the tilt, between each two knots of age."""
        steps = np.diff(np.eye(_KNOTS), axis=0) / np.sqrt(np.diff(self._knots[:-1]))[:, None]
        speeds = steps.T @ steps / _SPEED_WANDER**2 + np.eye(_KNOTS) / (_KNOTS * _SPEED**2)
        self._motion_prior = np.kron(speeds, np.eye(2))
        self.gains: Complex = np.ones(1, complex)
        along = self.coefficients() @ state
        self.gains *= along.conjugate() / max(abs(along) ** 2, len(state))
        self.state, self.seconds = state, 0.0
        self.direct_share = 1.0
        """How large a part of W may come from elsewhere. It holds the paths' scale in noise."""
        self.scatter = 0.5
        """The power that the paths leave, over theirs."""
        self.cost = self.surprise = 0.0
        """Twice the negative log-likelihood; and the `scatter` that the newest switch shows."""
        self.miss = 0j
        """Of the newest switch's ratio, before the fit had seen it."""
        self._switches: list[Switch] = []
        self._added = 0
        # In single precision, since these are the large arrays.
        self._before = self._changes = np.zeros((0, len(state)), np.complex64)
        self._covariance = np.zeros((0, 0))

    @property
    def strongest(self) -> Real:
        return np.array(self.frequencies[np.abs(self.gains).argmax()])

    @property
    def _is_time_to_search(self) -> bool:
        return self._added < MEMORY // 2 or self._added % _SWITCHES_A_SEARCH == 0

    def coefficients(self, ahead: float = 0.0) -> Complex:
        """(N,) r, this many seconds after the last switch."""
        return np.asarray(self._waves(ahead) @ self.gains)

    def _waves(self, ahead: float = 0.0) -> Complex:
        phases = self.places @ (self.frequencies + ahead * self._speeds[0]).T
        return _phasors(-phases - (self.bends @ self._curvature)[:, None])

    def add(self, switch: Switch, iterations: int = 1) -> None:
        self._move_to(switch.seconds if self._switches else self.seconds, switch.after)
        self.seconds, self._switches = switch.seconds, [*self._switches[1 - MEMORY :], switch]
        self._before, self._changes = (
            np.concatenate([old[1 - MEMORY :], new[None]], dtype=np.complex64)
            for old, new in [
                (self._before, switch.before),
                (self._changes, switch.after - switch.before),
            ]
        )
        self._added += 1
        for iteration in range(iterations):
            model = self._linearise()
            self.miss = self.miss if iteration else complex(model.misses[-1])
            self._improve(model)

    def _move_to(self, seconds: float, state: Complex) -> None:
        ahead, before = seconds - self.seconds, self.coefficients() @ self.state
        travelled = self._spans(np.maximum(self._knots - ahead, 0)) @ self._speeds
        travelled -= np.outer(np.maximum(ahead - self._knots, 0), self._speeds[0])
        self.frequencies += ahead * self._speeds[0]
        self._speeds = np.diff(travelled, axis=0) / np.diff(self._knots)[:, None]
        now = 1 + self.coefficients() @ state - before
        self.gains, self.state = self.gains * now.conjugate() / max(abs(now) ** 2, 0.01), state

    def _spans(self, ages: Real) -> Real:
        """(K, knots): the time that each age reaches into each stretch. The last has no end."""
        return np.asarray(np.minimum(np.maximum(ages[:, None] - self._knots[:-1], 0), self._widths))

    def _linearise(self) -> _Linearised:
        seconds, _, _, measured, _ = zip(*self._switches, strict=True)
        spans, waves = self._spans(self.seconds - np.array(seconds)), self._waves()
        tilts, r = spans @ self._speeds, waves @ self.gains
        down, across = (_phasors(tilts[:, a, None] * self._axes[a]) for a in (0, 1))
        ramps = (down[:, :, None] * across[:, None]).reshape(len(seconds), -1)
        change, before = self._changes * ramps, self._before * ramps
        levels = 1 + before @ _single(r) - self.state @ r
        inverse = levels.conj() / np.maximum(np.abs(levels) ** 2, 0.01)
        ratios = change @ _single(r) * inverse
        own = change * _single(inverse)[:, None] - before * _single(ratios * inverse)[:, None]
        probes = own + np.outer(_single(ratios * inverse), _single(self.state))
        scaled = -1j * waves * self.gains
        by_path = [waves, 1j * waves, scaled * self.places[:, :1], scaled * self.places[:, 1:]]
        of_r = np.hstack([*by_path, -1j * r[:, None] * self.bends])
        moving = spans[:, :, None] * (own @ _single(1j * r[:, None] * self.places))[:, None]
        return _Linearised(
            misses=np.array(measured) - ratios,
            slopes=np.hstack([probes @ _single(of_r), moving.reshape(len(seconds), -1)]),
            probes=probes,
            reach=np.vecdot(own, own).real * np.mean(np.abs(r) ** 2) + 1e-30,
            wobble=np.abs(_WOBBLE * ratios * inverse) ** 2,
            share=np.concatenate([[self.state @ r - 1], self.state @ of_r, np.zeros(2 * _KNOTS)]),
        )

    def _prior(self) -> tuple[Real, Real]:
        """The precision of all parameters, and how far they lie from their means."""
        count, power = len(self.gains), np.sum(np.abs(self.gains) ** 2)
        gains = 1 / (np.abs(self.gains) ** 2 + 0.1 * power + 1e-30)
        slopes = np.repeat((self._extent / _SLOPE) ** 2, count)
        precision = np.diag(np.concatenate([gains, gains, slopes, np.zeros(2 + 2 * _KNOTS)]))
        precision[4 * count :, 4 * count :][:2, :2] = np.eye(2) / _CURVATURE**2
        precision[-2 * _KNOTS :, -2 * _KNOTS :] = self._motion_prior
        return precision, np.concatenate([np.zeros(4 * count), self._curvature, *self._speeds])

    def _improve(self, model: _Linearised) -> None:
        """One Gauss–Newton step. Then a path may enter or leave."""
        misses, slopes = _as_real(model.misses), _as_real(model.slopes)
        noise = np.array([switch.variances for switch in self._switches]).T.ravel()
        reach = np.tile(model.reach / 2, 2)
        variances = noise + self.scatter * reach + np.tile(model.wobble / 2, 2)
        variances *= np.maximum(misses**2 / variances / _OUTLIER, 1)
        weights = variances**-0.5
        slopes, (precision, offsets) = slopes * weights[:, None], self._prior()
        information, pull = slopes.T @ slopes, slopes.T @ (weights * misses) - precision @ offsets
        share = _as_real(model.share[None]) / self.direct_share
        precision += share[:, 1:].T @ share[:, 1:]
        self._covariance = covariance = np.linalg.inv(information + precision)
        step = covariance @ (pull - share[:, 0] @ share[:, 1:])
        left = weights * misses - slopes @ step
        self.cost = float(left @ left + np.log(variances).sum())
        newest = [len(left) // 2 - 1, -1]
        unexplained = np.sum((left**2 * variances - noise)[newest])
        self.surprise = float(unexplained / (model.reach[-1] + 0.3 * noise[newest].sum()))

        # Only switches whose error is mostly scatter can tell of it.
        shares = self.scatter * reach / variances
        freedom = max(1 - np.sum(information * covariance) / len(left), 0.2)
        excess = (shares @ left**2 / freedom + 4) / (shares.sum() + 4)
        self.scatter = float(np.clip(self.scatter * excess**0.5, _LEAST_SCATTER, 100))

        count = len(self.gains)
        real, imaginary, down, across = step[: 4 * count].reshape(4, count)
        self.gains = self.gains + real + 1j * imaginary
        self.frequencies += np.column_stack([down, across])
        self._curvature += step[4 * count : 4 * count + 2]
        self._speeds += step[4 * count + 2 :].reshape(-1, 2)
        gain_variances = np.diag(covariance)[: 2 * count].reshape(2, count).mean(axis=0)
        support = np.abs(self.gains) ** 2 / gain_variances
        support[np.abs(self.gains).argmax()] = np.inf
        if support.min() < _TO_STAY:
            kept = np.arange(count) != support.argmin()
            self.gains, self.frequencies = self.gains[kept], self.frequencies[kept]
        elif count < _MOST_PATHS and self._is_time_to_search:
            self._admit_path(model.probes, weights, slopes, left)

    def _admit_path(self, probes: Complex, weights: Real, slopes: Real, left: Real) -> None:
        """The spectrum of what is left names a few candidates, and each is judged exactly."""
        bent = _phasors(-self.bends @ self._curvature)
        real, imaginary = (weights * left).reshape(2, -1)
        pull = (_single(real - 1j * imaginary) @ probes * bent).reshape(self._size)
        grid = np.array(frequency_grid(self._size))
        cells = np.argsort(-np.abs(np.fft.fft2(pull, tuple(grid))).ravel())[:_CANDIDATES]
        frequencies = 2 * np.pi * np.column_stack(np.unravel_index(cells, tuple(grid))) / grid
        answers = probes @ (_phasors(-self.places @ frequencies.T) * bent[:, None])
        pairs = np.stack([_as_real(answers).T, _as_real(1j * answers).T], axis=1) * weights
        overlap = pairs @ slopes
        free = pairs @ pairs.swapaxes(1, 2) - overlap @ self._covariance @ overlap.swapaxes(1, 2)
        free += np.eye(2) * 10 / (np.sum(np.abs(self.gains) ** 2) + 1e-30)
        gains = np.linalg.solve(free, (pairs @ left)[..., None])[..., 0]
        merits = np.sum(gains * (pairs @ left), axis=1)
        if merits[best := merits.argmax()] > _TO_ENTER:
            self.gains = np.append(self.gains, complex(*gains[best]))
            self.frequencies = np.vstack([self.frequencies, frequencies[best]])


def _as_real(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag])


def _phasors(angles: Real) -> Complex:
    """exp(j·angles) in single precision, which NumPy computes several times as fast."""
    single, phasors = angles.astype(np.float32), np.empty(angles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(single), np.sin(single)
    return phasors


def _single(values: Complex) -> Complex:
    return values.astype(np.complex64)
