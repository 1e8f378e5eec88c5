"""Far-field beams: the state that turns a wave from one direction into another."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.config import LinkConfig
from irs_link.surface.pitch import pitch_in_wavelengths
from irs_link.surface.quantiser import Quantiser
from irs_link.surface.steering import grid_steering

_WIDEST_STEP = 1 / 8
# The state nearest to a far point is the one that reaches furthest its way, whatever its gain.
# The slight turn keeps rounding errors from deciding between two states that tie.
_FAR = 1e6 * np.exp(1e-6j)


class Direction(NamedTuple):
    """From the surface towards an antenna, in degrees from broadside.

    Seen from the front, azimuth grows to the right (the last column), and elevation upward (row 0).
    """

    azimuth: float = 0.0
    elevation: float = 0.0

    @property
    def sines(self) -> Real:
        """The unit vector's parts along the surface: (up, right)."""
        azimuth, elevation = np.radians(self)
        return np.array([np.sin(elevation), np.cos(elevation) * np.sin(azimuth)])


BROADSIDE = Direction()


class Codebook:
    """The beams of the configured surface, for a transmitter in the direction `incoming`."""

    def __init__(self, config: LinkConfig, incoming: Direction = BROADSIDE) -> None:
        self.incoming, self._quantiser = incoming, Quantiser(config.irs)
        self._shape = config.irs.rows, config.irs.cols
        # All pairs are (down, across), in wavelengths.
        self._pitch = np.array(pitch_in_wavelengths(config))
        self._group_size = np.array([config.irs.group_rows, config.irs.group_cols])
        self._aperture = self._pitch * self._shape

    def response(self, direction: Direction) -> Complex:
        """(N,): each element's phase on the way from `incoming` to `direction`; 0 at the centre."""
        down, across = 2 * np.pi * self._pitch * (direction.sines + self.incoming.sines) * (1, -1)
        rows, cols = self._shape
        centre = np.exp(0.5j * ((rows - 1) * down + (cols - 1) * across))
        steering: Complex = grid_steering(rows, cols, down, across)[:, 0] * centre
        return steering

    def beam(self, direction: Direction, common_phase_deg: float = 0.0) -> Complex:
        """The (N,) state, among the surface's own, that sends the most towards `direction`.

        The common phase decides whether the beam adds to a direct path or cancels it.
        """
        turn = _FAR * np.exp(1j * np.radians(common_phase_deg))
        return self._quantiser.nearest(turn * self.response(direction).conj())

    def grouping_loss_db(self, direction: Direction) -> float:
        """What a beam loses because the elements of a group must share a phase."""
        groups = self._quantiser.groups
        kept = np.abs(groups.sum_over_groups(self.response(direction))).mean() / groups.size
        return -20 * math.log10(max(kept, 1e-5))

    def azimuths(self, oversampling: float = 2, span: tuple[float, float] | None = None) -> Real:
        """Degrees, `oversampling` to a beamwidth, over `span` or else all that can be steered."""
        return self._angles(1, oversampling, span)

    def elevations(self, oversampling: float = 2, span: tuple[float, float] | None = None) -> Real:
        """As `azimuths`."""
        return self._angles(0, oversampling, span)

    def twins(self, direction: Direction) -> list[Direction]:
        """Other directions that have the same beam, so that no sweep can tell them from this one.

        These are its grating lobes and, on a surface of two states, its mirror images.
        """
        period = 1 / (self._pitch * self._group_size)
        steers = np.array(self._shape) > self._group_size
        slope = direction.sines + self.incoming.sines
        signs = (1, -1) if len(self._quantiser.phase_set.states) == 2 else (1,)
        reach = np.minimum(np.ceil(4 / period), 32).astype(int) * steers
        known = [direction.sines]
        for sign, *orders in product(signs, *(range(-most, most + 1) for most in reach)):
            sines = sign * slope + period * orders - self.incoming.sines
            sines = np.where(steers, sines, direction.sines)
            visible = np.hypot(*sines) <= 1 + 1e-9
            if visible and (np.abs(sines - known) * self._aperture).max(axis=1).min() > 0.5:
                known.append(sines)
        return [_direction_of(*sines) for sines in known[1:]]

    def _angles(self, axis: int, oversampling: float, span: tuple[float, float] | None) -> Real:
        """Even steps in the sine, where all beams are equally wide, through the mirror angle."""
        mirror, group = -self.incoming.sines[axis], self._group_size[axis]
        step = min(1 / (oversampling * self._aperture[axis]), _WIDEST_STEP)
        if span is not None:
            low, high = np.sin(np.radians(span))
            sines = np.linspace(low, high, math.ceil((high - low) / step) + 1)
        elif group == self._shape[axis]:
            sines = np.array([mirror])
        else:
            # Further out, groups only repeat the patterns of nearer angles.
            reach = 2 if group == 1 else min(0.5 / (self._pitch[axis] * group), 2)
            most = int(reach / step + 1e-9)
            sines = mirror + step * np.arange(-most, most + 1)
            sines = sines[np.abs(sines) < 1 - 1e-9]
        degrees: Real = np.degrees(np.arcsin(sines)).round(2) + 0.0
        return degrees


def _direction_of(up: float, right: float) -> Direction:
    forward = math.sqrt(max(1 - up**2 - right**2, 0))
    angles = math.atan2(right, forward), math.atan2(up, math.hypot(right, forward))
    return Direction(*(round(math.degrees(angle), 2) + 0.0 for angle in angles))
