"""The paper's geometric channel, aging as two AR(1) processes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from irs_lab.channel.kernels import age, cascade, fade, reflect
from irs_lab.channel.taps import Taps
from irs_lab.geometry import Geometry
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex, Real, complex_array
from irs_link.memory import require_memory
from irs_link.phy.training import TrainingDesign
from irs_link.surface.steering import grid_steering, line_steering


@dataclass
class FrameChannel:
    """The true channel of one frame. Step 0 is the training block; steps 1 to K follow it."""

    bs_link: Complex | None
    """G: (K + 1, M, N), or (1, M, N) if it holds for the whole frame."""
    ue_link: Complex | None
    """H: (K + 1, N, Q). Both links are None if only their cascade is known."""
    direct: Complex | None = None
    """D: (K + 1, M, Q), if there is a direct path."""
    cascaded_steps: Complex | None = None
    """R: (K + 1, M, Q, N), of any rank, in place of G and H."""
    taps: dict[str, Taps] | None = None
    """G and H, or R, and perhaps D, if they have echoes. The fields above are at the carrier."""
    _played: tuple[TrainingDesign, int, Complex] | None = field(
        default=None, init=False, repr=False, compare=False
    )

    @cached_property
    def cascaded(self) -> Complex:
        """(M, Q, N): R during training."""
        return self.cascaded_at(0)

    def cascaded_at(self, step: int) -> Complex:
        if self.cascaded_steps is not None:
            return np.array(self.cascaded_steps[step])
        assert self.bs_link is not None
        assert self.ue_link is not None
        return cascade(self.bs_link[step % len(self.bs_link)], self.ue_link[step])

    def in_block(self, block: int) -> tuple[Complex, Complex | None]:
        """R and D in one of the K blocks."""
        return self.cascaded_at(block + 1), None if self.direct is None else self.direct[block + 1]

    def over_band(self, step: int, frequencies: Real) -> tuple[Complex, Complex | None]:
        """R (F, M, Q, N) and D (F, M, Q) from the `taps`, at shares of the symbol rate."""
        links, direct = self._responses(step, frequencies)
        if "R" in links:
            return links["R"], direct
        return links["G"][:, :, None] * links["H"].swapaxes(1, 2)[:, None], direct

    def steered_over_band(self, step: int, frequencies: Real, phases: Complex) -> Complex:
        """(F, M, Q): W, without forming R."""
        links, direct = self._responses(step, frequencies)
        reflected = links["R"] @ phases if "R" in links else (links["G"] * phases) @ links["H"]
        return reflected if direct is None else reflected + direct

    def _responses(self, step: int, frequencies: Real) -> tuple[dict[str, Complex], Complex | None]:
        assert self.taps is not None
        links = {name: taps.response(step, frequencies) for name, taps in self.taps.items()}
        if "D" not in links and self.direct is not None:  # from channel.direct_path_db
            links["D"] = self.direct[step][None].repeat(len(frequencies), 0)
        return links, links.pop("D", None)

    def under_patterns(self, design: TrainingDesign, step: int = 0) -> Complex:
        """(P, M, Q): W under each training pattern. The last result is kept."""
        if self._played is None or self._played[0] is not design or self._played[1] != step:
            cascaded = self.cascaded_at(step) if step else self.cascaded
            channels = design.play(cascaded).transpose(2, 0, 1)
            channels = channels if self.direct is None else channels + self.direct[step]
            self._played = design, step, np.ascontiguousarray(channels)
        return self._played[2]

    def require_shape(self, shape: tuple[int, int, int], steps: int) -> None:
        """Raise `InputError` unless it has so many steps of a link with this (M, Q, N)."""
        m, q, n = shape
        is_held = self.bs_link is not None and len(self.bs_link) == 1
        wanted = {
            "bs_link": (1 if is_held else steps, m, n),
            "ue_link": (steps, n, q),
            "direct": (steps, m, q),
        }
        for name, size in (wanted | {"cascaded_steps": (steps, m, q, n)}).items():
            if (values := getattr(self, name)) is not None and values.shape != size:
                raise InputError(f"a frame's {name} must have shape {size}, not {values.shape}")

    def effective(self, phases: Complex) -> Complex:
        """(K + 1, M, Q): W = G·diag(s)·H + D at each step."""
        if self.cascaded_steps is not None:
            state = complex_array(phases, self.cascaded_steps.shape[-1:], "phases")
            reflected: Complex = self.cascaded_steps @ state
        else:
            assert self.bs_link is not None
            assert self.ue_link is not None
            state = complex_array(phases, self.ue_link.shape[1:2], "phases")
            reflected = reflect(self.bs_link, state, self.ue_link)
        return reflected if self.direct is None else reflected + self.direct


class Fading(Protocol):
    """A source of channels, at the mean power of `random_phase_power`."""

    def next_frame(self) -> FrameChannel: ...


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
        bs = line_steering(arrays.bs_antennas, np.pi * np.cos(geometry.bs_angles))
        ue = line_steering(arrays.ue_antennas, np.pi * np.cos(geometry.ue_angles))
        self._bs_paths = _outer_products(bs, grid_steering(*grid, *geometry.departure))
        self._ue_paths = _outer_products(grid_steering(*grid, *geometry.arrival), ue)
        self._alpha = gaussian(self._rng, 1, len(geometry.bs_angles))[0]
        self._beta = gaussian(self._rng, 1, len(geometry.ue_angles))[0]
        self.gains: tuple[Complex, Complex] = (self._alpha, self._beta)
        """α and β during the newest frame's training."""

    def next_frame(self) -> FrameChannel:
        bs_paths = self._alpha.size
        draws = gaussian(self._rng, 1, bs_paths + self._steps * self._beta.size)
        alphas, betas = draws[:, :bs_paths], draws[0, bs_paths:].reshape(self._steps, -1)
        bs_link = fade(self._alpha, self.bs_correlation, alphas, self._bs_paths)
        ue_link = fade(self._beta, self.ue_correlation, betas, self._ue_paths)
        self.gains = alphas[0], betas[0]
        return FrameChannel(bs_link, ue_link)


