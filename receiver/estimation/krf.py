"""Khatri-Rao factorisation, the paper's baseline for stage 1."""

from irs_link import LinkConfig
from irs_link.arrays import Complex
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.paths.fallback import rank_one_fit


class Krf:
    """Least squares, then the best rank-one fit to each element's M × Q slice."""

    def __init__(self, config: LinkConfig) -> None:
        self._least_squares = LeastSquares(config)

    def estimate(self, samples: Complex) -> Complex:
        return rank_one_fit(self._least_squares.estimate(samples))
