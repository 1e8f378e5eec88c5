"""The enhanced stage 1 over a band: paths with a delay each, and whatever they leave."""

from collections.abc import Sequence

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.phy.ofdm.grid import Grid
from receiver.estimation.band.delays import split_by_delay
from receiver.estimation.band.fit import BandPathFitter, derotate, superpose
from receiver.estimation.band.least_squares import BandLeastSquares
from receiver.estimation.band.wavefronts import Wavefronts
from receiver.estimation.paths.fallback import mode_weights
from receiver.linalg import peak
from receiver.results import Estimate

# With less misfit than the first, paths stand in for patterns that were not played. With more than
# the second, they would have fitted any scene as well.
_MISFITS = 0.1, 0.5
# Likewise: real paths are lit by the patterns about as well as any.
_INFLATIONS = 1.5, 2.5
# Keeps the fallback's time linear in the surface's size.
_MOST_MODES = 256


class BandPathEstimator(BandLeastSquares):
    """The last training's paths start the search, but its samples are not used again: the front
    end may have moved its reference since."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._grid, self._most_paths = Grid(config), config.receiver.max_paths
        self._fronts = Wavefronts(self._least_squares)
        self.reset()

    def reset(self) -> None:
        self._places: Real | None = None

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        design, fronts = self._least_squares.design, self._fronts
        channels = self._sound(samples, windows)
        unit, shape = peak(channels) or 1.0, channels.shape
        split = split_by_delay(self._grid, channels.reshape(len(channels), -1) / unit)
        values = split.inside.reshape(len(split.inside), -1, design.pattern_count)

        fitter = BandPathFitter(split.space, fronts, values, split.noise)
        fit = fitter.fit(self._most_paths, self._places)
        self._places = fit.places if len(fit.places) else None
        paths = superpose(fit.by_delay[0], fit.gains, fronts.on_groups(fit.places[:, 1:]))
        trust = np.interp(fitter.misfit(fit), _MISFITS, (1, 0))
        trust *= np.interp(self._inflation(paths), _INFLATIONS, (1, 0))
        cleaned = fit.derotated - fit.rest + _shrunk(fit.rest, split.noise)
        # Least squares takes what the patterns show, so only the unseen part rests on `trust`.
        cascaded = trust * paths
        cascaded += self._least_squares.solve(cleaned - fronts.played(cascaded))[0]
        direct = self._least_squares.direct_path(fit.derotated, cascaded)

        def on_band(inside: Complex) -> Complex:
            band = np.tensordot(unit * split.space.basis, inside, 1)
            return band.reshape(*shape[:3], *inside.shape[2:])

        cascaded, direct = on_band(cascaded), None if direct is None else on_band(direct)
        if split.outside is not None:
            outside = derotate(unit * split.outside.reshape(shape[0], -1, shape[-1]), fit.cfo)
            more, more_direct = self._least_squares.solve(outside)
            cascaded += more.reshape(cascaded.shape)
            if direct is not None and more_direct is not None:
                direct += more_direct.reshape(direct.shape)
        estimate = self._completed(cascaded, direct)
        estimate.noise_variance = split.noise * unit * unit * design.streams
        return estimate

    def warm_up(self, trainings: Sequence[Complex]) -> None:
        self.estimate(trainings[0])
        mode_weights(np.ones(1), 1, 1.0)
        self.reset()

    def _inflation(self, paths: Complex) -> float:
        """The energy that (L, A, groups) paths would show under typical patterns, over ours."""
        fronts, swing = self._fronts, self._least_squares.design.code_to_state[1]
        shown = fronts.varying(fronts.played(paths))
        typical = np.vdot(paths, paths).real * fronts.freedom * abs(swing) ** 2
        return float(typical / (np.vdot(shown, shown).real + 1e-300))


def _shrunk(rest: Complex, noise: float) -> Complex:
    """The part of (L, A, P) values that is not noise, by shrinking their singular values."""
    matrix = rest.reshape(-1, rest.shape[-1])
    if min(matrix.shape) > _MOST_MODES:
        matrix = rest.reshape(len(rest), -1)
    is_tall = matrix.shape[0] > matrix.shape[1]
    matrix = matrix.T if is_tall else matrix
    rows, cols = matrix.shape
    energies, modes = np.linalg.eigh(matrix @ matrix.conj().T)
    weights = mode_weights(np.ascontiguousarray(energies), cols, noise)
    if energies.sum() < noise * (matrix.size + 3 * matrix.size**0.5):
        # No more than noise in all, so only a mode beyond the noise's own spread is real.
        weights *= energies > noise * (rows**0.5 + cols**0.5) ** 2
    kept = (modes * weights) @ (modes.conj().T @ matrix)
    return np.array(kept.T if is_tall else kept).reshape(rest.shape)
