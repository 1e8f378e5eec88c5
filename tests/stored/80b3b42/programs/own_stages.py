"""An estimator, two beamformers and a tracker of your own. Name any of them in any command:

irs-link loopback --frames 200 --set receiver.estimator=examples/own_stages.py:TwoModes
irs-link sweep --receiver enhanced --receiver examples/own_stages.py:StrongestPair
"""

from itertools import product

import numpy as np

from irs_link.phy.constellation import BITS_PER_SYMBOL, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver.estimation.least_squares import LeastSquares


class TwoModes:
    """An estimator: least squares, cut to its two strongest modes."""

    def __init__(self, config):
        self.least_squares = LeastSquares(config)

    def estimate(self, samples):
        """(M, T0) training samples in; the (M, Q, N) cascaded channel out."""
        cascaded = self.least_squares.estimate(samples)
        by_element = cascaded.reshape(-1, cascaded.shape[-1])
        left, values, right = np.linalg.svd(by_element, full_matrices=False)
        return (left[:, :2] * values[:2] @ right[:2]).reshape(cascaded.shape)


class StrongestPair:
    """A beamformer: brings all elements into phase for the strongest pair of antennas."""

    def __init__(self, config):
        self.elements = config.elements

    def choose(self, estimate):
        """An `Estimate` in; the (N,) reflection coefficients out."""
        pairs = estimate.cascaded.reshape(-1, self.elements)
        return np.exp(-1j * np.angle(pairs[np.abs(pairs).sum(axis=1).argmax()]))


class RandomPhases:
    """A beamformer that ignores the channel, and so gains 0 dB."""

    def __init__(self, config):
        self.elements, self.rng = config.elements, np.random.default_rng()

    def choose(self, estimate):
        return np.exp(2j * np.pi * self.rng.random(self.elements))


class NearestVector:
    """A tracker: W from each block's pilots, then the symbol vector that fits best."""

    def __init__(self, config):
        streams, modulation = config.arrays.ue_antennas, config.modulation
        self.pilots = pilot_matrix(streams, config.frame.pilot_symbols)
        self.labels = np.array(list(product((0, 1), repeat=streams * BITS_PER_SYMBOL[modulation])))
        self.vectors = modulate(self.labels.ravel(), modulation, streams)  # (Q, all vectors)

    def track(self, blocks):
        """(B, M, Tp + Td) blocks in; their (B, bits_per_block) bits out."""
        pilots, data = np.split(blocks, [self.pilots.shape[1]], axis=-1)
        images = pilots @ np.linalg.pinv(self.pilots) @ self.vectors
        distances = np.linalg.norm(data[..., None] - images[:, :, None], axis=1)
        return self.labels[distances.argmin(axis=-1)].reshape(len(blocks), -1)
