"""The unstructured estimate of the cascaded channel (steps 2 and 3 of Algorithm 1)."""

import math
from functools import lru_cache

import msgspec
import numpy as np
from numpy.fft import fft, ifft
from numpy.typing import ArrayLike

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Integers, complex_array
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.training import NO_TRAINING, TrainingDesign, training_design
from receiver.estimation.despread import butterflies, despread
from receiver.estimation.least_norm import least_norm_solver
from receiver.estimation.slow_training import LEAST_FREEDOM, average_slots


class Sounding(msgspec.Struct):
    """What the training samples say of each pattern."""

    channels: Complex
    """(M, Q, P)."""
    averaged: float
    """Symbols behind each entry."""
    noise_variance: float
    """σ² of a sample, where long slots show it; infinite otherwise."""


class LeastSquares:
    """Inverts y_t = (D + Σ_n s[n, t]·R[:, :, n])·z_t in O(M·T0·log N), without forming S ⋄ Z."""

    def __init__(self, config: LinkConfig) -> None:
        self.design = design = training_design(config)
        self._keeps_direct = config.frame.direct_path
        self._pilots = pilot_matrix(design.streams, design.streams).copy()
        self._one_cycle = design.hold == design.streams and design.reference_every is None
        self._radix_two = _radix_two(design)
        if design.family == "circulant":
            self._inverse_spectrum = 1 / fft(design.sequence)

    def sound(self, samples: Complex, windows: Integers | None = None) -> Sounding:
        """From (M, T0) samples, for any M. `windows` is as for `Receiver.train`."""
        design = self.design
        if not design.symbols:
            raise InputError(NO_TRAINING)
        samples = complex_array(
            samples, (*np.shape(samples)[:1], design.symbols), "the training block"
        )
        windows = None if windows is None else checked_windows(design, windows)
        if self._one_cycle and windows is None:
            channels = despread(samples, self._pilots, design.pattern_count)
            return Sounding(channels, design.streams, math.inf)
        return Sounding(*average_slots(samples, design, windows))

    def on_time(self, samples: Complex, windows: Integers) -> Complex:
        """(M, T0) as a surface that switches on the symbol would have given them.

        Each slot holds the mean of what arrived while its pattern really held.
        """
        design = self.design
        played = design.slot_patterns.repeat(np.diff(design.slot_edges))
        channels = self.sound(samples, windows).channels[..., played]
        retimed: Complex = np.einsum("mqt,qt->mt", channels, design.pilots)
        return retimed

    def solve(self, channels: Complex) -> tuple[Complex, Complex | None]:
        """R for each group of elements, and the direct path D if it is trained for.

        `channels` is (M, Q, P). With too few patterns, R is the solution of least norm.
        """
        design = self.design
        sizes = (1, 1, *np.shape(channels)[:-1])[-2:]
        channels = complex_array(channels, (*sizes, design.pattern_count), "the channels")
        if design.family == "short":
            solved = least_norm_solver(design)(channels.reshape(-1, design.pattern_count))
            cascaded = solved.reshape(*channels.shape[:-1], -1)
            return cascaded, self.direct_path(channels, cascaded)
        rows = self._invert(channels)
        if not design.has_offset:
            return np.ascontiguousarray(rows[..., : design.groups.count]), None
        fixed, swing = design.code_to_state
        cascaded = rows[..., 1 : design.groups.count + 1] / swing
        return cascaded, rows[..., 0] - fixed * cascaded.sum(-1) if self._keeps_direct else None

    def spare_noise(self, channels: Complex) -> float:
        """The noise variance of `channels`, if patterns beyond the unknowns show it; else inf."""
        design = self.design
        unknowns = design.groups.count + design.has_offset
        if channels[..., unknowns:].size < LEAST_FREEDOM or design.family == "circulant":
            return math.inf
        spare = self._invert(channels)[..., unknowns:]
        return float(np.mean(np.abs(spare) ** 2)) * design.pattern_count

    def direct_path(self, channels: Complex, cascaded: Complex) -> Complex | None:
        """D as what the groups' `cascaded` channel leaves of the mean over the patterns."""
        if not self._keeps_direct:
            return None
        played = self.design.play(self.design.groups.share_among_elements(cascaded))
        direct: Complex = (channels - played).mean(-1)
        return direct

    def estimate(self, samples: Complex) -> Complex:
        """R as (M, Q, N), from (M, T0) complex128 samples."""
        return self.design.groups.share_among_elements(self.solve(self.sound(samples).channels)[0])

    def _invert(self, channels: Complex) -> Complex:
        """(M, Q, P): any offset, then the groups, then what no element played."""
        if self._radix_two is not None:
            return butterflies(channels, *self._radix_two)
        if self.design.family == "dft":
            return ifft(channels)
        return ifft(fft(channels * self.design.sequence) * self._inverse_spectrum)


def checked_windows(design: TrainingDesign, windows: ArrayLike) -> Integers:
    array = np.asarray(windows)
    if array.shape != (len(design.slot_patterns), 2) or array.dtype.kind != "i":
        raise InputError(f"windows must be ({len(design.slot_patterns)}, 2) integers")
    if array.min() < 0 or array.max() > design.symbols or np.diff(array).min() < design.streams:
        raise InputError("each window must lie in the training, and hold at least Q symbols")
    return array


def without_offset(design: TrainingDesign, values: Complex) -> Complex:
    """Values over the patterns, less the part that an unknown offset could account for."""
    return values - values.mean(-1, keepdims=True) if design.has_offset else values


@lru_cache(maxsize=16)
def _radix_two(design: TrainingDesign) -> tuple[Complex, Integers] | None:
    """The twiddles and the order for `butterflies`, if it can invert the patterns."""
    count = design.pattern_count
    if design.family == "hadamard":
        return np.ones(count, complex), np.arange(count)
    if design.family != "dft" or count.bit_count() != 1:
        return None
    reversed_bits = np.arange(count).reshape([2] * (count.bit_length() - 1)).T.flatten()
    return np.exp(2j * np.pi * np.arange(count) / count), reversed_bits
