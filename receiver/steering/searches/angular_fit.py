"""Bayesian linear regression for each element's coefficient, with a learnt angular spectrum.

The coefficients r are a sum of plane waves, on a grid twice as fine as a beam, under one bent
wavefront. Each wave's gain is complex Gaussian, with a variance that is learnt by raising the
evidence: sparse Bayesian learning (Tipping 2001; Wipf and Rao 2007 for several channels). A
variance is a smooth background plus a peak. Peaks are paths, and a level background is an
independent coefficient for each element, so the fit passes from the one to the other by itself.

The constants were set by regression of the loss on them, from three echoes to Rayleigh channels.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from irs_link.arrays import Complex, Real
from irs_link.surface.steering import frequency_grid

# A peak grows while its wave shows this many times the power that is expected of it.
_PEAK_THRESHOLD, _PEAK_SPEED, _MOST_EXCESS = 4.5, 1.05, 8.0
# No peak falls under this share of the variance of its measurement, so that it can grow again.
_PEAK_SEED = 0.04
# The background varies down the rows only, since scatterers spread less in height than around.
# It is smoothed over so many cells, and drawn towards its mean with the weight of so many values.
_BACKGROUND_CELLS, _BACKGROUND_POOLING, _LEAST_BACKGROUND = 1.0, 1.5, 0.03
# RMS radians across the surface of the wavefront's two slopes, two curvatures and twist.
_WAVEFRONT_SPREADS = np.array([0.5, 0.5, 0.3, 0.3, 0.1])
_IS_CURVATURE = np.array([0, 0, 1, 1, 1])


class Posterior(NamedTuple):
    cascaded: Complex
    """(C, G) the mean for each channel."""
    direct: Complex
    """(C,) in the unit of its prior."""
    errors: Complex
    """(draws, G + 1) from the distribution of one channel's error, with the direct path last."""
    leverages: Real
    """(K,) the share of each value in its own fit."""


