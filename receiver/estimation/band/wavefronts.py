"""What a path looks like across the surface, and under the training's patterns."""

import numpy as np

from irs_link.arrays import Complex, Real
from receiver.estimation.least_squares import LeastSquares, without_offset

_STEPS_A_BEAM = 2
# Radians at the surface's edge: the spread expected of a wavefront's curvature.
_USUAL_CURVATURE = 0.5


class Wavefronts:
    """A wavefront is exp(−j·shape·terms), where `shape` has two frequencies and three curvatures.

    An axis that is too short to show a term goes without it.
    """

    def __init__(self, least_squares: LeastSquares) -> None:
        self._least_squares, self._design = least_squares, least_squares.design
        groups = self._design.groups
        self._sides = groups.rows, groups.cols
        self._steps = tuple(side * _STEPS_A_BEAM if side > 1 else 1 for side in self._sides)
        down, across = (
            each - each.mean() for each in np.divmod(np.arange(groups.count), groups.cols)
        )
        self._axes = [axis for axis, side in enumerate(self._sides) if side > 1]
        linear = [(down, across)[axis] for axis in self._axes]
        bends = [each - each.mean() for each in (down**2, across**2, down * across)]
        bends = [each / np.ptp(each) for each in bends if np.ptp(each) > 0]
        self._terms: Real = np.reshape(linear + bends, (-1, groups.count))
        self.stiffness: Real = np.array([0.0] * len(linear) + [_USUAL_CURVATURE**-2] * len(bends))
        """The inverse of each term's prior variance."""
        self._patterns: Complex | None = None
        self._lit: Real | float = groups.count / self._design.pattern_count
        if self._design.family == "short":
            patterns = self.varying(self._design.code * self._design.code_to_state[1])
            self._patterns = patterns
            lit = sum(np.abs(self._beams(each.conj())) ** 2 for each in patterns.T)
            self._lit = lit + 1e-3 * np.mean(lit) + 1e-300
        self.has_high_sidelobes = self._patterns is not None
        self.freedom = self._design.pattern_count - self._design.has_offset
        """The dimensions of `varying` values."""
        self.count = groups.count
        """Of the directions that can be told apart."""

    def varying(self, values: Complex) -> Complex:
        """(..., P) values less any offset, which no wavefront can be told from."""
        return without_offset(self._design, values)

    def on_groups(self, shapes: Real) -> Complex:
        """(K, groups)."""
        return np.asarray(np.exp(-1j * (shapes @ self._terms)))

    def played(self, on_groups: Complex) -> Complex:
        """(..., P), with the offset."""
        if not len(on_groups):
            return np.zeros((*on_groups.shape[:-1], self._design.pattern_count), complex)
        return self._design.play(self._design.groups.share_among_elements(on_groups))

    def responses(self, shapes: Real) -> Complex:
        """(K, 1 + terms, P): each wavefront under the patterns, then its derivatives."""
        factors = np.vstack([np.ones(self.count), -1j * self._terms])
        return self.varying(self.played(self.on_groups(shapes)[:, None] * factors))

    def scan(self, values: Complex) -> Real:
        """(T, down, across): the energy that each flat wavefront explains of (T, A, P) values."""
        if self._patterns is None:
            on_groups = self._least_squares.solve(values)[0] * abs(self._design.code_to_state[1])
        else:
            on_groups = values @ self._patterns.conj().T
        beams = self._beams(on_groups)
        return np.array(np.sum(beams.real**2 + beams.imag**2, axis=1) / self._lit)

    def shapes_at(self, cells: Real) -> Real:
        """(K, terms) for (K, 2) cells of `scan`."""
        shapes = np.zeros((len(cells), len(self._terms)))
        shapes[:, : len(self._axes)] = (2 * np.pi * cells / self._steps)[:, self._axes]
        return shapes

    def _beams(self, on_groups: Complex) -> Complex:
        from scipy.fft import ifft2  # SciPy takes a while to import

        surface = on_groups.reshape(*on_groups.shape[:-1], *self._sides).astype(np.complex64)
        return np.asarray(ifft2(surface, self._steps, norm="forward"))
