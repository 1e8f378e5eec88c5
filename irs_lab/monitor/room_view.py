"""The emulator's room from above, with the beam that the surface makes of the base station."""

from typing import Any

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.config.settings import IrsSettings
from irs_link.transport.messages import Room

_FEWEST_ANGLES, _ANGLES_A_WAVELENGTH, _MOST_ANGLES = 181, 12, 1441
_FLOOR_DB = -60.0


def room_view(room: Room, state: Complex, irs: IrsSettings) -> dict[str, Any]:
    """The positions, and the array factor between the base station and each azimuth.

    `beam_db` runs from −90° to 90° anticlockwise, at the user's elevation. 0 dB is N lossless
    elements in phase. It is the far field of the line of sight, without the echoes.
    """
    (bs_up, bs_right), (up, right) = _sines(room, room.base_station), _sines(room, room.user)
    down, across = 2 * np.pi * np.array(room.pitch_wavelengths)
    angles = _ANGLES_A_WAVELENGTH * irs.cols * room.pitch_wavelengths[1]
    azimuths = np.linspace(-np.pi, np.pi, int(np.clip(angles, _FEWEST_ANGLES, _MOST_ANGLES))) / 2
    rights = bs_right + np.append(np.sqrt(max(1 - up**2, 0)) * np.sin(azimuths), right)
    columns = np.exp(-1j * down * (bs_up + up) * np.arange(irs.rows)) @ state.reshape(irs.rows, -1)
    field = columns @ np.exp(1j * across * np.outer(np.arange(irs.cols), rights)) / state.size
    decibels = (20 * np.log10(np.maximum(np.abs(field), 10 ** (_FLOOR_DB / 20)))).round(1)
    names = "seconds", "surface", "surface_azimuth_deg", "base_station", "user", "walk_centre"
    return {name: getattr(room, name) for name in names} | {
        "beam_db": decibels[:-1].tolist(),
        "towards_user_db": float(decibels[-1]),
    }


def _sines(room: Room, point: tuple[float, float, float]) -> Real:
    """(up, right) of the way from the surface to `point`, as in `Direction.sines`."""
    way, facing = np.subtract(point, room.surface), np.radians(room.surface_azimuth_deg)
    right = way[1] * np.cos(facing) - way[0] * np.sin(facing)
    sines: Real = np.array([way[2], right]) / (np.linalg.norm(way) or 1.0)
    return sines
