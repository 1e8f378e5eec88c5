"""The unstructured estimate of the cascaded channel (steps 2 and 3 of Algorithm 1)."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.pilots import pilot_matrix
from irs_link.training import training_design
from receiver.kernels.despread import despread, inverse_hadamard


class LeastSquares:
    """Inverts y_t = Σ_n s[n, t]·R[:, :, n]·z_t in O(M·T0·log N), without forming S ⋄ Z."""

    def __init__(self, config: LinkConfig) -> None:
        self._design = design = training_design(config)
        self._family = design.family
        self._pilots = pilot_matrix(design.streams, design.streams).copy()
        if self._family == "circulant":
            self._inverse_spectrum = 1 / np.fft.fft(design.sequence)

    def despread(self, samples: Complex) -> Complex:
        """(M, Q, P): the channel under each pattern, from (M, T0) complex128 samples."""
        return despread(samples, self._pilots, self._design.pattern_count)

    def estimate(self, samples: Complex) -> Complex:
        """(M, Q, N). With fewer patterns than elements, it is the solution of least norm."""
        count, channels = self._design.pattern_count, self.despread(samples)
        if self._family == "short":
            return channels @ self._design.pseudo_inverse
        if self._family == "dft":
            np.fft.ifft(channels, out=channels)
        elif self._family == "hadamard":
            inverse_hadamard(channels.reshape(-1, count))
        else:
            channels = np.fft.ifft(np.fft.fft(channels) * self._inverse_spectrum)
        return np.ascontiguousarray(channels[..., : self._design.elements])
