"""The noise level from several trainings alone, where nothing else has measured it.

What the paths leave is noise plus misfit, and diffuse scattering looks much like noise. So it is
believed only of a scene that shows itself to be sparse.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Integers
from receiver.estimation.paths.fallback import colour, wide
from receiver.estimation.paths.fit import Fit, PathFitter

_FEWEST_FRAMES, _MOST_ROWS = 3, 32
_VALUES_A_PATH = 8
_MOST_DEVIATIONS = 4.5


def own_noise(fit: Fit, fitter: PathFitter, sizes: Integers) -> float:
    """`fit.noise` if a few clear paths fade independently and leave a white rest; else infinity."""
    frames, values = fit.residual.shape
    most_paths = min(values // _VALUES_A_PATH + 1, fitter.max_paths - 1)
    if frames < _FEWEST_FRAMES or not 1 < len(fit.frequencies) <= most_paths:
        return math.inf
    # A line of sight amid scattering has one mode over the frames, however many paths describe it.
    modes = np.linalg.eigvalsh(fit.gains @ fit.gram.T @ fit.gains.conj().T)
    second_mode = modes[-2] / (fit.noise * (math.sqrt(frames) + math.sqrt(values)) ** 2)
    # The fewer the frames, the more easily a misfit passes for white.
    whitest = min(frames / 2 - 0.5, _MOST_DEVIATIONS)
    if second_mode < 1 or _colour_over_frames(fit, int(sizes[2] * sizes[3])) > whitest:
        return math.inf
    # In scattering there is always one more path near the threshold. The weights are empirical:
    # they let no correlated or many-path scene pass in `scripts/benchmark impairments fallback`.
    weakest = max(fitter.weakest_over_threshold(fit), 1e-9)
    flattest = 4 * math.log10(weakest) + 1.5 * math.log10(second_mode) + 0.4 * frames - 5.5
    return fit.noise if _roughness(fit, sizes) < min(flattest, _MOST_DEVIATIONS) else math.inf


def _colour_over_frames(fit: Fit, elements: int) -> float:
    kept = max(_FEWEST_FRAMES + 1, _MOST_ROWS * elements // fit.residual.shape[1])
    rest = wide(fit.residual[-kept:].reshape(-1, elements))
    # The fit has taken some of the columns' freedom, which alone would read as colour.
    rows = len(rest) / math.sqrt(2)
    return (colour(rest) + rows) * fit.free_share - rows


def _roughness(fit: Fit, sizes: Integers) -> float:
    """How far the residual's spectrum over directions is from flat, in standard deviations."""

    def spectra(rows: Complex) -> Complex:
        by_axis = rows.reshape(-1, *sizes)
        return np.fft.fftn(by_axis, axes=(1, 2, 3, 4), norm="ortho").reshape(rows.shape)

    powers = np.sum(np.abs(spectra(fit.residual)) ** 2, axis=0)
    # The paths have emptied their own directions.
    free = 1 - np.sum(np.abs(np.linalg.qr(spectra(fit.atoms).T).Q) ** 2, axis=1)
    levels = powers[free > 0.2] / free[free > 0.2]
    spread = float(levels.var() / (levels.mean() ** 2 + 1e-300))
    return (len(fit.residual) * spread - 1) * math.sqrt(len(levels) / 2)
