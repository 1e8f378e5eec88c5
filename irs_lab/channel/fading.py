"""The paper's geometric channel, aging as two AR(1) processes."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from irs_lab.channel.kernels import age
from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.steering import grid_steering, line_steering


@dataclass(frozen=True, slots=True)
class FrameChannel:
    """The true channel of one frame. Step 0 is the training block; steps 1 to K follow it."""

    bs_link: Complex
    """G: (K + 1, M, N), or (1, M, N) if it holds for the whole frame."""
    ue_link: Complex
    """H: (K + 1, N, Q)."""

    @property
    def cascaded(self) -> Complex:
        """(M, Q, N): R during training."""
        return self.cascaded_at(0)

    def cascaded_at(self, step: int) -> Complex:
        cascaded: Complex = self.bs_link[step % len(self.bs_link), :, None] * self.ue_link[step].T
        return cascaded

    def effective(self, phases: Complex) -> Complex:
        """(K + 1, M, Q): W = G·diag(s)·H at each step."""
        return (self.bs_link * phases) @ self.ue_link


class Fading(Protocol):
    """A source of channels, at the mean power that `Propagation` takes the SNR against."""

    def next_frame(self) -> FrameChannel: ...


@dataclass(frozen=True, slots=True)
class Geometry:
    """Where the paths lie. Frequencies at the surface are (2, L): down the rows, then across."""

    bs_angles: Real
    """(L1,) φ at the base station, in radians."""
    ue_angles: Real
    """(L2,) φ at the user."""
    departure: Real
    arrival: Real

    @classmethod
    def draw(cls, config: LinkConfig, rng: np.random.Generator) -> Self:
        """Angles uniform on [−π, π] at the arrays, and on [−π/2, π/2] at the surface."""

        def at_surface(paths: int) -> Real:
            azimuth, elevation = rng.uniform(-np.pi / 2, np.pi / 2, (2, paths))
            return np.pi * np.array([np.cos(azimuth) * np.sin(elevation), np.cos(azimuth)])

        paths = config.channel.bs_paths, config.channel.ue_paths
        bs_angles, ue_angles = (rng.uniform(-np.pi, np.pi, count) for count in paths)
        return cls(bs_angles, ue_angles, at_surface(paths[0]), at_surface(paths[1]))


class GeometricFading:
    """G = A_rx·D(α)·B_txᴴ, with α aging by frame; H = B_rx·D(β)·A_txᴴ, with β aging by block."""

    def __init__(
        self, config: LinkConfig, rng: np.random.Generator, geometry: Geometry | None = None
    ) -> None:
        self.geometry = geometry = geometry or Geometry.draw(config, rng)
        self.bs_correlation = config.channel.bs_correlation
        self.ue_correlation = config.channel.ue_correlation
        self._rng, self._steps = rng, config.frame.blocks + 1
        arrays, grid = config.arrays, (config.irs.rows, config.irs.cols)
        self._bs = line_steering(arrays.bs_antennas, np.pi * np.cos(geometry.bs_angles))
        self._ue = line_steering(arrays.ue_antennas, np.pi * np.cos(geometry.ue_angles)).conj().T
        self._departure = grid_steering(*grid, *geometry.departure).conj().T
        self._arrival = grid_steering(*grid, *geometry.arrival)
        self._alpha = self._gaussian(1, len(geometry.bs_angles))[0]
        self._beta = self._gaussian(1, len(geometry.ue_angles))[0]
        self.gains: tuple[Complex, Complex] = (self._alpha, self._beta)
        """α and β during the newest frame's training."""

    def next_frame(self) -> FrameChannel:
        alphas = self._gaussian(1, self._alpha.size)
        betas = self._gaussian(self._steps, self._beta.size)
        age(self._alpha, self.bs_correlation, alphas)
        age(self._beta, self.ue_correlation, betas)
        self.gains = alphas[0], betas[0]
        bs_link = (self._bs * alphas) @ self._departure
        return FrameChannel(bs_link[None], self._arrival @ (betas[:, :, None] * self._ue))

    def _gaussian(self, steps: int, paths: int) -> Complex:
        return self._rng.normal(0, 0.5**0.5, (steps, 2 * paths)).view(complex)
