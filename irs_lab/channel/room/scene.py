"""Where everything stands, and the paths between: spherical waves, path loss, echoes and a walk.

An element of area A, at distances d and angles θ from the two antennas, passes the share
A²·cos θ₁·cos θ₂ / (4π·d₁·d₂)² of the power. Each side of the surface takes half of that product.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.compiling.lanes import LANES, doubles, load, nearest, store
from irs_link.jit import kernel
from irs_link.surface.pitch import SPEED_OF_LIGHT, pitch_in_metres
from irs_link.transport.messages import Room

USUAL_CARRIER_HZ = 5.53e9
_UP = np.array([0.0, 0.0, 1.0])
# Scatterers lie in front of the surface, within these bounds.
_ECHO_AZIMUTH, _ECHO_ELEVATION, _ECHO_METRES = math.radians(70), math.radians(25), (2.0, 6.0)


class Scatterers(NamedTuple):
    """The scatterers of one link."""

    positions: Real
    """(E, 3)."""
    gains: Complex
    """(E,) over the line of sight's amplitude."""
    delays: Real
    """(1 + E,) seconds after the line of sight, which comes first."""


class UserPaths(NamedTuple):
    """What changes as the user moves, at T moments."""

    sight: Complex
    """(T, N, Q): to each element."""
    scatterers: Complex
    """(T, E, Q): to each of the surface's scatterers."""
    direct: Complex
    """(T, 1 + E, M, Q): each path to the base station."""