class DirectPath:
    """Adds a Rayleigh path of `channel.direct_path_db` from user to base station, aging like H."""

    def __init__(self, config: LinkConfig, rng: np.random.Generator) -> None:
        self.correlation = config.channel.ue_correlation
        self._rng, self._replays = rng, config.channel.file is not None
        self._shape = config.frame.blocks + 1, config.arrays.bs_antennas, config.arrays.ue_antennas
        ratio = 10 ** ((config.channel.direct_path_db or 0) / 10)
        self._amplitude = (ratio * random_phase_power(config) / self._shape[2]) ** 0.5
        self._state = gaussian(rng, 1, self._shape[1] * self._shape[2])[0]

    def add_to(self, frame: FrameChannel) -> FrameChannel:
        if self._replays and frame.direct is not None:
            return frame  # a measured room keeps its own
        steps = gaussian(self._rng, self._shape[0], len(self._state))
        age(self._state, self.correlation, steps)
        return replace(frame, direct=self._amplitude * steps.reshape(self._shape))


def random_phase_power(config: LinkConfig) -> float:
    """The mean power per antenna that the surface delivers under random phases."""
    channel = config.channel
    has_paths = channel.file is None and channel.model not in ("rayleigh", "rician", "room")
    element_power = channel.bs_paths * channel.ue_paths if has_paths else 1
    return element_power * config.elements * config.arrays.ue_antennas


def _outer_products(left: Complex, right: Complex) -> Complex:
    """(L, ·, ·): left[:, l]·right[:, l]ᴴ."""
    remedy = "lower channel.bs_paths or channel.ue_paths"
    require_memory(2 * left.size * len(right), "a channel of paths × antennas × N values", remedy)
    return np.ascontiguousarray(left.T[:, :, None] * right.T.conj()[:, None])


def gaussian(rng: np.random.Generator, steps: int, paths: int) -> Complex:
    return rng.normal(0, 0.5**0.5, (steps, 2 * paths)).view(complex)
