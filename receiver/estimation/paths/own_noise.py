"""The noise level from several trainings alone, where nothing else has measured it.

What the paths leave is noise plus misfit, and diffuse scattering looks just like noise. So it is
believed only of a scene that shows itself to be sparse.
"""

import math

import numpy as np

from receiver.estimation.paths.fallback import colour, wide
from receiver.estimation.paths.fit import Fit

_FEWEST_FRAMES, _MOST_ROWS = 4, 32


def own_noise(fit: Fit, elements: int, most_paths: int) -> float:
    """`fit.noise` if a few paths fade independently and leave a white rest; else infinity."""
    frames, values = fit.residual.shape
    if frames < _FEWEST_FRAMES or not 1 < len(fit.frequencies) < most_paths:
        return math.inf
    # A line of sight amid scattering has one mode over the frames, however many paths describe it.
    modes = np.linalg.eigvalsh(fit.gains @ fit.gram.T @ fit.gains.conj().T)
    if modes[-2] < fit.noise * (math.sqrt(frames) + math.sqrt(values)) ** 2:
        return math.inf
    kept = max(_FEWEST_FRAMES, _MOST_ROWS * elements // values)
    rest = wide(fit.residual[-kept:].reshape(-1, elements))
    # The fit has taken some of the columns' freedom, which alone would read as colour.
    rows = len(rest) / math.sqrt(2)
    deviations = (colour(rest) + rows) * fit.free_share - rows
    # The fewer the frames, the more easily a misfit passes for white.
    return fit.noise if deviations < min(frames / 2 - 0.5, 4.5) else math.inf