class RoomScene:
    """Antennas are isotropic, half a wavelength apart in a level row that faces the surface."""

    def __init__(self, config: LinkConfig, rng: np.random.Generator) -> None:
        self._room = room = config.room
        self.carrier_hz = config.radio.frequency_hz or USUAL_CARRIER_HZ
        self.wavelength = SPEED_OF_LIGHT / self.carrier_hz
        down, across = pitch_in_metres(config) or (self.wavelength / 2,) * 2
        self._area, facing = down * across, math.radians(room.surface_azimuth_deg)
        self._pitch = down / self.wavelength, across / self.wavelength
        self._centre = np.array(room.surface_position_m)
        self._normal = np.array([math.cos(facing), math.sin(facing), 0.0])
        self._right = np.cross(_UP, self._normal)  # as seen from the front
        row, col = np.divmod(np.arange(config.elements), config.irs.cols)
        self._elements = (
            self._centre
            + np.outer((col - col.mean()) * across, self._right)
            - np.outer((row - row.mean()) * down, _UP)
        )
        self._bs = self._row(room.bs_position_m, config.arrays.bs_antennas)
        self._ue = self._row(room.ue_position_m, config.arrays.ue_antennas)
        self._heading = rng.uniform(0, 2 * np.pi)
        # The two sides of the surface add their delays, and so their variances.
        spread = 1e-9 * room.delay_spread_ns
        self.bs_echoes, self.ue_echoes, self.direct_echoes = (
            self._draw_echoes(rng, share * spread) for share in (0.5**0.5, 0.5**0.5, 1.0)
        )

        reflection = 10 ** (-room.reflection_loss_db / 20)
        sight = self._to_elements(self._bs).T
        echoes = self._phases(self._bs, self.bs_echoes.positions).T[:, :, None]
        echoes = echoes * self._scattered(self.bs_echoes, sight)[:, None]
        self.bs_paths: Complex = reflection * np.concatenate([sight[None], echoes])
        """(1 + E, M, N): G by path."""
        self.ue_scattered = self._scattered(self.ue_echoes, self._to_elements(self._ue))
        """(E, N): from each scatterer to the elements."""
        self._blockage = 10 ** (-room.direct_loss_db / 20)
        level = self._blockage * np.abs(self._free_space(self._ue)).mean()
        arrivals = self._phases(self.direct_echoes.positions, self._bs)
        self._direct_scattered = level * self.direct_echoes.gains[:, None] * arrivals

    def user_offsets(self, seconds: Real) -> Real:
        """(T, 3) from the user's starting point."""
        radius = self._room.walk_radius_m
        headings = self._heading + self._room.speed_m_s / radius * seconds
        moved = radius * 1j * (np.exp(1j * self._heading) - np.exp(1j * headings))
        return np.column_stack([moved.real, moved.imag, np.zeros(len(seconds))])

    def plan(self, epoch: int, seconds: float) -> Room:
        """Where everything stands at that time."""
        room, (x, y, z) = self._room, self._room.ue_position_m
        dx, dy, _ = self.user_offsets(np.array([seconds]))[0].tolist()
        radius, heading = room.walk_radius_m, self._heading
        return Room(
            epoch=epoch,
            seconds=float(seconds),
            surface=room.surface_position_m,
            surface_azimuth_deg=room.surface_azimuth_deg,
            pitch_wavelengths=self._pitch,
            base_station=room.bs_position_m,
            user=(x + dx, y + dy, z),
            walk_centre=(x - radius * math.sin(heading), y + radius * math.cos(heading), z),
        )

    def user_paths(self, seconds: Real) -> UserPaths:
        antennas = self._ue + self.user_offsets(seconds)[:, None]
        leaving = self._phases(self.direct_echoes.positions, antennas)
        direct = [
            self._blockage * self._free_space(antennas)[:, None],
            self._direct_scattered[:, :, None] * leaving[:, :, None],
        ]
        return UserPaths(
            self._to_elements(antennas),
            self._phases(self.ue_echoes.positions, antennas),
            np.concatenate(direct, axis=1),
        )

    def mean_gains(self) -> tuple[float, float]:
        """Between two antennas at the start: through the surface at random, and directly."""
        start = self.user_paths(np.zeros(1))
        arriving = np.mean(np.abs(start.sight[0]) ** 2, axis=1)
        arriving += np.sum(np.abs(self.ue_scattered) ** 2, axis=0)
        leaving = np.sum(np.abs(self.bs_paths) ** 2, axis=0).mean(axis=0)
        return float(arriving @ leaving), float(np.sum(np.abs(start.direct[0]) ** 2, 0).mean())

    def _row(self, position: tuple[float, ...], count: int) -> Real:
        along = np.cross(_UP, np.array(position) - self._centre)
        steps = (np.arange(count) - (count - 1) / 2) * self.wavelength / 2
        row: Real = position + np.outer(steps, along / np.linalg.norm(along))
        return row

    def _draw_echoes(self, rng: np.random.Generator, spread: float) -> Scatterers:
        count = self._room.echoes
        azimuth, elevation = (
            rng.uniform(-a, a, (count, 1)) for a in (_ECHO_AZIMUTH, _ECHO_ELEVATION)
        )
        level = np.cos(azimuth) * self._normal + np.sin(azimuth) * self._right
        directions = np.cos(elevation) * level + np.sin(elevation) * _UP
        positions = self._centre + rng.uniform(*_ECHO_METRES, (count, 1)) * directions
        delays = np.append(0, rng.exponential(size=count))
        powers = np.exp(-delays)
        if count:
            powers[1:] *= 10 ** (self._room.echo_db / 10) / powers[1:].sum()
            centred = delays - np.average(delays, weights=powers)
            delays *= spread / np.average(centred**2, weights=powers) ** 0.5
        gains = np.sqrt(powers[1:]) * np.exp(2j * np.pi * rng.random(count))
        return Scatterers(positions, gains, delays)

    def _scattered(self, echoes: Scatterers, sight: Complex) -> Complex:
        """(E, N) spherical waves, each with its share of the power of the line of `sight`."""
        waves = self._to_elements(echoes.positions).T
        powers = np.mean(np.abs(waves) ** 2, axis=1)
        scattered: Complex = (
            waves * (echoes.gains * np.sqrt(np.mean(np.abs(sight) ** 2) / powers))[:, None]
        )
        return scattered

    def _waves(self, fixed: Real, others: Real) -> tuple[Real, Complex]:
        """The distances and phasors (..., A, B) between (A, 3) and (..., B, 3)."""
        points = np.array(others, float, order="C").reshape(
            math.prod(others.shape[:-2]), *others.shape[-2:]
        )
        metres, phasors = _spherical_waves(np.array(fixed, order="C"), points, self.wavelength)
        shape = *others.shape[:-2], *metres.shape[1:]
        return metres.reshape(shape), phasors.reshape(shape)

    def _phases(self, fixed: Real, others: Real) -> Complex:
        return self._waves(fixed, others)[1]

    def _to_elements(self, points: Real) -> Complex:
        """(..., N, B) from (..., B, 3). Nothing gets there from behind."""
        metres, phasors = self._waves(self._elements, points)
        heights = np.maximum((points - self._centre) @ self._normal, 0)[..., None, :]
        return np.asarray(np.sqrt(self._area / (4 * np.pi) * heights / metres) / metres * phasors)

    def _free_space(self, antennas: Real) -> Complex:
        """(..., M, Q)."""
        metres, phasors = self._waves(self._bs, antennas)
        return np.asarray(self.wavelength / (4 * np.pi * metres) * phasors)


@kernel
def _spherical_waves(fixed: Real, others: Real, wavelength: float) -> tuple[Real, Complex]:
    """(T, A, B) distances d, never under a wavelength, and exp(−2πj·d/wavelength)."""
    metres = np.empty((len(others), len(fixed), others.shape[1]))
    phasors = np.empty(metres.shape, np.complex128)
    for t in range(len(others)):
        for a in range(len(fixed)):
            for b in range(others.shape[1]):
                square = 0.0
                for axis in range(3):
                    offset = fixed[a, axis] - others[t, b, axis]
                    square += offset * offset
                metres[t, a, b] = max(math.sqrt(square), wavelength)
    distances, flat = metres.ravel(), phasors.ravel()
    for n in range(0, len(flat), LANES):
        turns = load(distances, (n,)) / wavelength
        # An eighth of the angle, by Taylor's series, and then doubled three times.
        angle = (nearest(turns) - turns) * (np.pi / 4)
        cosine = sine = doubles(1)
        for order in range(12, 0, -2):
            cosine = 1 - cosine * angle * angle / (order * (order - 1))
            sine = 1 - sine * angle * angle / (order * (order + 1))
        sine *= angle
        for _ in range(3):
            cosine, sine = cosine * cosine - sine * sine, 2 * sine * cosine
        store(flat, (n,), (cosine, sine))
    return metres, phasors