class AngularFit:
    """Starts from `power` in each group, of which half is in a path at any `frequency`."""

    def __init__(
        self,
        size: tuple[int, int],
        rng: np.random.Generator,
        power: float,
        frequency: Real | None = None,
    ) -> None:
        self._size, self._rng, self._grid = size, rng, frequency_grid(size)
        places = np.indices(size).reshape(2, -1).T - (np.array(size) - 1) / 2
        places /= np.maximum(places.std(axis=0), 0.5)
        self._shapes = np.column_stack([places, places**2 - np.mean(places**2, 0), places.prod(1)])
        self._wavefront = np.zeros(len(_WAVEFRONT_SPREADS))
        self._peaks = np.zeros(self._grid)
        self._background = np.full((self._grid[0], 1), power / self._peaks.size)
        if frequency is not None:
            cell = np.round(frequency / (2 * np.pi) * self._grid).astype(int) % self._grid
            self._peaks[tuple(cell)], self._background = power / 2, self._background / 2
        down = np.arange(self._grid[0])
        apart = np.minimum((down[:, None] - down) % len(down), (down - down[:, None]) % len(down))
        self._smoothing = np.exp(-0.5 * (apart / _BACKGROUND_CELLS) ** 2)

    @property
    def variances(self) -> Real:
        """Of the wave exp(−2πi·(row·i/A + col·j/B)) at each (i, j) of the (A, B) grid."""
        return np.asarray(self._background + self._peaks)

    @property
    def wavefront(self) -> Complex:
        """(G,) the phases that all waves share."""
        return np.asarray(np.exp(1j * self._shapes @ self._wavefront))

    def fit(self, rows: Complex, values: Complex, draws: int, channels: float = 1) -> Posterior:
        """For values = rows·[r, d] + noise. Then the prior takes one step towards the evidence.

        Args:
            rows: (K, G + 1), scaled so that the noise and the prior of d have a variance of 1.
            values: (K, C), scaled likewise.
            channels: how many independent ones the C are worth.
        """
        basis = None
        if len(rows) > rows.shape[1]:  # an orthonormal basis of the rows tells just as much
            basis, rows = np.linalg.qr(rows)
            values = basis.conj().T @ values
        count, wavefront, deviations = values.shape[1], self.wavefront, self.variances**0.5
        waves = np.fft.fft2((rows[:, :-1] * wavefront).reshape(-1, *self._size), self._grid)
        design = np.hstack([(waves * deviations).reshape(len(rows), -1), rows[:, -1:]])
        whitener = _whitener(design)
        white = blas.ztrmm(1.0, whitener, design.T, side=1, lower=1, trans_a=1).T
        # Matheron's rule: the error of a fit to a draw from the prior is a draw of the error.
        truths, noise = (self._gaussian(draws, size) for size in design.shape[::-1])
        seen = np.vstack([values.T, truths @ design.T + noise]) @ whitener.T
        weights = (seen.conj() @ white).conj()
        weights[count:] -= truths
        gains = weights[:, :-1].reshape(-1, *self._grid) * deviations
        cascaded = np.fft.fft2(gains)[:, : self._size[0], : self._size[1]].reshape(len(gains), -1)
        cascaded *= wavefront

        shown = np.mean(np.abs(weights[:count, :-1]) ** 2, axis=0)
        expected = np.einsum("kl,kl->l", *[white.view(float)] * 2).reshape(-1, 2).sum(axis=1)[:-1]
        self._learn_spectrum(
            shown.reshape(self._grid), expected.reshape(self._grid) + 1e-12, channels
        )
        slopes = rows[:, :-1] @ (1j * self._shapes.T[:, :, None] * cascaded[:count].T)
        self._learn_wavefront(whitener @ slopes, seen[:count].T, channels / count)

        unfitted = whitener if basis is None else whitener @ basis.conj().T
        within = 1 if basis is None else np.vecdot(basis, basis).real
        return Posterior(
            cascaded[:count],
            weights[:count, -1],
            np.hstack([cascaded[count:], weights[count:, -1:]]),
            np.clip(within - np.sum(np.abs(unfitted) ** 2, axis=0), 0, 1 - 1e-9),
        )

    def _learn_spectrum(self, shown: Real, expected: Real, channels: float) -> None:
        """MacKay's fixed point: a variance grows by the power of its posterior mean over the
        power that the prior expects of that."""
        total = self.variances
        share = self._background / total
        found, due = (np.sum(each * share, axis=1, keepdims=True) for each in (shown, expected))
        typical = np.exp(np.log(self._background).mean()) * found.sum() / due.sum()
        pooling = _BACKGROUND_POOLING / channels
        pooled = self._background * (self._smoothing @ found) + pooling * typical
        self._background = np.maximum(
            pooled / (self._smoothing @ due + pooling), _LEAST_BACKGROUND * total.mean()
        )
        # A peak that is well established needs no margin, which would only shrink it.
        margin = (_PEAK_THRESHOLD - 1) / channels**0.5 * (1 - expected * (1 - share))
        growth = np.minimum(shown / expected / (1 + margin), _MOST_EXCESS) ** _PEAK_SPEED
        seeds = np.minimum(_PEAK_SEED * total / expected, _PEAK_SEED * total.sum())
        self._peaks = np.maximum(self._peaks, seeds) * growth

    def _learn_wavefront(self, slopes: Complex, seen: Complex, weight: float) -> None:
        """One Gauss–Newton step. The slopes move the grid onto the strongest path."""
        slopes, precisions = slopes.reshape(len(slopes), -1), _WAVEFRONT_SPREADS**-2
        information = 2 * weight * (slopes.conj() @ slopes.T).real + np.diag(precisions)
        pull = 2 * weight * (slopes.conj() @ seen.ravel()).real
        self._wavefront += np.linalg.solve(
            information, pull - precisions * self._wavefront * _IS_CURVATURE
        )

    def _gaussian(self, *shape: int) -> Complex:
        return self._rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def _whitener(design: Complex) -> Complex:
    """L⁻¹, where L·Lᴴ = I + design·designᴴ."""
    covariance = blas.zherk(1.0, design.T, trans=2, lower=1).conj()
    covariance[np.diag_indices(len(design))] += 1 + 1e-12 * covariance.trace().real
    return np.asarray(lapack.ztrtri(lapack.zpotrf(covariance, lower=1)[0], lower=1)[0])
