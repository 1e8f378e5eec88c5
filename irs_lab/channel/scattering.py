"""Rayleigh and Rician links, which age as the paper's do."""

from functools import lru_cache

import numpy as np

from irs_lab.channel.fading import FrameChannel, GeometricFading, gaussian
from irs_lab.channel.kernels import age
from irs_lab.geometry import Geometry
from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.surface.pitch import pitch_in_wavelengths
from irs_link.surface.steering import grid_steering, line_steering


class ScatteredFading:
    """Each entry of G and H has unit mean power. G ages by frame, and H by block.

    Antennas fade independently. A Rician link adds one plane wave, which stays as it is.
    """

    def __init__(self, config: LinkConfig, rng: np.random.Generator) -> None:
        channel, arrays, grid = config.channel, config.arrays, (config.irs.rows, config.irs.cols)
        self.bs_correlation, self.ue_correlation = channel.bs_correlation, channel.ue_correlation
        self._rng, self._steps, self._grid = rng, config.frame.blocks + 1, grid
        self._mixing = _mixing(config)
        factor = 10 ** (channel.rician_k_db / 10) if channel.model == "rician" else 0.0
        self._scattered, sight = (1 + factor) ** -0.5, (factor / (1 + factor)) ** 0.5
        paths, turns = Geometry.draw(config, rng), sight * np.exp(2j * np.pi * rng.random(2))
        bs = line_steering(arrays.bs_antennas, np.pi * np.cos(paths.bs_angles[:1]))
        ue = line_steering(arrays.ue_antennas, np.pi * np.cos(paths.ue_angles[:1]))
        self._sights = (
            turns[0] * bs @ grid_steering(*grid, *paths.departure[:, :1]).conj().T,
            turns[1] * ue.conj() @ grid_steering(*grid, *paths.arrival[:, :1]).T,
        )
        self._states = [gaussian(rng, 1, link.size)[0] for link in self._sights]

    def next_frame(self) -> FrameChannel:
        bs_link = self._link(0, self.bs_correlation, 1)
        ue_link = self._link(1, self.ue_correlation, self._steps)
        return FrameChannel(bs_link, np.ascontiguousarray(ue_link.swapaxes(1, 2)))

    def _link(self, side: int, correlation: float, steps: int) -> Complex:
        """(steps, antennas, N)."""
        values = gaussian(self._rng, steps, self._states[side].size)
        age(self._states[side], correlation, values)
        if len(self._mixing) == 2:
            values = self._mixing[0] @ values.reshape(-1, *self._grid) @ self._mixing[1].T
        elif self._mixing:
            values = values.reshape(-1, len(self._mixing[0])) @ self._mixing[0].T
        link: Complex = self._scattered * values.reshape(steps, *self._sights[side].shape)
        link += self._sights[side]
        return link


def synthetic_fading(
    config: LinkConfig, rng: np.random.Generator
) -> GeometricFading | ScatteredFading:
    scattered = config.channel.model in ("rayleigh", "rician")
    return ScatteredFading(config, rng) if scattered else GeometricFading(config, rng)


def _mixing(config: LinkConfig) -> tuple[Real, ...]:
    """Square roots of the elements' correlation: none, one for all, or for rows and for columns."""
    correlation, rows, cols = config.channel.element_correlation, config.irs.rows, config.irs.cols
    if correlation == "isotropic":
        return (_isotropic_root(rows, cols, *pitch_in_wavelengths(config)),)
    return (
        (_exponential_root(rows, correlation), _exponential_root(cols, correlation))
        if correlation
        else ()
    )


@lru_cache(maxsize=8)
def _exponential_root(size: int, correlation: float) -> Real:
    steps = np.arange(size)
    return _root(correlation ** np.abs(steps[:, None] - steps))


@lru_cache(maxsize=2)
def _isotropic_root(rows: int, cols: int, down: float, across: float) -> Real:
    """Waves from all directions alike correlate two points by sinc(2·distance/λ)."""
    row, col = np.divmod(np.arange(rows * cols), cols)
    return _root(np.sinc(2 * np.hypot(down * (row[:, None] - row), across * (col[:, None] - col))))


def _root(correlation: Real) -> Real:
    values, vectors = np.linalg.eigh(correlation)
    root: Real = vectors * np.sqrt(values.clip(0)) @ vectors.T
    return root
